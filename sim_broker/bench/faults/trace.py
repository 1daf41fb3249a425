"""What truly happened in one trial, and the figures that are taken from it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rlpc_core.signals import Array
from sim_broker.bench.faults.cases import SPEC

ON_TARGET, IN_A_ROW = 3.0, 5
"""A loop is on target once so many wafers in a row lie within so many σ. Noise alone nearly
always passes, and a loop that swings through the target does not."""


class Raised(NamedTuple):
    """An alarm, and the run during which it came."""

    run: int
    type: str
    detail: str


@dataclass(frozen=True)
class Trace:
    """Row or item i is that of run i + 1. Figures count from `onset` unless they say otherwise."""

    errors: Array
    """Runs × outputs: the true distance from target, in σ."""
    readings: Array
    """Runs × outputs: the distance that the gauge reported, in σ; NaN where it gave none."""
    recipes: Array
    """Runs × inputs, as recommended."""
    statuses: list[str]
    rejected: list[bool]
    alarms: list[Raised]
    sigma: Array
    onset: int
    resumed: int | None
    """The first run after the operator's `resume`."""

    @property
    def worst(self) -> float:
        """The largest error of any output."""
        return float(self._misses(self.onset).max())

    @property
    def out_of_spec(self) -> int:
        return int((self._misses(self.onset) > SPEC).sum())

    @property
    def runs_to_alarm(self) -> float:
        """The runs that were made until an alarm of any type had come; infinite if none did."""
        runs = (alarm.run - self.onset + 1 for alarm in self.alarms if alarm.run >= self.onset)
        return next(runs, math.inf)

    @property
    def runs_to_hold(self) -> float:
        """The runs that were made before the first held recipe; infinite if none was held."""
        statuses = self.statuses[self.onset - 1 :]
        return statuses.index("holding") if "holding" in statuses else math.inf

    def runs_to_target(self, first: int) -> float:
        """The runs from `first` that were made before the loop was on target; infinite if never."""
        good = self._misses(first) <= ON_TARGET
        starts = range(len(good) - IN_A_ROW + 1)
        return next((i for i in starts if good[i : i + IN_A_ROW].all()), math.inf)

    def mse(self, first: int) -> float:
        """The MSE from run `first` on, summed over the outputs, ÷ that of the noise."""
        variances = self.sigma**2
        return float((self.errors[first - 1 :] ** 2).mean(axis=0) @ variances / variances.sum())

    def _misses(self, first: int) -> Array:
        return np.asarray(np.abs(self.errors[first - 1 :]).max(axis=1))
