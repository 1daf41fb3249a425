"""A column whose cells may each list the readings of several sites."""

import json
from array import array
from collections.abc import Sequence

import numpy as np

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.cells import as_cell, clean_text, parse_number
from edge_ctrl.histories.options import ReadOptions
from edge_ctrl.histories.origins import Origins
from edge_ctrl.histories.values.numbers import NumberColumn
from rlpc_core.signals import Array

SEPARATORS = (";", "|", ", ", None, ",")


class ListColumn:
    def __init__(
        self, origins: Origins, heading: str, options: ReadOptions, sites: int | None
    ) -> None:
        self._origins, self._heading, self._sites = origins, heading, sites
        self.numbers = NumberColumn(origins, heading, options)
        self._lengths = array("i")

    def extend(self, rows: Sequence[int], cells: Sequence[str]) -> None:
        """Take the cells of these rows."""
        if not self._sites and "[" not in "".join(cells):
            self._lengths.extend([1] * len(cells))
            self.numbers.extend(rows, cells)
            return
        lists = [self._split(row, cell) for row, cell in zip(rows, cells, strict=True)]
        self._lengths.extend(lengths := [len(items) for items in lists])
        self.numbers.extend(np.repeat(rows, lengths).tolist(), [i for each in lists for i in each])

    def _split(self, row: int, cell: str) -> list[str]:
        text, sites = " ".join(clean_text(cell).split()), self._sites
        if text[:1] == "[" and (items := json_list(text)) is not None:
            choices = [items or [""]]
        elif not sites or (sites <= 2 and parse_number(cell)):  # 1,5 is one number
            return [cell]
        else:
            inner = text[1:-1] if text[:1] + text[-1:] in ("[]", "()", "{}") else text
            choices = [inner.split(mark) or [""] for mark in SEPARATORS]
        if fitting := next((c for c in choices if not sites or len(c) == sites), None):
            return fitting
        if choices[0] == [""] or parse_number(cell) or self.numbers.is_missing(cell):
            return choices[0] if choices[0] == [""] else [cell]
        raise UsageError(
            f"{self._origins.at(row)}, column {self._heading!r}: {cell[:60]!r} is not a list of "
            f"{sites} sites; give a reading for each, with null or nothing where one failed"
        )

    def by_row(self, values: Array, rows: Sequence[int]) -> Array:
        """`numbers` as rows × sites. One column stands for the mean, or for a site in each row."""
        lengths = np.array(self._lengths, dtype=int)
        if len(values) == len(lengths):
            return values[:, None]
        starts = np.cumsum(lengths) - lengths
        if not self._sites:
            known = np.add.reduceat(~np.isnan(values), starts, dtype=float)
            sums = np.add.reduceat(np.nan_to_num(values), starts)
            return np.asarray(sums / np.where(known, known, np.nan))[:, None]
        if (lone := (lengths == 1) & ~np.isnan(values[starts])).any():
            raise UsageError(
                f"{self._origins.at(rows[int(np.argmax(lone))])}, column {self._heading!r}: one "
                f"number stands where other rows list {self._sites} sites; list them, or empty it"
            )
        return np.repeat(values, np.repeat(self._sites // lengths, lengths)).reshape(len(rows), -1)


def json_list(text: str) -> list[str] | None:
    """The items of a JSON list, as cells."""
    try:
        return [as_cell(item) for item in json.loads(text)]
    except (ValueError, RecursionError):
        return None
