"""Figures of a replay, each with a 95% interval that allows for autocorrelation.

Neighbouring runs are alike, so the runs are cut into ten consecutive stretches, and a figure's
error is judged by how much it changes when each stretch is left out (the block jackknife).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from edge_ctrl.onboarding.gains.design import means
from rlpc_core.signals import Array

STRETCHES = 10
FEWEST_RUNS = 20
"""With fewer, there are no intervals."""


class Figure(NamedTuple):
    value: float | None
    interval: tuple[float, float] | None = None

    def named(self, key: str) -> dict[str, Any]:
        return {key: self.value, f"{key}_interval": self.interval}


@dataclass(frozen=True)
class Course:
    """The measured runs, as logged or as they would have gone."""

    inputs: Array
    outputs: Array
    offsets: Array
    """Outputs less their targets."""
    errors: Array
    """The offsets that cost something."""

    def first(self, runs: int) -> "Course":
        return Course(
            self.inputs[:runs], self.outputs[:runs], self.offsets[:runs], self.errors[:runs]
        )

    @property
    def start_up(self) -> int:
        """The runs of the first stretch, in which a controller finds its way from `initial`."""
        return len(self.errors) // STRETCHES


def figure(statistic: Callable[..., float | None], *columns: Array, ratio: bool = False) -> Figure:
    """A statistic of the columns. With `ratio`, its interval is symmetric in the logarithm."""
    value, runs = statistic(*columns), len(columns[0])
    if value is None or not math.isfinite(value):
        return Figure(None)
    if runs < FEWEST_RUNS:
        return Figure(value)
    stretch = np.arange(runs) * STRETCHES // runs
    parts = np.array(
        [statistic(*(column[stretch != i] for column in columns)) for i in range(STRETCHES)], float
    )
    if not np.isfinite(parts).all() or (ratio and not value):
        return Figure(value)
    reach = float(np.std(parts) * math.sqrt(STRETCHES - 1) * stdtrit(STRETCHES - 1, 0.975))
    if ratio:
        factor = math.exp(min(reach / value, 50))
        return Figure(value, (value / factor, value * factor))
    return Figure(value, (value - reach, value + reach))


def mean(values: Array) -> float:
    """Of all but the gaps."""
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else math.nan


def site_means(values: Array) -> Array:
    """Each row's mean without the gaps, and NaN for a row that is all gap."""
    return np.where(np.isnan(values).all(axis=1), np.nan, means(values.T))


def mse(errors: Array, weights: Array) -> float:
    """Each position's mean squared error over the runs that measured it, weighted and summed."""
    return float(means(errors**2) @ weights)


def mse_ratio(course: Course, other: Course, weights: Array) -> Figure:
    """Paired: both courses met the same disturbance, and lose the same stretch."""

    def ratio(own: Array, others: Array) -> float | None:
        below = mse(others, weights)
        return mse(own, weights) / below if below else None

    return figure(ratio, course.errors, other.errors, ratio=True)
