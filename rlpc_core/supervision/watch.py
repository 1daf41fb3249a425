"""All that the supervisor keeps of one channel between trials."""

import math
from dataclasses import astuple
from typing import Any

from rlpc_core.estimation.change import Cusum, ResidualMonitor
from rlpc_core.estimation.error_scale import NORMAL_RATIO
from rlpc_core.estimation.packing import plain
from rlpc_core.recent import remember
from rlpc_core.runs import Place
from rlpc_core.supervision.chart import Chart
from rlpc_core.supervision.repeats import Repeats
from rlpc_core.supervision.scope import Scope
from rlpc_core.supervision.screen import Screen
from rlpc_core.supervision.trust import Usual

SLACK, LIMIT = 0.5, 3.0
"""The CUSUM that opens a trial, in σ. It is tuned to a shift of 1σ, and trips by chance about once
in 60 runs: a trial that was not needed costs nothing, while one that opens late has let more in."""
FEWEST, MEMORY = 4, 300
"""σ is the mean of at least so many errors, and at most of about so many. It follows slowly."""
CLIPS = 6.0, 2.0
"""No error counts for more σ than the first, or than the second while the errors may come
from a fault. So heavy tails widen the budget, but a fault does not."""
LARGEST_PACE, MOST_ALIKE = 2.0, 0.8
"""No correction counts for more than so many σ, and no correlation of errors for more than this."""
BIASED = 0.35
"""An EWMA of the errors beyond so many σ, three standard errors, casts doubt on corrections."""
LAG_WEIGHT, GAP_WEIGHT = 0.03, 0.1
"""Of the EWMAs of the usual miss and correction, and of the runs between two readings."""
MOST_GAUGES = 32
"""So many gauges are watched for repeats."""
FORECASTS, ALIKE, VAGUE = 16, 1.25, 2.0
"""The usual standard deviation of a forecast is the lower quartile of the last so many. One that
is the second factor wider is unlike them, and one that is the third is vague."""
LEAST = 0.75
"""Where errors are scaled by their forecasts, σ is at least this part of that usual one. The few
well-foreseen runs of a young mix could otherwise make it far too small."""


class Watch:
    """The monitors of one channel, and what is usual for it.

    An output may have several channels, of which only the head is screened. Their limits are
    raised so that together they trip no more often than one would.
    """

    def __init__(self, scope: Scope, channel: int) -> None:
        head, span = scope.channels.heads[channel], scope.channels.spans[channel]
        self._scope, self._raised = scope, math.log(len(scope.channels.members[head]))
        self._least = LEAST * scope.pooled / math.sqrt(span.stop - span.start)
        self.screen, self.chart = Screen(scope, on=scope.screened and head == channel), Chart()
        self._repeats: dict[str, Repeats] = {}  # by gauge
        self._sds: list[float] = []  # those of the latest forecasts
        self._sd = 0.0  # the usual one
        self._wider = 1.0  # how many times wider the last forecast was, or NaN if it had none
        self.cusum, self.count, self.size = Cusum(), 0, 0.0  # the mean absolute error
        self.trend = self.spread = 0.0  # the mean and the mean deviation of the corrections
        self.lag, self.lean, self.gap = 0.0, 0.0, 1.0  # the usual miss, and error over σ
        self.monitor, self.measured = ResidualMonitor(), -1
        """The last run whose reading was let in."""

    def begin_again(self, epoch: int) -> None:
        """Keep what is usual, and forget what the last readings were."""
        self.screen.begin_again(epoch)
        self.chart, self.cusum, self.measured = Chart(usual=self.chart.usual), Cusum(), -1
        self.monitor.mean = self.lean
        for repeats in self._repeats.values():
            repeats.reading, repeats.streak = None, 0

    def repeats(self, gauge: str) -> Repeats:
        """What one gauge has read."""
        if gauge not in self._repeats:
            remember(self._repeats, gauge, Repeats(), MOST_GAUGES)
        return self._repeats[gauge]

    @property
    def vague(self) -> bool:
        """Whether the controller hardly knew what the last reading would be."""
        return not self._wider * ALIKE < VAGUE

    @property
    def noise(self) -> float:
        """σ: the usual size of a forecast error. NaN until it is known."""
        if self.count < FEWEST:
            return math.nan
        noise = NORMAL_RATIO * self.size * (1 + 2 / self.count)
        return max(noise, self.screen.tolerance.floor, self._least * self._sd, 1e-150)

    @property
    def usual(self) -> Usual:
        """How the output behaves in health."""
        pace = self.spread * self._persistence * min(self.count * self.gap * LAG_WEIGHT, 1.0)
        site = self._sd if self._scope.channels.profiles else 0.0
        return Usual(self.noise, self.lag, pace, self.gap, site)

    @property
    def _persistence(self) -> float:
        """How much faster errors add up for being alike from run to run."""
        alike = min(max(self.monitor.correlation - self.monitor.mean**2, 0.0), MOST_ALIKE)
        return math.sqrt((1 + alike) / (1 - alike))

    @property
    def biased(self) -> bool:
        """Whether the forecast errors have long leaned to one side, more than they used to."""
        lean = abs(self.monitor.mean - self.lean)
        limit = BIASED * self._persistence * math.sqrt(1 + 2 * self._raised / 3**2)
        return self.count >= 2 / LAG_WEIGHT and lean > limit

    def accept(self, usual: Usual, *, answered: bool) -> None:
        """A trial has ended well, so what it found is usual from now on."""
        self.lag = usual.lag
        if self.count < 2 * FEWEST and answered and usual.noise > 0:  # that trial knows σ better
            self.count, self.size = 2 * FEWEST, usual.noise / NORMAL_RATIO
        self.lean = self.monitor.mean if self.biased and answered else self.lean

    def revised(self, error: float, change: float, *, doubted: bool) -> None:
        """Learn σ from an error, and hear how far it moved the forecast for its own recipe."""
        if self.screen.scale < math.inf:
            self.count = min(self.count + 1, MEMORY)
            young = self.count < 4 * FEWEST and max(self.cusum.up, self.cusum.down) > SLACK
            error /= max(1.0, self._wider)
            size = min(abs(error), (1.0 if young else CLIPS[doubted]) * self.noise)
            self.size += (size - self.size) * 2 / (self.count + 1)
        if math.isfinite(change + (noise := self.noise)):
            apart = min(max(change - self.trend, -LARGEST_PACE * noise), LARGEST_PACE * noise)
            weight = max(2 / (self.count - FEWEST + 2), LAG_WEIGHT)
            self.trend += weight * apart / 2
            self.spread += weight * (abs(apart) - self.spread)

    def learn(self, error: float, sd: float, miss: float, place: Place, *, on_trial: bool) -> bool:
        """Count a reading that was let in. True if the readings have left their forecasts."""
        if self.measured >= 0:
            self.gap += GAP_WEIGHT * (min(place.run - self.measured, 3 * self.gap) - self.gap)
        self.measured = place.run
        if self.count < 1 / LAG_WEIGHT and sd > 0:  # the first errors are mostly the gain's
            self.size = min(self.size, sd)
        if sd > 0 and not self._scope.plain:
            self._keep([*self._sds[1 - FORECASTS :], sd])
        if self._scope.pooled:
            self._wider = max(sd / (ALIKE * self._sd), 1.0) if sd > 0 else math.nan
        left = False
        if math.isfinite(error + (noise := self.noise)):
            # Maintenance may be known to scatter the level, which is then no surprise.
            wide = noise * max(1.0, self._wider)
            scale = max(wide, sd) if self.screen.first else wide
            left = self.cusum.learn(error / scale, SLACK, place.run) > LIMIT + self._raised
            self.monitor.learn(error / wide, LAG_WEIGHT, LARGEST_PACE)
            if self.count < 2 / LAG_WEIGHT:
                self.lean = self.monitor.mean if abs(self.monitor.mean) > BIASED else 0.0
            if not (left or on_trial):
                self.lag += LAG_WEIGHT * min(max(miss - self.lag, -LIMIT * noise), LIMIT * noise)
        return left or self.biased

    def _keep(self, sds: list[float]) -> None:
        self._sds, self._sd = sds, sorted(sds)[len(sds) // 4] if sds else 0.0

    def save(self) -> list[Any]:
        """All but the screen and the chart, as JSON data."""
        usual = self.count, self.size, self.lag, self.trend, self.spread, self.gap, self.measured
        repeats = [[gauge, *astuple(each)] for gauge, each in self._repeats.items()]
        monitors = [list(astuple(each)) for each in (self.cusum, self.monitor)]
        return [repeats, *monitors, *usual, self.lean, list(self._sds), plain(self._wider)]

    def guessed(self, measured: int) -> list[Any]:
        """A state for `restore`, from what the screen knows. Version 1 saved no more."""
        known = self.screen.tolerance
        usual = min(known.count, 10), known.recent, 0.0, 0.0, 0.0, 1.0, measured
        return [[], [], [], *usual, 0.0, [], 1.0]

    def restore(self, state: list[Any]) -> None:
        """Take up what `save` gave."""
        self._repeats = {gauge: Repeats(*rest) for gauge, *rest in state[0]}
        self.cusum, self._wider = Cusum(*state[1]), state[-1] or math.nan
        self._keep(list(state[-2]))
        self.monitor, self.count, self.size = ResidualMonitor(*state[2]), state[3], state[4]
        self.lag, self.trend, self.spread, self.gap, self.measured, self.lean = state[5:-2]
