"""The trust region of one output: how far it may be corrected before the readings have answered.

All is counted from the target, and by the proven model. If the readings since that model are
false, what it expects of a recipe is what the wafer gets. So that is what is bounded.
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import fmean
from typing import Any

from rlpc_core.supervision.step_test import Point, Response, step_test

BUDGET, LEAST_BUDGET = 8.0, 4.0
"""How far an output is corrected on trust, in σ. A spec narrows it, but not below the second,
which is the least step whose answer stands out from the noise."""
FIRST_STEP = 0.25
"""The part of the miss that a guessed gain may correct at first, whatever the budget."""
KEPT = 24
"""So many of the latest readings are tested."""
ANSWERED, GROWTH = 3.0, 4.0
"""An answer of n times so many standard errors allows n times the move, up to the second."""
CONCLUSIVE, FEWEST = 9.0, 5
"""A fault needs this much evidence, −2 log of a likelihood ratio, from so many readings."""
PATIENCE = 14
"""After so many readings with more needed than is allowed, a fault need only be the likelier."""
OLD = 30
"""After so many readings, a correction that stayed inside the region is accepted."""
SETTLED = 3.0
"""The log likelihood ratio by which the readings must be back on target."""
FAR = 4.0
"""A reading so many σ off is no noise."""


@dataclass(slots=True)
class TrustRegion:
    """What one output's readings have shown since the proven model."""

    noise: float
    """σ before the trouble. NaN in a loop's first runs, when it is taken from the readings."""
    lag: float = 0.0
    """The miss that is usual for this loop, as an EWMA's is under drift."""
    guessed: bool = False
    """Whether the gain is a guess that no reading has borne out, so no miss is safe to correct."""
    since: int | None = None
    """The run at which the readings left their forecasts. None while they are on target."""
    widened: float = 0.0
    settling: float = 0.0
    age: int = 0
    pressed: int = 0
    suspects: list[str] = field(default_factory=list)
    """The contexts whose last reading was far off."""
    points: list[Point] = field(default_factory=list)
    home: float = 0.0
    """What the proven model expected of the first of these runs."""
    response: Response = field(default_factory=Response)
    """It allows for a ramp."""

    @property
    def sigma(self) -> float:
        """σ, or NaN."""
        return self.noise if self.noise > 0 else self.response.noise

    def budget(self, margin: float) -> float:
        """The default budget, given the distance to the spec or NaN."""
        sigma = self.sigma
        budget = default_budget(sigma, margin) if sigma > 0 else margin
        if self.guessed:
            first = FIRST_STEP * max((abs(point.miss) for point in self.points), default=0.0)
            return max(first, budget) if budget > 0 else first
        return budget if budget > 0 else math.inf

    def stake(self, expected: float) -> float:
        """How much of a recipe's expected miss rests on readings that are not yet proven."""
        ends = self.home, self.home if self.guessed else 0.0
        return expected - min(max(expected, min(ends)), max(ends))

    def allowed(self, expected: float, budget: float) -> tuple[float, bool]:
        """What may be expected of a recipe in place of this, and whether that is a step test."""
        stake, width = self.stake(expected), max(budget, self.widened)
        size, recent = min(abs(stake), width), self.points[-3:]
        if self.since is not None and self.sigma > 0 and self.widened <= budget and recent:
            way = math.copysign(1.0, stake)
            stakes = [way * self.stake(point.expected) / width for point in recent]
            off = -way * fmean(self._off(point) for point in recent) > 1
            if off and stakes[-1] > 0.8 and (self.response.against > 0 or min(stakes) > 0.8):
                size = 0.0  # nothing more is learned at the edge
            elif off and stakes[-1] > 0.4 and size > 0.5 * width:
                size = width  # a creeping correction looks like a ramp, so make the rest a step
        step = size != min(abs(stake), width)
        return (expected if size == abs(stake) else expected - stake + math.copysign(size, stake)), step

    def learn(self, point: Point, budget: float) -> None:
        """Count a reading."""
        if not self.points:
            self.home = point.expected
        self.points, self.age = [*self.points[1 - KEPT :], point], self.age + 1
        moved = max(abs(self.stake(each.expected)) for each in self.points)
        if not (self.noise > 0 and self.moved < 2 * self.noise):
            steady, self.response = step_test(self.points, self.noise)
            strength = max(steady.strength, self.response.strength)
            if strength > ANSWERED and not self._swings():
                self.widened = max(self.widened, moved * min(strength / ANSWERED, GROWTH))
        needed = abs(self.stake(point.expected - point.miss))
        inside = needed <= max(budget, self.widened)
        self.pressed += not inside and abs(self.stake(point.expected)) > 0.8 * budget
        if self.sigma > 0:
            self._settle(point)
        if self.age >= OLD and inside:
            self.since, self.suspects = None, []
            self.lag = fmean(each.miss for each in self.points[-10:])

    @property
    def moved(self) -> float:
        """The span of the moves that were made."""
        expected = [point.expected for point in self.points]
        return max(expected) - min(expected)

    def _off(self, point: Point) -> float:
        """How far a reading is from both the target and the usual lag, in σ."""
        return (point.miss - min(max(point.miss, min(self.lag, 0)), max(self.lag, 0))) / self.sigma

    def _settle(self, point: Point) -> None:
        """A sequential test (Wald 1945) of "on target" against "still as far off as it was"."""
        off, mean = self._off(point), fmean(map(self._off, self.points))
        self.suspects = [context for context in self.suspects if context != point.context]
        if abs(off) > FAR:
            self.suspects.append(point.context)
        shift = min(max(abs(mean), 1.0), 3.0)
        evidence = min(shift * (shift / 2 - math.copysign(1.0, mean) * off), SETTLED * 0.7)
        self.settling = 0.0 if abs(off) > FAR else max(self.settling + evidence, 0.0)
        if self.settling > SETTLED:
            self.since = None

    def _swings(self) -> int:
        """How often the readings have crossed from far above the target to far below, or back."""
        far = [off for off in map(self._off, self.points) if abs(off) > FAR]
        return sum(a * b < 0 and abs(b) > 0.8 * abs(a) for a, b in pairwise(far))

    @property
    def faulty(self) -> bool:
        """Whether the readings have shown that moves do not work as they should."""
        response = self.response
        if (self.since is None and not self.suspects) or len(self.points) < FEWEST:
            return False
        if not self.moved > FAR * self.sigma / max(abs(response.ratio), 1.0):
            return False
        if response.ratio - ANSWERED * response.error > 1 and self._swings() >= 3:
            return response.noise < 2.5 * self.sigma  # or else the tool swings by itself
        return response.against > (CONCLUSIVE if self.pressed < PATIENCE else 1.0)

    def save(self) -> list[Any]:
        """For `load`."""
        numbers = [self.lag, self.guessed, self.since, self.widened, self.settling, self.age]
        noise, *response = (x if math.isfinite(x) else None for x in (self.noise, *self.response))
        lists = [list(self.suspects), [list(point) for point in self.points]]
        return [noise, *numbers, self.pressed, *lists, self.home, response]

    @classmethod
    def load(cls, state: list[Any]) -> "TrustRegion":
        """What `save` was called on."""
        region = cls(*state)
        region.noise, region.suspects = state[0] or math.nan, list(region.suspects)
        region.points = [Point(*point) for point in region.points]
        ratio, error, noise = region.response
        region.response = Response(ratio, error or math.inf, noise or math.nan)
        return region


def default_budget(sigma: float, margin: float) -> float:
    """`BUDGET` × σ, or less if the spec is nearer."""
    return max(min(BUDGET * sigma, margin if margin > 0 else math.inf), LEAST_BUDGET * sigma)
