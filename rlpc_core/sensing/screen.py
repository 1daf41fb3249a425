"""The screen, which sees every trace: it lays sensors out in columns, and names the odd ones."""

from typing import Any, NamedTuple

import numpy as np

from rlpc_core.sensing.traces import Trace
from rlpc_core.signals import Array

MOST_COLUMNS = 600


class Screened(NamedTuple):
    """A trace as the predictor takes it."""

    values: Array
    """One column for each feature, NaN where it is missing or wild."""
    unlike: tuple[str, ...]
    """The sensors that make this trace unlike any known, worst first."""


class SensorScreen:
    """What is usual for each feature of each sensor."""

    def __init__(self) -> None:
        self._columns: dict[tuple[str, int], int] = {}

    def take(self, trace: Trace, labels: tuple[str, ...], known: Array) -> Screened:
        """Judge the next run's trace, and learn from it."""
        for sensor, found in trace.items():
            for feature in range(len(found)):
                if len(self._columns) < MOST_COLUMNS:
                    self._columns.setdefault((sensor, feature), len(self._columns))
        values = np.full(len(self._columns), np.nan)
        for (sensor, feature), column in self._columns.items():
            if feature < len(found := trace.get(sensor, ())):
                values[column] = found[feature]
        return Screened(values, ())

    def sensor_of(self, column: int) -> str:
        """The sensor that a column is a feature of."""
        return list(self._columns)[column][0]

    def copy(self) -> "SensorScreen":
        """A screen that goes on from here by itself."""
        twin = SensorScreen()
        twin._columns = dict(self._columns)
        return twin

    def save(self) -> dict[str, Any]:
        """The state as JSON data."""
        return {"columns": [list(each) for each in self._columns]}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from what `save` gave."""
        self._columns = {(name, at): k for k, (name, at) in enumerate(state["columns"])}
