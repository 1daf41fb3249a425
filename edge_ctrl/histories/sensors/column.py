"""A sensor's column. A cell holds a number or the run's samples, and anything else is a gap."""

import math
from collections.abc import Sequence

import numpy as np

from edge_ctrl.histories.cells import MISSING, Typed, clean_text, is_number, parse_number
from edge_ctrl.histories.options import ReadOptions
from edge_ctrl.histories.origins import Origins
from edge_ctrl.histories.values.lists import SEPARATORS, json_list
from edge_ctrl.histories.values.numbers import NumberColumn
from rlpc_core.sensing.traces import FEATURES, features
from rlpc_core.signals import LARGEST, Array

_SWITCH = {"true": "1", "false": "0"}


class SensorColumn:
    """Samples are reduced to features as they come, and are not kept."""

    def __init__(self, origins: Origins, heading: str, options: ReadOptions) -> None:
        self.numbers = NumberColumn(origins, heading, options)
        markers = (parse_number(str(marker)) for marker in options.missing or ())
        self._markers = [marker.value for marker in markers if marker]
        self._reduced: dict[int, list[float | None]] = {}
        self._count = 0

    def extend(self, rows: Sequence[int], cells: Sequence[str]) -> None:
        """Take the cells of these rows."""
        if not self.numbers.extend_plainly(cells):
            self.numbers.extend(rows, [self._single(*each) for each in enumerate(cells)])
        self._count += len(cells)

    def _single(self, at: int, cell: str) -> str:
        if (samples := samples_in(cell)) is None:
            return _SWITCH.get(cell.strip().casefold(), cell)
        gaps = np.isin(samples, self._markers) | (np.abs(samples) > LARGEST)
        self._reduced[self._count + at] = features(np.where(gaps, np.nan, samples).tolist())
        return ""

    def by_row(self, values: Array) -> Array:
        """`numbers` as rows × features. A column with no samples has the first feature alone."""
        found = np.full((len(values), len(FEATURES) if self._reduced else 1), np.nan)
        found[:, 0] = values
        for row, own in self._reduced.items():
            found[row, : len(own)] = own
        return found


def is_reading(cell: str) -> bool:
    """Whether a sensor could have given this cell."""
    return is_number(cell) or cell.casefold() in _SWITCH or samples_in(cell) is not None


def samples_in(cell: str) -> Array | None:
    """The samples that a cell lists, with NaN for a gap; or None if it is no list of numbers."""
    text = clean_text(cell)
    if not text or is_number(cell):
        return None
    if text[0] == "[" and (items := json_list(text)) is not None:
        return np.array([_sample(item) for item in items])
    bracketed = text[0] + text[-1] in ("[]", "()", "{}")
    for items in ((text[1:-1] if bracketed else text).split(mark) for mark in SEPARATORS):
        if len(items) > 1:
            samples = np.array([_sample(item) for item in items])
            gaps = sum(item.strip().casefold() in MISSING for item in items)
            if 2 * np.count_nonzero(~np.isnan(samples)) > len(items) - gaps:
                return samples
    return None


def _sample(item: str) -> float:
    if isinstance(item, Typed):
        return float(item)
    number = parse_number(_SWITCH.get(item.strip().casefold(), item))
    return number.value if number else math.nan
