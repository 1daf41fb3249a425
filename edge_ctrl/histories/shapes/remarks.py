"""What kind of row this is: a run, or one of the things that people write among the runs."""

import re
from collections import Counter
from collections.abc import Iterable
from enum import Enum

import numpy as np

from edge_ctrl.histories.cells import (
    MISSING,
    clean_text,
    is_number,
    is_rule,
    outline,
    parse_number,
)
from edge_ctrl.histories.header import Header
from edge_ctrl.histories.roles import id_columns, place_columns
from edge_ctrl.histories.shapes.footers import footer_rows
from edge_ctrl.histories.shapes.parameters import name_columns
from edge_ctrl.histories.shapes.reading import Reading
from edge_ctrl.histories.words import fold, is_average, is_computed, is_statistic

ROUNDING = 0.05
"""The share of a standard deviation by which a rounded statistic may be off."""

BLANK = " \t\xa0,;\0\x1a"
_TOTAL = r"(?:grand |sub-?)?totals?|sum|summe|gesamt|合计|合計|총계"
_STATISTIC = r"mean|average|avg|median|min|max|minimum|maximum|count|st(?:an)?d\.? ?(?:dev)?|sigma"
_SUMMARY = re.compile(rf"\s*(?:({_TOTAL})|{_STATISTIC})\s*:?\s*", re.IGNORECASE)
_PAGE = re.compile(r"\b(?:page|seite|p[aá]gina):?\s*\d", re.IGNORECASE)


class Kind(Enum):
    """Each value is the reason that such a row is left out for."""

    RUN = ""
    UNUSUAL = "numbers under an unusual label"
    EMPTY = "empty"
    RULE = "a line"
    COMMENT = "a comment"
    STATISTICS = "totals or statistics"
    HEADER = "the header again"
    UNITS = "units"
    OTHER_TABLE = "another table"


class Sorter:
    """Knows from a table's first rows how its runs look."""

    def __init__(self, header: Header, lines: list[list[str]], reading: Reading) -> None:
        self._lines = ["".join(cells).split() for cells in lines]
        self._header, columns = header, range(len(header.headings))
        self._labels = header.found(reading.labels)
        named = Counter(
            (c, cell) for c in name_columns(header, reading) for cell in header.cells(c)
        )
        self._parameters = {place for place, count in named.items() if count > 1}
        numbers = [*reading.inputs, *reading.results]
        self._used = header.found(reading.names)
        self._places = place_columns(header, self._used)
        keys = {*id_columns(header).values(), *self._places}
        self._numeric = header.found(numbers)
        if not numbers or not all(map(header.find, numbers)):
            self._numeric |= {c for c in columns if header.holds_numbers(c)} - keys
        self._numeric = self._numeric or set(columns)
        self._keys = keys - self._labels - self._numeric
        first = next((c for c in columns if header.cells(c)), 0)
        labels = Counter(header.cells(first)) if first not in self._labels else {}
        self._lone = {
            (first, label) for label, n in labels.items() if n == 1 and not is_computed(label)
        }
        dates = {c for c in columns if header.holds_dates(c)}
        self._usual: dict[int, set[str]] = {}
        """The outlines of the cells of each column that numbers or dates the runs."""
        for c in ({first} - self._labels | dates | keys) - self._numeric:
            cells = [cell for cell in header.cells(c) if not self._is_summary_label(cell, c)]
            forms = [form for form in map(outline, cells) if "0" in form and form[-1] != "%"]
            if 2 * len(forms) > len(cells):
                words = sorted(form.count(" ") for form in forms)[len(forms) * 3 // 4]
                self._usual[c] = {form for form in forms if form.count(" ") <= words}
        unlabelled = [not any(row[c].strip() for c in self._usual) for _, row in header.sample]
        self._labelled = 3 * sum(unlabelled) < len(unlabelled)
        self.watched = sorted({0, first, min(self._numeric), *self._keys, *self._usual})
        """The columns whose outlines settle a row's kind, if it `is_plain`."""

    def _is_summary_label(self, cell: str, column: int) -> bool:
        """Unless most of the column is like that, as are samples called "Uniformity 1"."""
        return (is_statistic(cell) or is_computed(cell)) and not self._named_so(column)

    def _named_so(self, column: int) -> bool:
        cells = self._header.cells(column)[:3]
        return bool(cells) and all(is_computed(c) and not is_statistic(c) for c in cells)

    def is_plain(self, cells: list[str]) -> bool:
        return bool(cells[0] or self._usual) and is_number(cells[min(self._numeric)])

    def kind(self, cells: list[str], before: Kind) -> Kind:
        """`before` is that of the row above."""
        filled = [i for i, cell in enumerate(cells) if cell.strip(BLANK)]
        if not filled:
            return Kind.EMPTY
        if is_rule(cells) and (len(filled) == 1 or any(len(cells[i].strip()) > 3 for i in filled)):
            return Kind.RULE
        if "".join(cells).split() in self._lines:
            return Kind.HEADER
        if before is Kind.OTHER_TABLE:
            return before
        first, width = cells[filled[0]].strip(), len(self._header.headings)
        cells, length = cells + [""] * width, len(cells)
        usual = any(self._is_usual(cells[c], c) for c in self._usual)
        unusual = not usual and any(self._labelled or cells[c].strip() for c in self._usual)
        readings = [cells[i] for i in self._numeric]
        if not usual and self._heads_a_table(cells, filled):
            return Kind.OTHER_TABLE
        if self._is_summary(cells, filled, unusual=unusual):
            return Kind.STATISTICS
        if first.startswith("# ") and (length != width or len(filled) == 1 or unusual):
            return Kind.COMMENT
        if first.endswith((":", "=")) and not usual:
            return Kind.COMMENT
        if any(parse_number(cell) or is_number(cell) for cell in readings):
            stated = not self._usual and is_statistic(first) and (filled[0], first) in self._lone
            return Kind.UNUSUAL if unusual or stated else Kind.RUN
        if _PAGE.search(" ".join(cells)):
            return Kind.COMMENT
        if first.lower() in MISSING and len(filled) == 1:
            return Kind.UNITS if unusual and before is Kind.HEADER else Kind.RUN
        if first[0] == "#" or length == 1 or (len(filled) == 1 and not first[-1].isdigit()):
            return Kind.COMMENT
        if not any(cell.strip().casefold() not in MISSING - {"-"} for cell in readings):
            return Kind.COMMENT if unusual and any(cells[c] for c in self._usual) else Kind.RUN
        if unusual or self.columns_under(cells) is not None:
            return Kind.COMMENT
        return Kind.UNITS if before is Kind.HEADER and not usual else Kind.RUN

    def _is_usual(self, cell: str, column: int) -> bool:
        forms = self._usual[column]
        if (form := outline(cell.strip())) in forms:
            return True
        short = form.count(" ") <= max(each.count(" ") for each in forms)
        marked = form.endswith("0%") or form.startswith("# ")
        return "0" in form and short and not marked and not self._is_summary_label(cell, column)

    def _is_summary(self, cells: list[str], filled: list[int], *, unusual: bool) -> bool:
        """A product may be called Median, an operator Max, and a trial Nominal."""
        column = filled[0]
        word = cells[column].strip()
        label = column in self._labels or (column, word) in self._parameters
        if summary := _SUMMARY.fullmatch(word):
            named = word.lower() in ("min", "max") and self._header.holds(column, str.isalpha)
            if not named and (summary[1] or not label):
                return True
        for c in self._keys:
            strict = c in self._usual or c in self._places  # a sample may have any name
            if (is_computed if strict else is_average)(cells[c]) and not self._named_so(c):
                return True
        if unusual:
            return any(is_statistic(cells[c]) or is_computed(cells[c]) for c in filled)
        if column in self._numeric:
            return is_statistic(word)
        limit = word.upper() in ("USL", "LSL", "UCL", "LCL")
        return not (self._usual or label) and (limit or (len(word) > 3 and is_computed(word)))

    def _heads_a_table(self, cells: list[str], filled: list[int]) -> bool:
        texts = [clean_text(cells[c]) for c in filled]
        if any(parse_number(text) or text.lower() in MISSING for text in texts):
            return False
        least = min(len(self._header.headings), 2)
        return sum(text in self._header.headings or is_statistic(text) for text in texts) >= least

    def columns_under(self, cells: list[str]) -> list[int | None] | None:
        """Where each column stands from here on, if this row is the header again."""
        places: dict[str, list[int]] = {}
        for column, cell in enumerate(cells):
            places.setdefault(fold(clean_text(cell)), []).append(column)
        found = [places.get(fold(heading), []) for heading in self._header.headings]
        moves = [own.pop(0) if own else None for own in found]
        needed = [c for c in {*self._numeric, *self._used, *self._keys} if self._header.headings[c]]
        return moves if needed and all(moves[c] is not None for c in needed) else None

    def sum_up(self, last: list[list[str]], runs: Iterable[list[str]]) -> bool:
        """Whether one of the last rows holds the runs' mean, standard deviation or sum."""
        columns = sorted(self._numeric)

        def numbers(cells: list[str]) -> list[float]:
            found = (parse_number(cells[c]) if c < len(cells) else None for c in columns)
            return [number.value if number else np.nan for number in found]

        table = np.ma.masked_invalid(
            np.reshape([numbers(cells) for cells in runs], (-1, len(columns)))
        )
        if len(table) < 2:
            return False
        spread = table.std(axis=0, ddof=1)
        for own in np.ma.masked_invalid([numbers(cells) for cells in last]):
            for statistic in (table.mean(axis=0), spread, table.sum(axis=0)):
                close = (abs(own - statistic) <= ROUNDING * spread)[spread.filled(0) > 0]
                if close.count() and close.all():
                    return True
        return False

    @property
    def unlabelled(self) -> bool:
        """Whether no column numbers or dates the runs."""
        return not self._usual

    def footer(self, rows: list[list[str]]) -> int:
        """How many of the last rows are plainly statistics of the others."""
        return footer_rows(rows, sorted(self._numeric))

    def spills(self, cells: list[str]) -> bool:
        """Whether a row's extra cells are other than the rest of a remark in its last column."""
        last = len(self._header.headings) - 1
        return last in self._used or not cells[last].strip() or bool(parse_number(cells[last]))
