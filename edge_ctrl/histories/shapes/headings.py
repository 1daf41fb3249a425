"""Headings that take several rows: merged over others, wrapped, or with their units below."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, takewhile
from typing import NamedTuple

from edge_ctrl.histories.cells import MISSING, Row, clean_text, is_number, outline
from edge_ctrl.histories.header import Header, matching, without_unit
from edge_ctrl.histories.sites import FEWEST_SITES, could_be_sites
from edge_ctrl.histories.times import is_date
from edge_ctrl.histories.words import is_statistic, is_unit, names_site, stage

MOST_ROWS = 4
_UNNAMED = re.compile(r"Unnamed: \d+_level_\d+")
_DEPENDENT = re.compile(r"(?:site|point|pt|[sp#])?[\s_#]*\d+|set|act(?:ual)?", re.IGNORECASE)


class Top(NamedTuple):
    """A sheet's first rows that are not empty."""

    rows: list[Row]
    gaps: set[int]
    """The positions of those that stand under an empty one."""


class Headings(NamedTuple):
    texts: list[str]
    aliases: dict[int, list[str]]
    rows: list[int]
    """The numbers of the rows that they were joined from."""


def joined_headings(top: Top, at: int, names: Sequence[str]) -> Headings:
    """The headings in one row, with the rows above and below it that belong to them."""
    rows, first, last = top.rows, at, at
    while (
        last + 2 < len(rows)
        and last + 1 - first < MOST_ROWS
        and last + 1 not in top.gaps
        and _continues(rows[last][1], rows[last + 1][1], _data(rows, last + 1))
    ):
        last += 1
    data = _data(rows, last)
    joined = _join(rows[first : last + 1], data)
    while first and first not in top.gaps and last + 1 - first < MOST_ROWS:
        if not _may_head(rows[first - 1][1], joined.texts):
            break
        taller = _join(rows[first - 1 : last + 1], data)
        if not _is_clearer(taller, joined, names):
            break
        first, joined = first - 1, taller
    return joined


def _data(rows: list[Row], after: int) -> list[list[str]]:
    """The next rows that hold numbers."""
    return [cells for _, cells in rows[after + 1 : after + 7] if any(map(is_number, cells))]


def _is_numeric(data: list[list[str]], column: int) -> bool:
    return any(column < len(cells) and is_number(cells[column]) for cells in data)


def _texts(cells: list[str]) -> list[str]:
    return ["" if _UNNAMED.fullmatch(cell) else clean_text(cell) for cell in cells]


def _continues(above: list[str], cells: list[str], data: list[list[str]]) -> bool:
    """Whether a row under the headings is more of them, rather than a run or a remark."""
    above, cells = _texts(above), _texts(cells)
    filled = [c for c, cell in enumerate(cells) if cell.casefold() not in MISSING]
    if not data or filled in ([], [0]) or cells == above or cells[0].startswith("# "):
        return False
    if any(map(is_date, cells)):
        return False
    if numbers := [c for c in filled if is_number(cells[c])]:
        return _number_sites(above + [""] * len(cells), cells, numbers)
    for c in filled:  # an id
        if "0" in (own := outline(cells[c])) and any(
            own in map(outline, row[c : c + 1]) for row in data
        ):
            return False
    return any(_is_numeric(data, c) for c in filled)


def _number_sites(above: list[str], cells: list[str], numbers: list[int]) -> bool:
    """Whether a row's only numbers are sites or positions, under headings that each span them."""
    spans: list[list[str]] = []
    for c in numbers:
        if c - 1 not in numbers or above[c] not in ("", above[c - 1]):
            spans.append([])
        spans[-1].append(cells[c].lstrip("0") or "0")
    counts = [str(count) for count in range(len(cells) + 1)]
    counted = all(span in (counts[: len(span)], counts[1 : len(span) + 1]) for span in spans)
    alone = bool(above[0]) and not cells[0] and sum(map(bool, cells)) == len(numbers)
    return all(len(set(span)) > 1 for span in spans) and (counted or alone)


def _may_head(cells: list[str], below: list[str]) -> bool:
    """Whether a row could stand over headings, as a title or a setting's value could not."""
    cells = _texts(cells)
    filled = [c for c, cell in enumerate(cells) if cell]
    start = next((c for c, text in enumerate(below) if text), 0)
    if not filled or filled[-1] <= start or cells[filled[0]].startswith("#"):
        return False
    return not any(is_number(cell) or is_date(cell) or cell.endswith(":") for cell in cells)


def _is_clearer(taller: Headings, lower: Headings, names: Sequence[str]) -> bool:
    """Whether the row above tells columns apart, or says what their headings leave unsaid."""
    for name in names:
        if matching(name, taller.texts, taller.aliases) and not matching(name, *lower[:2]):
            return True
    changed = [own for own, whole in zip(lower.texts, taller.texts, strict=False) if own != whole]
    if len({*taller.texts} - {""}) > len({*lower.texts} - {""}):
        return True
    vague = sum(is_statistic(own) or names_site(own) or bool(stage(own)) for own in changed)
    return vague > 1 or any(map(_DEPENDENT.fullmatch, changed))


def _join(rows: list[Row], data: list[list[str]]) -> Headings:
    if len(rows) == 1:
        return Headings([clean_text(cell) for cell in rows[0][1]], {}, [rows[0][0]])
    width = max(len(cells) for _, cells in rows)
    grid = [_texts(cells) + [""] * (width - len(cells)) for _, cells in rows]
    units = grid.pop() if _are_units(grid[-1], grid[:-1]) else [""] * width
    starts: set[int] = set()
    for level, cells in enumerate(grid[:-1]):
        under = [next((row[c] for row in grid[level + 1 :] if row[c]), "") for c in range(width)]
        _move_to_start(cells, under)
        starts |= {c for c, cell in enumerate(cells) if cell}
        for c in range(1, width):  # a merged cell has its text in its first column
            leaves = _is_numeric(data, c - 1) and _is_text(data, c)
            if c not in starts and under[c] and under[c - 1] and not leaves:
                cells[c] = cells[c - 1]
    texts, aliases = [], {}
    for c, unit in enumerate(units):
        parts = list(dict.fromkeys(" ".join(cells[c].split()) for cells in grid if cells[c]))
        unit = "" if unit.casefold() in MISSING or not parts else unit.strip("()[]")
        texts.append(" ".join(parts) + f" ({unit})" * bool(unit))
        if len(parts) + bool(unit) > 1:
            aliases[c] = _other_names(parts)
    return Headings(texts, aliases, [number for number, _ in rows])


def _move_to_start(cells: list[str], under: list[str]) -> None:
    """A heading may have been typed over the middle or the end of its columns."""
    labels = [c for c, cell in enumerate(cells) if cell and under[c]]
    if not labels:
        return
    start = labels[0]
    while start and under[start - 1] and under[start - 1] in under[labels[0] :]:
        start -= 1
    shift = labels[0] - start  # every group then has its heading as far in
    while start and not shift and under[start - 1] and _is_site(under[start - 1]):
        start -= 1
    for c in labels if shift else labels[:1]:
        to = c - (shift or c - start)
        if not any(cells[to:c]):
            cells[c], cells[to] = "", cells[c]


def _is_site(text: str) -> bool:
    return names_site(text) or bool(_DEPENDENT.fullmatch(text))


def _is_text(data: list[list[str]], column: int) -> bool:
    cells = [cell for row in data for cell in row[column : column + 1]]
    return not _is_numeric(data, column) and any(c.casefold() not in MISSING for c in cells)


def _are_units(cells: list[str], above: list[list[str]]) -> bool:
    filled = [c for c, cell in enumerate(cells) if cell.casefold() not in MISSING]
    units = [c for c in filled if is_unit(cells[c]) or cells[c][0] + cells[c][-1] in ("()", "[]")]
    return 2 * len(units) >= len(filled) and all(any(row[c] for row in above) for c in filled)


def _other_names(parts: list[str]) -> list[str]:
    """Any of the parts in their order, with and without their units; the lowest comes first."""
    names = [parts[-1]]
    for count in range(1, len(parts) + 1):
        for some in combinations(parts, count):
            names += [" ".join(some), " ".join(map(without_unit, some))][:count]
    return list(dict.fromkeys(names))


def over_sites(header: Header) -> Header:
    """With numbered headings where one was merged over like columns, and has no row below it."""
    headings, notes = list(header.headings), []
    for first, heading in enumerate(header.headings):
        rest = range(first + 1, len(headings))
        span = [first, *takewhile(lambda c: not headings[c] and _varies(header, c), rest)]
        wide = heading and len(span) >= FEWEST_SITES and _varies(header, first)
        if wide and could_be_sites(header, span):
            headings[first : span[-1] + 1] = [f"{heading} {n + 1}" for n in range(len(span))]
            notes.append(f"Took {heading!r} to be merged over {len(span)} columns of sites.")
    return replace(header, headings=headings).noting(*notes) if notes else header


def _varies(header: Header, column: int) -> bool:
    """A limit that was copied down for a chart does not."""
    return header.holds_numbers(column) and len(set(header.cells(column))) > 1
