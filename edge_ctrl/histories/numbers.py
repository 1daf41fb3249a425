"""A column of numbers. Whether 1,234 is about one or about a thousand is settled at its end."""

import math
from array import array
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.cells import MISSING, Number, parse_number
from edge_ctrl.histories.header import unit_of
from edge_ctrl.histories.options import ReadOptions, option_hint
from rlpc_core.signals import LARGEST, Array

_WORDS = {".": "point", ",": "comma"}


class NumberColumn:
    """Takes cells a batch at a time, and keeps eight bytes of each."""

    def __init__(self, path: Path, heading: str, options: ReadOptions) -> None:
        self._path, self._heading, self._decimal = path, heading, options.decimal
        markers = [str(marker).strip().casefold() for marker in options.missing or ()]
        self._missing = MISSING | set(markers)
        self._missing_values = [n.value for n in map(parse_number, markers) if n]
        self._values = array("d")
        self._doubtful = {mark: array("q") for mark in _WORDS}  # positions
        self._first_doubt: dict[str, tuple[int, str]] = {}
        self._unit: str | None = None
        self.marks: set[str] = set()
        """The decimal marks of the cells that leave no doubt."""
        self.notes: list[str] = []

    def extend(self, rows: Sequence[int], cells: Sequence[str]) -> None:
        """Take the cells of these rows."""
        if not self._extend_plainly(cells):
            for row, cell in zip(rows, cells, strict=True):
                self._values.append(self._read(row, cell))

    def _extend_plainly(self, cells: Sequence[str]) -> bool:
        text = "\n".join(cells)
        if self._unit or "_" in text or any(m in text and m not in self.marks for m in _WORDS):
            return False
        if len(self.marks) > 1:
            return False
        try:
            values = array("d", [float(cell.replace(",", ".") or "nan") for cell in cells])
        except ValueError:
            return False
        self._values.extend(values)
        self._unit = "" if any(cells) else self._unit
        return True

    @property
    def unit(self) -> str:
        """The unit that the cells name, or else the heading."""
        return self._unit or unit_of(self._heading)

    def is_missing(self, cell: str) -> bool:
        """Whether a cell says "not measured"."""
        return cell.strip().lstrip("'").casefold() in self._missing

    def _read(self, row: int, cell: str) -> float:
        if self.is_missing(cell):
            return math.nan
        if (number := parse_number(cell)) is None:
            raise self._error(
                row,
                f"{cell[:60]!r} is not a number; correct or empty the cell, or, if it means "
                f'"not measured", {option_hint("missing")}',
            )
        self._check_unit(row, cell, number)
        if number.doubtful:
            self._doubtful[number.mark].append(len(self._values))
            self._first_doubt.setdefault(number.mark, (row, cell))
        elif number.mark:
            self.marks.add(number.mark)
        return number.value

    def _check_unit(self, row: int, cell: str, number: Number) -> None:
        unit = number.unit
        if any(f"{a}{unit}{b}" in self._heading for a, b in ("()", "[]")):
            unit = ""
        if self._unit is None:
            self._unit = unit
        elif unit != self._unit:
            above = f"are in {self._unit!r}" if self._unit else "name no unit"
            raise self._error(
                row, f"{cell!r} differs from the cells above, which {above}; use one unit"
            )

    def finish(self, file_marks: set[str], delimiter: str | None, usual: float | None) -> Array:
        """The values, NaN where missing. `usual` is the size that is expected of them."""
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
            raise self._error(
                row,
                f"the comma in {cell!r} could mark decimals or thousands; "
                f"{option_hint('decimal')} to comma or point",
            )
        if delimiter in (";", None):
            self.notes.append(
                f"Read {cell!r} in {self._heading!r} with a decimal {_WORDS[mark]}; "
                f"if that marks thousands, {option_hint('decimal')}."
            )
        return True

    def _error(self, row: int, problem: str) -> UsageError:
        return UsageError(f"{self._path}, row {row}, column {self._heading!r}: {problem}")
