"""Which column each feature of each sensor has. Columns are only ever appended."""

from collections.abc import Iterable

import numpy as np

from rlpc_core.sensing.traces import FEATURES, Trace
from rlpc_core.signals import Array

MOST_COLUMNS = 3000
DETAILED_COLUMNS = 1200
"""Past so many columns, a sensor gets one for its mean alone, so that there is room for all."""
KNOWN = 12
"""So many of a run's inputs and feedforward values are heeded."""
LARGEST = 1e30
"""A larger number is a code for "no value", and its square would not be safe."""


class Columns:
    """It never changes, so copies of a screen share it."""

    def __init__(self, features: Iterable[tuple[str, int]] = ()) -> None:
        self.features = tuple(features)
        """For each column: its sensor, and the place of its feature in `FEATURES`."""
        self.means = np.array([feature == 0 for _, feature in self.features], bool)
        self._places: dict[str, list[int]] = {}
        for column, (sensor, _) in enumerate(self.features):
            self._places.setdefault(sensor, []).append(column)

    def grown_for(self, trace: Trace) -> "Columns":
        """These columns, and one for each new feature that there is room for. Means come first."""
        new = sorted(
            (feature > 0, sensor, feature)
            for sensor, found in trace.items()
            if len(found) > (had := len(self._places.get(sensor, ())))
            if not had or len(self.features) < DETAILED_COLUMNS
            for feature in range(had, min(len(found), len(FEATURES)))
        )
        admitted = [
            (sensor, feature)
            for column, (detail, sensor, feature) in enumerate(new, len(self.features))
            if column < (DETAILED_COLUMNS if detail else MOST_COLUMNS)
        ]
        return Columns([*self.features, *admitted]) if admitted else self

    def values(self, trace: Trace) -> Array:
        """A trace as one row, with NaN for what it lacks."""
        row: list[float | None] = [None] * len(self.features)
        for sensor, found in trace.items():
            for column, value in zip(self._places.get(sensor, ()), found, strict=False):
                row[column] = value
        return usable(np.array(row, float))


def usable(values: Array) -> Array:
    """With NaN for what is infinite or absurd."""
    return np.where(np.abs(values) < LARGEST, values, np.nan)
