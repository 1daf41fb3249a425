"""Which columns a tool's history has, and where they stand in a file."""

import re
from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from itertools import permutations
from pathlib import Path
from typing import NamedTuple

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.header import Header, listed, matching, without_unit
from edge_ctrl.histories.options import (
    WHOLE_TOOL,
    ReadOptions,
    age_column,
    flag_hint,
    gauge_column,
    option_hint,
)
from edge_ctrl.histories.sites import (
    FEWEST_SITES,
    could_be_sites,
    site_columns,
    site_group,
    site_groups,
)
from edge_ctrl.histories.words import fold, stage
from rlpc_core import Signals
from rlpc_core.errors import suggest

MOST_CHOICES = 12
_ACTUAL = re.compile(r"act(?:ual)?|ist(?:wert)?|readback")
_PLANNED = re.compile(r"set(?:point|ting)?|sp|soll(?:wert)?|target|nominal|plan(?:ned)?|recipe")


class Columns(NamedTuple):
    numeric: dict[str, list[int]]
    """Those of each signal that is a number: one, or one for each site."""
    others: dict[str, int]
    notes: list[str]


def bookkeeping(signals: Signals) -> list[str]:
    """The optional columns that say which run a row is, and where that run stands."""
    names = ["run_id", "path", "period", "time"]
    if signals.hardware:
        names.append(age_column(WHOLE_TOOL, "period"))
        names += [age_column(name, k) for name in signals.hardware for k in ("path", "period")]
    if signals.reference_gauge is not None:
        names += [
            "gauge",
            *map(gauge_column, signals.positions if len(signals.declared) > 1 else ()),
        ]
    return names


def wanted_headings(
    path: Path, signals: Signals, options: ReadOptions
) -> tuple[dict[str, str], dict[str, str]]:
    """Name → heading: for the columns that a file must have, and for those that it may have."""
    own = [*signals.input_names, *signals.positions, *signals.feedforward, *signals.context]
    sensors = set() if signals.sensors == "auto" else {*signals.sensors} - {*own}
    renamed = {name: h for name, h in (options.columns or {}).items() if name not in sensors}
    books = [*bookkeeping(signals), "site"]
    for name in renamed.keys() - {*own, *books, *signals.output_names}:
        hint = suggest(name, [*own, *books])
        raise UsageError(f"{path}: a column is given for {name!r}, which is no signal; {hint}")
    for name in (options.fixed or {}).keys() - set(signals.input_names):
        hint = suggest(name, signals.input_names)
        raise UsageError(f"{path}: history_format.fixed names {name!r}, which is no input; {hint}")
    wanted = {name: name for name in own} | {
        n: heading for n, heading in renamed.items() if heading
    }
    wanted = {name: h for name, h in wanted.items() if name not in (options.fixed or {})}
    return wanted, {name: name for name in books if name not in (*renamed, *own, "time", "site")}


def find_columns(
    where: str,
    header: Header,
    signals: Signals,
    wanted: Mapping[str, str],
    optional: Mapping[str, str],
) -> Columns:
    """Where each name stands. `where` is the header's place, for messages."""
    profiles = {o.name: [site.name for site in o.by_site()] for o in signals.declared if o.sites}
    single = {name: heading for name, heading in wanted.items() if name not in profiles}
    taken = {c for h in single.values() if "*" not in h for c in _sole(header.find(h))}
    spread: dict[str, list[int]] = {}
    notes = []
    for name, sites in profiles.items():
        if wanted.keys() & sites:  # the user has named sites one by one
            single |= {site: wanted.get(site, site) for site in sites}
        elif found := site_columns(
            where, header, wanted[name], len(sites), taken, alone=len(profiles) == 1
        ):
            spread[name] = found
            taken.update(found)
        else:
            single[name] = wanted[name]
    for name in (*signals.positions, *signals.feedforward):
        if name not in profiles and (found := _averaged(header, single[name], taken)):
            spread[name] = found
            taken.update(found)
            del single[name]
            sites_read = listed(
                header.headings[c] for c in found[: len(found) if len(found) < 6 else 1]
            )
            sites_read += f" to {header.headings[found[-1]]!r}" * (len(found) >= 6)
            notes.append(f"{name!r} is the mean of {len(found)} columns of sites: {sites_read}.")
    for name in single.keys() & set(signals.input_names):
        if actual := actual_among(header, header.find(single[name])):
            single[name] = actual
            notes.append(f"Took {name!r} from {actual!r}, since that is what the tool ran.")
    for name in single.keys() & signals.positions.keys():
        if after := _not_before(header, header.find(single[name])):
            single[name] = after
            notes.append(f"Took {name!r} from {after!r}, since the other is from before the run.")
    for name in signals.input_names:
        if name not in wanted and any(map(header.holds_numbers, header.find(name))):
            notes.append(
                f"The column {name!r} was not read; to use it, remove history_format.fixed."
            )
    gone = {c for found in spread.values() for c in found}
    rest = replace(header, headings=[h * (c not in gone) for c, h in enumerate(header.headings)])
    columns, numeric = _locate(where, rest, single, optional), {}
    for name in (*signals.input_names, *signals.positions, *signals.feedforward):
        if name in spread:
            numeric[name] = spread[name]
        elif name in wanted:
            names = [name] if name in columns else profiles[name]
            numeric[name] = [columns.pop(each) for each in names]
    return Columns(numeric, columns, notes)


def _sole(columns: list[int]) -> list[int]:
    return columns if len(columns) == 1 else []


def _averaged(header: Header, heading: str, taken: set[int]) -> list[int]:
    """The columns of sites whose mean is a signal that has no `sites` and no column of its own."""
    found = site_group(header, heading, taken)
    if "*" in heading:
        return found
    twins = {name for own in header.twins.values() for name in own}
    if _sole(header.find(heading)) or any(header.headings[c] in twins for c in found):
        return []
    return found if len(found) >= FEWEST_SITES and could_be_sites(header, found) else []


def actual_among(header: Header, columns: list[int]) -> str | None:
    """Of a setting and what it came to, under one merged heading, the latter."""
    own = {fold(without_unit(header.called(c)[-1])): header.headings[c] for c in columns}
    actual = [heading for word, heading in own.items() if _ACTUAL.fullmatch(word)]
    paired = len(columns) == 2 and any(map(_PLANNED.fullmatch, own))
    return actual[0] if actual and paired else None


def _not_before(header: Header, columns: list[int]) -> str | None:
    """Of two columns that fit an output, the one whose heading is the other's less "before"."""
    pair = [header.headings[c] for c in columns] if len(columns) == 2 else []
    for one, other in permutations(pair, 2):
        own, theirs = (set(re.findall(r"[^\W_]+", h.casefold())) for h in (one, other))
        if own < theirs and stage(one) is None and {*map(stage, theirs - own)} == {"before"}:
            return one
    return None


def _locate(
    where: str, header: Header, wanted: Mapping[str, str], optional: Mapping[str, str]
) -> dict[str, int]:
    """Name → column, given name → heading. An optional name yields its column to a wanted one."""
    found: dict[str, int] = {}
    absent, rivals = [], {}
    certain = {c for heading in wanted.values() for c in _sole(header.find(heading))}
    for name, heading in {**wanted, **optional}.items():
        columns = header.find(heading)
        if name not in wanted:
            own = [c for c in columns if c not in header.joined or name.endswith("gauge")]
            columns = [c for c in own if c not in found.values() and _is_own(header, c, name)][:1]
        elif len(columns) > 1 and header.twins:  # the other of the two has been named
            columns = _sole([c for c in columns if c not in certain]) or columns
        if len(columns) > 1:
            rivals[name] = columns
        elif not columns:
            absent += [heading] * (name in wanted)
        elif twin := next((other for other, c in found.items() if c == columns[0]), None):
            raise UsageError(
                f"{where}: column {header.headings[columns[0]]!r} would be both {twin!r} and "
                f"{name!r}; give each a column of its own"
            )
        else:
            found[name] = columns[0]
    problems = [_ambiguous(header, name, columns) for name, columns in rivals.items()]
    problems += [_absent(header, absent, set(found.values()))] if absent else []
    if problems:
        raise UsageError("\n".join([f"{where}: {problems[0]}", *problems[1:], *header.notes]))
    return found


def _is_own(header: Header, column: int, name: str) -> bool:
    """Whether a name is a column's own, and not only that of the heading merged over it."""
    return bool(matching(name, header.called(column)))


def _ambiguous(header: Header, name: str, columns: list[int]) -> str:
    headings = [header.headings[c] for c in columns]
    if set(headings) <= set(header.parameters):
        text = f"{name!r} holds the values of {len(columns)} parameters: {listed(headings)}"
    else:
        text = " and ".join(f"{c + 1} ({header.headings[c]!r})" for c in columns[:MOST_CHOICES])
        text = f"columns {text} could each be {name!r}"
    headings.sort(key=lambda heading: not re.search(r"(?i)\b(?:mean|average|avg)$", heading))
    choices = [f"  {flag_hint('columns', f'{name}={h}')}" for h in headings[:MOST_CHOICES]]
    for twin, own in header.twins.items():
        if len(own) >= FEWEST_SITES and set(own) == set(headings):
            choices.append(f"  or for their mean, {flag_hint('columns', f'{name}={twin} #*')}")
    return "\n".join([f"{text}. Name one of them instead, or choose:", *choices])


def _absent(header: Header, names: list[str], used: set[int]) -> str:
    free = {fold(h): h for i, h in enumerate(header.headings) if h and i not in used}
    near = [get_close_matches(fold(name), free, n=1) for name in names]
    lacking = ", ".join(
        f"{name!r} (is it {free[close[0]]!r}?)" if close else repr(name)
        for name, close in zip(names, near, strict=True)
    )
    text = (
        f"there is no column {lacking}. The headings are {listed(header.headings)}. "
        f"Correct the name or the heading, or {option_hint('columns')}"
    )
    for pattern, own in site_groups(header).items():
        flag = flag_hint("columns", f"{names[-1]}={pattern}")
        text += f"\nFor the mean of the sites {own[0]!r} to {own[-1]!r}, {flag}"
    for sheet in header.sheets:
        if sheet.headings and not sheet.read:
            text += f"\nSheet {sheet.title!r} has {listed(sheet.headings, 12)}."
    return text
