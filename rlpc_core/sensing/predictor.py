"""The predictor of one output, which learns from measured runs alone."""

import math
from typing import Any, NamedTuple

import numpy as np

from rlpc_core.estimation.error_scale import ErrorScale
from rlpc_core.signals import Array

WINDOW = 100


class Case(NamedTuple):
    """What is known of a run before it is measured."""

    run: int
    epoch: int
    """Rises at a marked maintenance."""
    age: int
    """Runs since then."""
    labels: tuple[str, ...]
    known: Array
    sensors: Array
    unlike: bool = False
    """Whether the screen found the trace unlike any known, which widens the interval."""


class Predicted(NamedTuple):
    """A reading's forecast, with an interval for 95% of readings. NaN where unknown."""

    mean: float
    sd: float
    low: float
    high: float


class Predictor:
    """The last reading, corrected by a ridge regression on the sensors' moves since then."""

    def __init__(self) -> None:
        self._rows: list[list[float]] = []
        self._scale = ErrorScale()

    def predict(self, case: Case, prior: tuple[float, float]) -> Predicted:
        """The run's reading, given the sensorless forecast `prior` as (mean, sd)."""
        mean = self._base(prior) + float(self.contributions(case).sum())
        sd = self._scale.sd
        return Predicted(mean, sd, mean - 1.96 * sd, mean + 1.96 * sd)

    def chance_outside(self, predicted: Predicted, low: float, high: float) -> float:
        """The chance of a reading outside the limits, either of which may be infinite."""
        width = math.sqrt(2) * max(predicted.sd, 1e-300)
        beyond = (predicted.mean - low) / width, (high - predicted.mean) / width
        return sum(map(math.erfc, beyond)) / 2

    def learn(self, case: Case, value: float, prior: tuple[float, float]) -> None:
        """Count a measured run."""
        if math.isfinite(error := value - self.predict(case, prior).mean):
            self._scale.learn(error)
        self._rows = [*self._rows[-WINDOW:], [value, *np.nan_to_num(case.sensors).tolist()]]

    def contributions(self, case: Case) -> Array:
        """How far each column moves the prediction."""
        rows = [row for row in self._rows if len(row) == len(case.sensors) + 1]
        if len(rows) < 5:
            return np.zeros(len(case.sensors))
        moves = np.diff(rows, axis=0)
        scale = moves[:, 1:].std(0) + 1e-12
        x = moves[:, 1:] / scale
        slopes = x.T @ np.linalg.solve(x @ x.T + x.shape[1] * np.eye(len(x)), moves[:, 0])
        moved: Array = slopes * np.nan_to_num(case.sensors - rows[-1][1:]) / scale
        return moved

    def _base(self, prior: tuple[float, float]) -> float:
        return self._rows[-1][0] if self._rows else prior[0]

    def save(self) -> dict[str, Any]:
        """The state as JSON data."""
        return {"rows": self._rows, "scale": self._scale.save()}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from what `save` gave."""
        self._rows, self._scale = state["rows"], ErrorScale(*state["scale"])
