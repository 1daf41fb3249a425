"""All that the supervisor keeps of one output between trials."""

import math
from dataclasses import astuple
from typing import Any

from rlpc_core.estimation.change import Cusum
from rlpc_core.estimation.error_scale import ErrorScale
from rlpc_core.runs import Place
from rlpc_core.supervision.chart import Chart
from rlpc_core.supervision.repeats import Repeats
from rlpc_core.supervision.screen import Screen

SLACK, LIMIT = 0.5, 3.0
"""The CUSUM that opens a trial, in σ. It is tuned to a shift of 1σ, and trips by chance about once
in 60 runs: a trial that was not needed costs nothing, while one that opens late has let more in."""
LAG_WEIGHT, GAP_WEIGHT = 0.03, 0.1
"""Of the EWMAs of the usual miss, and of the usual number of runs between two readings."""


class Watch:
    """The monitors of one output, and what is usual for it."""

    def __init__(self, *, screened: bool) -> None:
        self.screen, self.chart, self.repeats = Screen(on=screened), Chart(), Repeats()
        self.cusum, self.errors = Cusum(), ErrorScale()
        self.lag, self.gap = 0.0, 1.0
        self.measured = -1
        """The last run whose reading was let in."""

    @property
    def noise(self) -> float:
        """σ: the usual size of a forecast error. NaN until it is known."""
        sd = self.errors.sd
        return max(sd, self.screen.tolerance.floor, 1e-150) if sd == sd else math.nan

    def learn(self, error: float, miss: float, place: Place, *, on_trial: bool) -> bool:
        """Count a reading that was let in, and tell whether the readings have left the forecasts."""
        noise, left = self.noise, False
        if self.measured >= 0:
            self.gap += GAP_WEIGHT * (min(place.run - self.measured, 3 * self.gap) - self.gap)
        self.measured = place.run
        if math.isfinite(error + noise):
            left = self.cusum.learn(error / noise, SLACK, place.run) > LIMIT
            if not (left or on_trial):
                self.lag += LAG_WEIGHT * min(max(miss - self.lag, -LIMIT * noise), LIMIT * noise)
        if self.screen.scale < math.inf:
            self.errors.learn(min(abs(error), 2 * LIMIT * noise))  # `min` passes over a NaN
        return left

    def save(self) -> list[Any]:
        """All but the screen and the chart, as JSON data."""
        monitors = self.repeats, self.cusum, self.errors
        return [*(list(astuple(monitor)) for monitor in monitors), self.lag, self.gap, self.measured]

    def restore(self, state: list[Any]) -> None:
        """Take up what `save` gave."""
        repeats, cusum, errors, self.lag, self.gap, self.measured = state
        self.repeats, self.cusum, self.errors = Repeats(*repeats), Cusum(*cusum), ErrorScale(*errors)
