"""A column of numbers. What 1,234 means, and which unit is the column's, is settled at its end."""

import math
import re
from array import array
from collections.abc import Sequence

import numpy as np

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.cells import MISSING, Number, parse_number
from edge_ctrl.histories.options import ReadOptions, option_hint
from edge_ctrl.histories.origins import Origins
from edge_ctrl.histories.values.bad_cells import BadCell
from edge_ctrl.histories.values.durations import parse_duration
from edge_ctrl.histories.values.units import CLOCKS, Units
from rlpc_core.signals import LARGEST, Array

_WORDS = {".": "point", ",": "comma"}
_PLUS_MINUS = re.compile(r"±|\+/?-")


class NumberColumn:
    """Takes cells a batch at a time, and keeps eight bytes of each plain number."""

    def __init__(self, origins: Origins, heading: str, options: ReadOptions) -> None:
        self._origins, self.heading, self._decimal = origins, heading, options.decimal
        markers = [str(marker).strip().casefold() for marker in options.missing or ()]
        self._missing = MISSING | set(markers)
        self._missing_values = [n.value for n in map(parse_number, markers) if n]
        self._values = array("d")
        self._doubtful = {mark: array("q") for mark in _WORDS}  # positions
        self._first_doubt: dict[str, tuple[int, str]] = {}
        self.units = Units(heading, options)
        self.marks: set[str] = set()
        """The decimal marks of the cells that leave no doubt."""
        self.notes: list[str] = []
        self.bad: list[BadCell] = []

    def extend(self, rows: Sequence[int], cells: Sequence[str]) -> None:
        """Take the cells of these rows."""
        if not self.extend_plainly(cells):
            for row, cell in zip(rows, cells, strict=True):
                self._values.append(self._read(getattr(cell, "row", row), cell))

    def extend_plainly(self, cells: Sequence[str]) -> bool:
        """Take the cells if each is a plain number or empty, and tell whether they were."""
        text = "\n".join(cells)
        if "_" in text or any(m in text and m not in self.marks for m in _WORDS):
            return False
        if len(self.marks) > 1:
            return False
        try:
            values = array("d", [float(cell.replace(",", ".") or "nan") for cell in cells])
        except ValueError:
            return False
        self._values.extend(values)
        return True

    def is_missing(self, cell: str) -> bool:
        """Whether a cell says "not measured"."""
        return cell.strip().lstrip("'").casefold() in self._missing

    def _read(self, row: int, cell: str) -> float:
        if self.is_missing(cell):
            return math.nan
        position = len(self._values)
        if (number := parse_number(cell) or self._without_tolerance(cell)) is None:
            if duration := parse_duration(cell):
                self.units.add(CLOCKS[duration.fields], position, row, cell)
                return duration.seconds
            self.bad.append(BadCell(row, self.heading, cell, "is not a number"))
            return math.nan
        if number.unit:
            self.units.add(number.unit, position, row, cell)
        if number.doubtful:
            self._doubtful[number.mark].append(position)
            self._first_doubt.setdefault(number.mark, (row, cell))
        elif number.mark:
            self.marks.add(number.mark)
        return number.value

    def _without_tolerance(self, cell: str) -> Number | None:
        """Of 500 ± 3 nm, the 500 nm."""
        parts = [parse_number(part) for part in _PLUS_MINUS.split(cell)]
        if len(parts) != 2 or parts[0] is None or parts[1] is None:
            return None
        if (note := f"Took the number before each ± in {self.heading!r}.") not in self.notes:
            self.notes.append(note)
        return parts[0]._replace(unit=parts[0].unit or parts[1].unit.replace("%", ""))

    def finish(self, file_marks: set[str], delimiter: str | None, usual: float | None) -> Array:
        """The values, NaN where missing or bad. `usual` is the size that is expected of them."""
        values = np.array(self._values)
        sure = np.abs(np.delete(values, [*self._doubtful["."], *self._doubtful[","]]))
        if (sure > 0).any():
            usual = float(np.median(sure[sure > 0]))
        for mark, positions in self._doubtful.items():
            if positions:
                size = float(np.median(np.abs(values[positions])))
                ratio = usual / size if usual else None
                if not self._is_decimal(mark, file_marks, delimiter, ratio):
                    values[positions] = np.round(values[positions] * 1000)
        values[np.isin(values, self._missing_values) | (np.abs(values) > LARGEST)] = math.nan
        self.bad += self.units.settle(values, self.notes)
        return values

    def _is_decimal(
        self, mark: str, file_marks: set[str], delimiter: str | None, ratio: float | None
    ) -> bool:
        if self._decimal:
            return self._decimal == _WORDS[mark]
        if len(self.marks) == 1:
            return mark in self.marks
        if file_marks == {mark} or (mark == "." and delimiter == "," and "," not in file_marks):
            return True
        if ratio is not None and (0.1 < ratio < 10 or 100 < ratio < 10_000):
            return ratio < 10
        if len(file_marks) == 1:
            return False
        row, cell = self._first_doubt[mark]
        if mark == "," and delimiter != ";":
            raise UsageError(
                f"{self._origins.at(row)}, column {self.heading!r}: the comma in {cell!r} could "
                f"mark decimals or thousands; {option_hint('decimal')} to comma or point"
            )
        if delimiter in (";", None):
            self.notes.append(
                f"Read {cell!r} in {self.heading!r} with a decimal {_WORDS[mark]}; "
                f"if that marks thousands, {option_hint('decimal')}."
            )
        return True
