"""A table with a column for each run, and its headings down the left."""

from collections.abc import Generator, Sequence
from itertools import zip_longest

from edge_ctrl.histories.cells import Row, clean_text, is_number
from edge_ctrl.histories.files.sheets import Sheet
from edge_ctrl.histories.header import matching, unit_of
from edge_ctrl.histories.words import id_kind, is_unit

FEWEST_RUNS = 3
"""A shorter row is a title or a setting."""


class Turned:
    """A sheet that is read by columns."""

    counted = False

    def __init__(self, sheet: Sheet, rows: list[list[str]]) -> None:
        self.delimiter, self.title, self.hidden = sheet.delimiter, sheet.title, sheet.hidden
        self.notes = [*sheet.notes, "Read each column as a run, so row numbers count columns."]
        self._rows = _long(rows)

    def rows(self) -> Generator[Row, None, None]:
        for number, cells in enumerate(zip_longest(*self._rows, fillvalue=""), 1):
            yield number, list(cells)


def is_turned(rows: list[list[str]], headings: list[str], found: int, names: Sequence[str]) -> bool:
    """Whether the first column makes a better header than these headings, with so many names."""
    if len(rows := _long(rows)) < 2:
        return False
    start = min(next(c for c, cell in enumerate(cells) if cell) for cells in rows)
    labels = [clean_text(cells[start]) for cells in rows]
    if len(set(labels)) < len(labels) or any(map(is_number, labels)):
        return False
    named = sum(bool(matching(name, labels)) for name in names)
    if named != found:
        return named > found
    if named:
        return 2 * sum(map(is_number, headings)) > len(headings)
    return _plain_headings(labels) > 1 >= _plain_headings(headings)


def _long(rows: list[list[str]]) -> list[list[str]]:
    return [cells for cells in rows if sum(map(bool, cells)) > FEWEST_RUNS]


def _plain_headings(texts: list[str]) -> int:
    return sum(bool(id_kind(text)) or is_unit(unit_of(text)) for text in texts)
