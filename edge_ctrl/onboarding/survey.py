"""A first look at a file: its columns, and the parts that they seem to play."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from edge_ctrl.histories.cells import is_number
from edge_ctrl.histories.columns import actual_among
from edge_ctrl.histories.header import Header, listed
from edge_ctrl.histories.roles import place_columns
from edge_ctrl.histories.sites import site_group, site_groups
from edge_ctrl.histories.words import axis, id_kind
from edge_ctrl.onboarding.candidates import numbers_in
from edge_ctrl.onboarding.evidence import MOSTLY
from edge_ctrl.onboarding.flags import Flags, Offer, added, command
from edge_ctrl.onboarding.headings import labels_suggest, short_name, suggests
from edge_ctrl.onboarding.request import CORRECTION

_NO_SIGNAL = ("verdict", "trial", "low", "high", "target", "usage", "statistic")


def column_lines(header: Header, *, numbered: bool = False) -> Iterator[str]:
    """Each column that holds anything, with its kind and its first values; and every sheet."""
    width = min(max(len(repr(heading)) for heading in header.headings), 40)
    for column, heading in enumerate(header.headings):
        if heading and (cells := header.cells(column)):
            kind = "numbers" if header.holds_numbers(column) else "text"
            kind = "dates" if header.holds_dates(column) else kind
            examples = ", ".join(repr(cell[:24]) for cell in list(dict.fromkeys(cells))[:3])
            yield f"  {f'{column + 1:>2}  ' * numbered}{heading!r:{width}}  {kind:7}  {examples}"
    if header.sheets:
        yield "Its sheets:"
    for title, headings, read in header.sheets:
        yield f"  {title!r}{' (shown above)' * read}: {listed(headings, 8) or 'no table'}"


def guide(path: Path, header: Header, flags: Flags) -> str:
    """What to say when the flags leave the columns' parts open."""
    lines = [f"say which columns of {path} are the recipe, and which were measured. It has:"]
    lines += [*column_lines(header), *header.notes]
    if offer := guess(header, flags):
        return "\n".join(
            [
                *lines,
                f"{offer.why}:",
                f"  {command(added(flags, offer.flags))}",
                "Otherwise name the columns with --input and --output, or a rate with --rate.",
            ]
        )
    generic = command(added(flags, {"input": ["COLUMN"], "output": ["COLUMN"]}))
    return "\n".join(
        [*lines, "Then run, with an --input and an --output for each:", f"  {generic}"]
    )


def guess(header: Header, flags: Flags) -> Offer | None:
    """The flags that would complete those given, going by the headings and the first rows."""
    outputs = flags.get("output") or guess_outputs(header, flags)
    if not outputs:
        return None
    inputs = flags.get("input") or guess_inputs(header, outputs)
    return completed(header, flags, outputs, inputs)


def completed(header: Header, flags: Flags, outputs: Sequence[str], inputs: Sequence[str]) -> Offer:
    """The flags for these columns. With no input, the recipe is taken to have been fixed."""
    own = columns_of(header, outputs)
    before = None if flags.get("feedforward") else _incoming(header, own, inputs)
    more, also = _sheets(header, flags)
    cells = (
        cell for column in (*own, *columns_of(header, inputs)) for cell in header.cells(column)
    )
    if words := [cell for cell in dict.fromkeys(cells) if not is_number(cell) and cell[0] != "["]:
        more["skip_bad_cells"] = True
        also += f", taking cells such as {listed(words, 3)} as not measured"
    heading = header.headings[own[0]] if own else outputs[0]
    readings = numbers_in([cell for column in own for cell in header.cells(column)])
    amount = suggests(heading, "rate", "amount") or "*" in outputs[0]
    rate: dict[str, Any] = (
        {"rate": [*outputs]}
        if amount and len(readings) and (readings <= 0).mean() < 1 - MOSTLY
        else {}
    )
    if rate and before is not None and not suggests(heading, "rate"):
        grows = np.nanmedian(readings) > np.nanmedian(numbers_in(header.cells(before)))
        rate["adds_to" if grows else "removes_from"] = name_of(header, before)
    if inputs:
        why = f"It seems that {listed(inputs)} is the recipe, and {listed(outputs)} the result"
        still = all(len(set(header.cells(column))) == 1 for column in columns_of(header, inputs))
        if rate and still and len(inputs) == 1 and suggests(inputs[0], "time"):
            more, also = more | rate, f"{also}. The time stands still, so this assumes a rate"
        elif before is not None:
            more["feedforward"] = [name_of(header, before)]
            also += f", with {header.headings[before]!r} as feedforward"
        return Offer(why + also, {"input": [*inputs], "output": [*outputs], **more})
    why = "No column looks like a recipe. "
    if rate:
        why += f"This makes a rate loop of {listed(outputs)}, with a time as its input{also}"
        return Offer(why, {"output": None, **rate, **more})
    why += f"This takes the recipe as fixed, and assumes a setting that adds to the reading{also}"
    return Offer(why, {"output": [*outputs], "fixed": [f"{CORRECTION}=0"], **more})


def _sheets(header: Header, flags: Flags) -> tuple[dict[str, Any], str]:
    """The part that several sheets play, unless they are spells of time."""
    titles = [sheet.title for sheet in header.sheets if sheet.read]
    spells = labels_suggest(titles, "batch") or all(re.search(r"20\d\d", t) for t in titles)
    if not header.origin or spells or flags.get("hardware") or flags.get("context"):
        return {}, ""
    if labels_suggest(titles, "product"):
        return {"context": [header.origin]}, ", with each sheet as a product"
    return {"hardware": [header.origin]}, ", with each sheet as a part of the machine"


def name_of(header: Header, column: int) -> str:
    """The shortest name that finds a column."""
    heading = header.headings[column]
    short = short_name(re.sub(r"\(.*?\)(?=.)", "", heading))
    return short if header.find(short) == [column] and "#" not in heading else heading


def columns_of(header: Header, names: Sequence[str]) -> list[int]:
    found = (("*" not in name and header.find(name)) or site_group(header, name) for name in names)
    return [column for own in found for column in own]


def _numeric(header: Header) -> list[int]:
    """The columns that could be a signal."""
    found, places = [], place_columns(header)
    for column, heading in enumerate(header.headings):
        if column in places or (places and axis(heading)):
            continue
        clock = header.holds(column, lambda cell: ":" in cell) and (
            header.holds(column, lambda cell: cell.count(":") > 1) or short_name(heading) == "time"
        )
        other = clock or header.holds_dates(column) or suggests(heading, *_NO_SIGNAL)
        if heading and header.holds_numbers(column) and not (other or id_kind(heading)):
            found.append(column)
    return found


def guess_outputs(header: Header, flags: Flags) -> list[str]:
    """The likeliest result: a column, or a pattern for a column for each site."""
    taken = columns_of(header, [*(flags.get("input") or ()), *(flags.get("feedforward") or ())])
    columns = [
        column
        for column in _numeric(header)
        if column not in taken and not suggests(header.headings[column], "incoming")
    ]
    for pattern in site_groups(header):
        if not suggests(pattern, "setting", "time", "zone", "incoming"):
            return [pattern]

    def likelihood(column: int) -> tuple[int, bool, int]:
        heading = header.headings[column]
        named = suggests(heading, "reading", "amount") + 2 * suggests(heading, "rate")
        named -= 2 * suggests(heading, "setting", "time") + (
            not named and suggests(heading, "batch")
        )
        later = any(heading in own[1:] for own in header.twins.values())
        return named + later, len(set(header.cells(column))) > 1, -column if named > 0 else column

    return [name_of(header, max(columns, key=likelihood))] if columns else []


def guess_inputs(header: Header, outputs: Sequence[str]) -> list[str]:
    """The likeliest recipe column. A rate is not set by a time, nor by what sensors averaged."""
    own = columns_of(header, outputs)
    rate = any(suggests(header.headings[column], "rate") for column in own)
    ranked = []
    for column in _numeric(header):
        heading, cells = header.headings[column], header.cells(column)
        if column in own or suggests(heading, "incoming", "summary", "amount", "rate"):
            continue
        moved, levels = len(set(cells)) > 1, len(set(cells)) <= len(cells) / 3
        time = suggests(heading, "time") and not rate and short_name(heading) != "timestamp"
        label = suggests(heading, "batch", "hardware", "product", "gauge", "reading")
        if time or suggests(heading, "setting"):
            ranked.append((moved, 1 + time, -column))
        elif moved and levels and not (rate or label) and column < min(own, default=0):
            ranked.append((moved, 0, -column))
    if not ranked:
        return []
    column = -max(ranked)[2]
    for name in header.aliases.get(column, ()):  # among them is the heading merged over it
        if column in (pair := header.find(name)) and (actual := actual_among(header, pair)):
            return [name_of(header, header.headings.index(actual))]
    return [name_of(header, column)]


def _incoming(header: Header, own: Sequence[int], inputs: Sequence[str]) -> int | None:
    """The column with the same quantity before the run."""
    headings = [header.headings[column] for column in own]
    first = {twins[0] for twins in header.twins.values() if {*twins[1:]} & {*headings}}
    for column in _numeric(header):
        heading = header.headings[column]
        free = column not in (*own, *columns_of(header, inputs))
        if free and (heading in first or suggests(heading, "incoming")):
            return column
    return None
