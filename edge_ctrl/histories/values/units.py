"""The units that a column's cells name. Only lengths of time are ever converted."""

import re
import sys
from array import array
from typing import NamedTuple

import numpy as np

from edge_ctrl.histories.cells import OTHER_SCALE
from edge_ctrl.histories.header import unit_of
from edge_ctrl.histories.options import ReadOptions, flag_hint
from edge_ctrl.histories.values.bad_cells import BadCell
from edge_ctrl.histories.values.durations import seconds_in, stated_layout
from edge_ctrl.histories.words import is_unit, unit_key
from rlpc_core.signals import Array

CLOCKS = {0: "1m 30s", 2: "1:30", 3: "0:01:30"}
"""These stand for the unit of a duration, by its fields between colons. Its value is in seconds."""


class _Cells(NamedTuple):
    unit: str
    positions: "array[int]"
    rows: "array[int]"
    texts: list[str]


class Units:
    """Notes which cells name which unit, and at the end brings the column to one."""

    def __init__(self, heading: str, options: ReadOptions) -> None:
        self._heading, self._layout = heading, options.durations
        self._cells: dict[str, _Cells] = {}
        self.unit = unit_of(heading)
        """The column's unit, or "" if nothing names one."""

    def add(self, unit: str, position: int, row: int, text: str) -> None:
        if (own := self._cells.get(unit)) is None:
            own = self._cells[unit] = _Cells(unit, array("q"), array("q"), [])
        own.positions.append(position)
        own.rows.append(row)
        own.texts.append(sys.intern(str(text)))

    def settle(self, values: Array, notes: list[str]) -> list[BadCell]:
        """Correct the values in place. The cells that do not fit become NaN, and are returned."""
        if not self._cells:
            return []
        groups, bare = list(self._cells.values()), ~np.isnan(values)
        for own in groups:
            bare[own.positions] = False
        stated = self.unit if is_unit(self.unit) or self.unit in self._cells else ""
        if timed := self._timed(groups, stated, bool(bare.any())):
            kept, told = timed, bool(seconds_in(stated))
            self._convert(timed, values, stated if told else "s", notes)
        else:
            most = max(groups, key=lambda own: len(own.rows)).unit
            told = any(unit_key(own.unit) == unit_key(stated) for own in groups)
            unit = stated if told or (stated and bare.any()) else most
            kept = [own for own in groups if unit_key(own.unit) == unit_key(unit)]
            if bare.any() and not told and not is_unit(unit):
                kept = []
            self.unit = unit if kept else self.unit
        if kept and bare.any() and not told:
            named = np.concatenate([values[own.positions] for own in kept])
            if not _same_scale(named, values[bare]):
                kept = []
            elif not timed:
                notes.append(
                    f"{len(named):,} of the cells under {self._heading!r} name the unit "
                    f"{self.unit!r}, so the others were taken to be in it too."
                )
        return [cell for own in groups if own not in kept for cell in self._refuse(own, values)]

    def _timed(self, groups: list[_Cells], stated: str, any_bare: bool) -> list[_Cells]:
        """The cells that are lengths of time, if they are not all in one plain unit."""
        timed = [own for own in groups if own.unit in CLOCKS.values() or seconds_in(own.unit)]
        if stated and not seconds_in(stated):
            return []
        lengths = {seconds_in(own.unit) for own in timed}
        lengths |= {seconds_in(stated)} if stated and any_bare and timed else set()
        return timed if None in lengths or len(lengths) > 1 else []

    def _convert(self, timed: list[_Cells], values: Array, unit: str, notes: list[str]) -> None:
        layout, hint, shown = self._layout or stated_layout(self._heading), "", timed[0]
        for own in timed:
            seconds = values[own.positions] * (seconds_in(own.unit) or 1)
            # A spreadsheet keeps a typed 1:30 as 01:30:00, whatever was meant by it.
            padded = own.unit == CLOCKS[3] and not (seconds % 60).any() and seconds.max() >= 3600
            if own.unit == CLOCKS[2] and layout == "h:mm":
                seconds *= 60
            elif padded and layout == "m:ss":
                seconds /= 60
            elif not layout and (padded or own.unit == CLOCKS[2]):
                meant, other = ("minutes", "m:ss") if padded else ("hours", "h:mm")
                hint = f"; if it starts with {meant}, {flag_hint('durations', other)}"
                shown = own
            values[own.positions] = seconds / (seconds_in(unit) or 1)
        self.unit = unit
        example = re.sub(r"\s+", " ", shown.texts[0].strip())
        notes.append(
            f"Read {self._heading!r} as durations, so that {example!r} is "
            f"{values[shown.positions[0]]:g} {unit}{hint}."
        )

    def _refuse(self, own: _Cells, values: Array) -> list[BadCell]:
        values[own.positions] = np.nan
        problem = "is not a number"
        if is_unit(own.unit):
            problem = "is not in the unit of the other cells, and a column has one unit"
        return [
            BadCell(r, self._heading, t, problem) for r, t in zip(own.rows, own.texts, strict=True)
        ]


def _same_scale(some: Array, others: Array) -> bool:
    """Whether the usual one of some numbers lies among the others."""
    low, high = np.percentile(np.abs(others), [10, 90])
    return bool(low / OTHER_SCALE <= np.median(np.abs(np.nan_to_num(some))) <= high * OTHER_SCALE)
