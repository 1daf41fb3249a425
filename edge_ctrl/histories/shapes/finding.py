"""Finding the table in a sheet: its header, and in a text file its delimiter."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.cells import clean_text, is_number, is_rule, parse_number
from edge_ctrl.histories.files.sheets import Sheet
from edge_ctrl.histories.header import Header, matching
from edge_ctrl.histories.shapes.body import runs_below
from edge_ctrl.histories.shapes.headings import Headings, Top, joined_headings, over_sites
from edge_ctrl.histories.shapes.reading import Reading
from edge_ctrl.histories.shapes.turned import Turned, is_turned
from edge_ctrl.histories.times import is_date

SEARCHED_ROWS = 200


class _Score(NamedTuple):
    named: int
    """How many of the names are among the headings."""
    named_in_row: int
    numbers_follow: bool
    words: int


class _Found(NamedTuple):
    score: _Score
    sheet: Sheet
    headings: Headings
    top: Top


def find_tables(path: Path, sheets: Sequence[Sheet], reading: Reading) -> list[Header]:
    """A table for each sheet of a workbook that has one, or the one in a text file."""
    found: list[_Found] = []
    failure = UsageError(f"{path}: there is no table in this file; export it again")
    for sheet in sheets:
        best = max(found, key=lambda each: each.score, default=None)
        rival = best if sheet.delimiter == " " else None  # spaces are the last resort
        settled = best and _merit(best) == (len(reading.names), True)
        if settled and not sheet.title and (rival or reading.names):
            break
        top = Top([], set())
        try:
            _read_top(sheet, top)
        except UsageError as error:  # perhaps only under the wrong delimiter
            if sheet.title:
                raise
            failure = error
        if own := _find_header(sheet, top, reading.names):
            own = _sideways(own, reading.names) or own
            if rival is None:
                found.append(own)
            elif _merit(own) > _merit(rival):
                found = [own]
    if found and not found[0].sheet.title:
        found = [max(found, key=lambda each: each.score)]
    found = [each for each in found if each.score.named or not _is_a_run(each)] or found
    if not (found := [each for each in found if _is_text(each.headings.texts)]):
        raise failure
    return [_table(path, each, reading) for each in found]


def _merit(found: _Found) -> tuple[int, bool]:
    """The names that were found, and whether the delimiter gave a table that looks right."""
    texts, last = found.headings.texts, found.headings.rows[-1]
    below = [cells for number, cells in found.top.rows if number > last][:10]
    # Tabs that only align the columns come in runs, of another length in the header.
    padded = found.sheet.delimiter == "\t" and all(
        len(cells) != len(texts) and "" in [*cells[1:-1], *texts[1:-1]] for cells in below
    )
    return found.score.named, found.score.numbers_follow and _counts_sites(texts) and not padded


def _is_a_run(found: _Found) -> bool:
    """Whether a sheet has no header, so that its first run was taken for one."""
    return any(
        is_date(text) or re.fullmatch(r"-?\d*[.,]\d+", text) for text in found.headings.texts
    )


def _is_text(headings: list[str]) -> bool:
    return all(letter.isprintable() or letter.isspace() for letter in "".join(headings))


def _read_top(sheet: Sheet, top: Top) -> None:
    with closing(sheet.rows()) as source:
        for number, cells in source:
            if not "".join(cells).strip():
                top.gaps.add(len(top.rows))
            elif not is_rule(cells):
                top.rows.append((number, cells))
            if len(top.rows) == SEARCHED_ROWS:
                break


def _find_header(sheet: Sheet, top: Top, names: Sequence[str]) -> _Found | None:
    """The row that holds the most of these names, or else looks the most like a header."""
    rows, best = top.rows, None
    numbers = [[bool(parse_number(cell)) for cell in cells] for _, cells in rows]
    distinct = {tuple(cells) for (_, cells), own in zip(rows, numbers, strict=True) if any(own)}
    recurring = Counter(place for cells in distinct for place in enumerate(cells))
    for i, (number, cells) in enumerate(rows):
        if not (words := sum(bool(c.strip()) for c in cells) - sum(numbers[i])):
            continue
        own = [clean_text(cell) for cell in cells]
        # In a table with a row for each parameter, a name stands in many rows.
        once = [text * (recurring[c, cells[c]] < 2) for c, text in enumerate(own)]
        if len(cells) == 1 and re.search(r"[,;|].*[\d,;|]", cells[0]):  # under another delimiter
            once = []
        named = in_row = sum(bool(matching(name, once)) for name in names)
        headings = Headings(own, {}, [number])
        if not any(numbers[i]) or _counts_sites(own):
            headings = joined_headings(top, i, names)
        if len(headings.rows) > 1:
            named = sum(bool(matching(name, headings.texts, headings.aliases)) for name in names)
        below = i + 1 + sum(row > number for row in headings.rows)
        numbers_follow = len(cells) > 1 and any(
            2 * len(row) > len(cells) and any(row) for row in numbers[below : below + 3]
        )
        score = _Score(named, in_row, numbers_follow, words)
        if best is None or score > best.score:
            best = _Found(score, sheet, headings, top)
    return best


def _counts_sites(cells: list[str]) -> bool:
    """Whether a row's only numbers count 1, 2, 3, as headings over sites do."""
    counts = [cell.lstrip("0") for cell in cells if is_number(cell)]
    return counts[:2] in ([], ["1", "2"]) and all(map(str.isdecimal, counts))


def _sideways(upright: _Found, names: Sequence[str]) -> _Found | None:
    rows = [cells for _, cells in upright.top.rows]
    whole = len(rows) < SEARCHED_ROWS
    if not (whole and is_turned(rows, upright.headings.texts, upright.score.named, names)):
        return None
    sheet, top = Turned(upright.sheet, rows), Top([], set())
    _read_top(sheet, top)
    return _find_header(sheet, top, names)


def _table(path: Path, found: _Found, reading: Reading) -> Header:
    _, sheet, (texts, aliases, rows), top = found
    offset, notes = reading.origins.add(path, sheet.title), list(sheet.notes)
    if len(rows) > 1:
        notes.append(f"Joined rows {rows[0]} to {rows[-1]} into one row of headings.")
    if sheet.delimiter is None:  # a workbook's row ends at its last value
        texts = texts + [""] * (max(len(cells) for _, cells in top.rows) - len(texts))
    first = [(n, cells + [""] * (len(texts) - len(cells))) for n, cells in top.rows if n > rows[-1]]
    raw = Header(offset + rows[-1], texts, lambda _: iter(first), sheet.delimiter, aliases, notes)
    lines = [cells for number, cells in top.rows if number in rows]
    return over_sites(replace(raw, rows=runs_below(raw, lines, sheet, reading))).told_apart()
