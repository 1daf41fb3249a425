"""The trust region of one output: how far it may be corrected before the readings have answered.

All is counted from the target, and by the proven model. If the readings since that model are
false, what it expects of a recipe is what the wafer gets. So that, the stake, is what is bounded.
"""

import math
from dataclasses import astuple, dataclass, field
from itertools import pairwise
from statistics import fmean, stdev
from typing import Any, NamedTuple

import numpy as np

from rlpc_core.estimation.packing import plain
from rlpc_core.estimation.regression import student
from rlpc_core.supervision.step_test import Point, Response, step_test

BUDGET, LEAST_BUDGET = 8.0, 4.0
"""How far an output is corrected on trust, in σ. A spec narrows it, but not below the second,
which is the least step whose answer stands out from the noise."""
FIRST_STEP, FIRST_READINGS = 0.25, 6
"""A guessed gain may correct this part of the miss at first. From so many readings on, σ is
taken as known, and step tests can begin."""
SPREADS = 2.0
"""Where effects add, σ is long unknown. Until then, corrections may span so many standard
deviations of the first contexts' misses, which the wafers would have without them."""
CALM, RESTLESS, LONGEST = 0.25, 2.5, 15
"""Where corrections usually exceed this part of σ a reading, so many times the excess is added to
the budget, for up to so many readings. Or else a tool that wanders would always be on test."""
CREEP, STEP = 0.6, 3.5
"""A creeping correction cannot be told from a ramp. When it has used this part of the budget and
the readings are still off, it makes a step of so many σ."""
PASSING = 0.7
"""The most that is withheld of a first correction, for fear that the jump will pass."""
KEPT = 24
"""So many of the latest readings are tested."""
ANSWERED, GROWTH = 3.0, 3.0
"""An answer of n times so many standard errors allows n times the move more, up to the second."""
SCATTERED, BEYOND_DOUBT = 1.8, 4.5
"""Readings that scatter so many times more than they did must answer by so many standard errors,
since under feedback they may seem to answer by chance."""
UNSTABLE = 1.5
"""Below this ratio of the real gain to the one in use, no usual controller swings."""
LIKELY = 3.0
"""So much evidence for a fault, as −2 log of a likelihood ratio, is taken seriously."""
VERDICTS = ((0, 9.0), (1, 7.0), (4, LIKELY), (10, -1.0))
"""After so many readings with the budget spent, this much evidence is a fault. In the end, a loop
that cannot tell holds."""
FEWEST, FEWEST_AT_FIRST = 6, 9
"""No verdict rests on fewer readings. A loop's first runs need more, since σ is hardly known."""
OLD = 30
"""After so many readings, a correction that has not used up its budget is accepted. So is
one that looks sound after twice as many, for the proven model grows stale."""
SETTLED = 3.0
"""The log likelihood ratio by which the readings must be back on target."""
FAR = 4.0
"""A reading so many σ off is no noise."""


class Usual(NamedTuple):
    """How an output behaves in health, in its own units."""

    noise: float = math.nan
    """σ, the size of a forecast error. NaN in a loop's first runs."""
    lag: float = 0.0
    """The mean miss, which an EWMA has under drift."""
    pace: float = 0.0
    """The mean size of the correction that one reading brings."""
    gap: float = 1.0
    """The runs from one reading to the next."""
    site: float = 0.0
    """For an average of sites: σ at one of them, which is what a wafer's harm is counted in."""

    def budget(self, margin: float) -> float:
        """`BUDGET` × σ, or less if the spec is nearer. `margin` is NaN without a spec."""
        return max(min(BUDGET * max(self.noise, self.site), margin), LEAST_BUDGET * self.noise)


@dataclass(slots=True)
class TrustRegion:
    """What one output's readings have shown since the proven model."""

    usual: Usual
    first: bool = False
    """Whether these are the loop's first runs."""
    guessed: bool = False
    """Whether the gain is a guess that no reading has borne out, so no miss is safe to correct."""
    additive: bool = False
    """Whether contexts share effects, so that recipes move by what other contexts have taught."""
    since: int | None = None
    """The run at which the readings left their forecasts. None while they are on target."""
    home: float = 0.0
    """What the proven model expected of the first of these runs."""
    widened: float = 0.0
    passing: float = 0.0
    """From 0 to 1: how far the tool's record says that a jump will pass before it is corrected."""
    settling: float = 0.0
    age: int = 0
    spent: int = 0
    """The readings with the budget spent or a fault likely, since the last answer."""
    suspects: list[str] = field(default_factory=list)
    """The contexts whose last reading was far off."""
    points: list[Point] = field(default_factory=list)
    response: Response = field(default_factory=Response)

    def budget(self, margin: float, run: int) -> float:
        """The default budget for a run, given the distance to the spec or NaN."""
        noise, _, pace, gap, _ = self.usual
        budget = self.usual.budget(margin)
        if self.points and pace > CALM * noise and self.response.against < LIKELY:
            readings = min((run - self.points[0].run) / gap, LONGEST)
            budget += RESTLESS * (pace - CALM * noise) * readings
        misses = {p.context: abs(p.miss - p.excused) for p in reversed(self.points) if self.first}
        first = max(misses.values(), default=0.0)  # each context's first miss is to be corrected
        if not noise > 0:  # go by the readings' own scatter
            response = self.response
            budget = min(BUDGET * response.noise * student(response.freedom), margin)
            if not self.guessed:
                return first + budget if response.freedom >= 2 else math.inf
            budget = budget if budget > 0 and response.against < LIKELY else 0.0
            if self.additive and len(early := self.points[:FIRST_READINGS]) > 2:
                budget = max(budget, SPREADS * stdev(p.miss - p.expected for p in early))
        return budget + first * (FIRST_STEP if self.guessed else 1.0)

    def adopt(self, usual: Usual) -> None:
        """In a loop's first runs, hear σ by its forecast errors, which a wrong gain inflates."""
        if self.first and self.age >= FIRST_READINGS and (noise := usual.noise) > 0:
            found = SCATTERED * self.response.noise * student(self.response.freedom)
            found = min(found, self.usual.noise) if self._felt > UNSTABLE else found
            self.usual = self.usual._replace(noise=min(noise, found) or noise, site=usual.site)

    def stake(self, expected: float) -> float:
        """How much of a recipe's expected miss rests on readings that are not yet proven."""
        return _beyond(expected, self.home, self.rest)

    @property
    def rest(self) -> float:
        """What is expected of a recipe that has nothing at stake, in any context."""
        return self.home if self.guessed else 0.0

    def allowed(self, expected: float, budget: float, ceiling: float) -> tuple[float, bool]:
        """What may be expected of a recipe in place of this, and whether that is a step test.

        A step test may go past the budget, but never past `ceiling`.
        """
        budget /= self._felt
        stake, width = self.stake(expected), max(budget, self.widened)
        way, stepped = math.copysign(1.0, stake), None
        if self.usual.noise > 0 and self.points and abs(stake) > CREEP * width:
            stepped = self._step(way, abs(stake), width, max(ceiling, self.widened))
        if self.passing and stepped is None:
            width = min(width, abs(stake)) * (1 - PASSING * self.passing)
        if stepped is None and abs(stake) <= width:
            return expected, False
        return expected - stake + way * (width if stepped is None else stepped), stepped is not None

    def _step(self, way: float, wanted: float, width: float, ceiling: float) -> float | None:
        """The stake for a step test, if the budget runs out before an answer has come."""
        recent, step = self.points[-3:], STEP * self.usual.noise / self._felt
        stakes = [way * self.stake(point.expected) for point in recent]
        if stakes[-1] < CREEP * width:
            return None  # the correction itself is a step
        restless = self.widened or self.usual.pace > CALM * self.usual.noise
        if wanted <= width and (restless or min(-way * self._off(p) for p in recent) < 1):
            return None  # it may yet be enough
        rises = [later - earlier > 0.8 * step for earlier, later in pairwise(stakes)]
        back = max(stakes[-1] - BUDGET / STEP * step, 0.0)
        if any(rises) and self.response.against > 0:
            return back  # the way back is the largest step, and the safest
        if rises[-1:] == [True]:
            return stakes[-1]  # a second reading after the step
        onward = min(stakes[-1] + step, width + step, ceiling)
        return onward if onward > stakes[-1] + step / 2 else back

    def _stepped(self, recent: int = KEPT // 3) -> bool:
        """Whether a recent move was so abrupt that no smooth change could mimic its answer."""
        moves = [b.expected - a.expected for a, b in pairwise(self.points[-recent:])]
        return any(
            abs(b - a) * self._felt > 0.7 * STEP * self.usual.noise for a, b in pairwise(moves)
        )

    def leaps(self, point: Point) -> bool:
        """Whether a reading has jumped although the recipe stood still, as wear does now and then.

        Only two jumps in a while are taken as such. More are scatter.
        """
        recent, noise = self.points[-KEPT // 3 :], self.usual.noise
        if (
            not recent
            or recent[-1].source != point.source
            or recent[-1].stretch > recent[0].stretch + 1
        ):
            return False
        moved, jump = point.expected - recent[-1].expected, point.miss - recent[-1].miss
        return abs(moved) < STEP * noise and abs(jump - moved) > FAR * noise

    def learn(self, point: Point, budget: float, *, biased: bool) -> None:
        """Count a reading. While the readings are `biased`, only an answer ends the doubt."""
        self.home = self.home if self.points else point.expected
        self.points, self.age = [*self.points[1 - KEPT :], point], self.age + 1
        noise, width = self.usual.noise, max(budget, self.widened)
        bound = abs(self.stake(point.expected)) > 0.98 * width
        self.spent += noise > 0 and (
            bound or (self.response.against > LIKELY and self._stepped(KEPT))
        )
        if self.moved * self._felt < 2 * noise:
            self.response = Response()  # so small a move tells nothing
        elif self.additive and self.first and self.age > KEPT:
            self.response = Response()  # recipes now rest on readings that the test cannot see
        else:
            self.passing = 0.0
            self._test()
        if biased and self.response.against > -LIKELY:
            return
        needed = 0.0
        if noise > 0 and not point.vague:
            self._settle(point)
            needed = abs(self.stake(point.expected - point.miss + point.excused))
        # A first model knows of no drift, so it gives way as soon as the gain looks right.
        calm = not self.suspects or (self.response.strength > ANSWERED and self._felt < UNSTABLE)
        started = self.first and noise > 0 and self.response.against < 0 and calm
        enough = not (self.spent or needed > width) or (
            self.age > 2 * OLD and self.response.against < 0
        )
        if self.age >= (FEWEST_AT_FIRST if started else OLD) and enough:
            self.since, self.suspects = None, []
            lag = fmean(each.miss - each.excused for each in self.points[-self.age // 3 :])
            self.usual = self.usual._replace(lag=lag if self.moved else 0.0)  # exploring has none

    def _test(self) -> None:
        steady, self.response = step_test(
            self.points, self.usual.noise, additive=self.additive, first=self.first
        )
        best = max(steady, self.response, key=lambda response: response.strength)
        enough = BEYOND_DOUBT if self._scattered(best) else ANSWERED
        if best.strength > enough and not (self._swings() and best.ratio > UNSTABLE):
            staked = max(abs(self.stake(point.expected)) for point in self.points)
            growth = min(best.strength / ANSWERED, GROWTH)
            self.widened = max(self.widened, staked + min(staked, self.moved) * growth)
            self.spent = 0
        elif self._scattered(self.response) or self.response.against > LIKELY:
            self.narrow()  # an earlier answer was chance, then

    def narrow(self) -> None:
        """Allow no more than was staked already."""
        self.widened = min(self.widened, abs(self.stake(self.points[-1].expected)))

    def _own_points(self) -> list[Point]:
        """The recent readings of the context and the gauge that came last."""
        return [p for p in self.points[-KEPT // 2 :] if p.source == self.points[-1].source]

    def _scattered(self, response: Response) -> bool:
        """Whether most readings scatter more than they did. A few lasting jumps are no scatter."""
        own = self._own_points()
        changes = np.diff([point.miss - response.ratio * point.expected for point in own])
        typical = (
            np.median(np.abs(changes - np.median(changes))) if len(own) > 4 else response.noise
        )
        return bool(max(typical, min(response.noise, 2 * typical)) > SCATTERED * self.usual.noise)

    @property
    def _felt(self) -> float:
        """How many times more a move is known to do than is expected of it, or else 1."""
        return max(self.response.ratio - 3 * self.response.error, 1.0)

    @property
    def gauge(self) -> str | None:
        """The gauge that gave the latest readings, if it was one alone."""
        gauges = {point.gauge for point in self.points[-FEWEST:]}
        return gauges.pop() if len(gauges) == 1 else None

    @property
    def moved(self) -> float:
        """The span of the moves that were made."""
        expected = [point.expected for point in self.points]
        return max(expected) - min(expected)

    def _off(self, point: Point) -> float:
        """How far a reading is from both the target and the usual lag, in σ."""
        noise = self.usual.noise if self.usual.noise > 0 else self.response.noise
        return _beyond(point.miss - point.excused, 0.0, self.usual.lag) / noise

    def _settle(self, point: Point) -> None:
        """A sequential test (Wald 1945) of "on target" against "still as far off as it was"."""
        off, mean = self._off(point), fmean(map(self._off, self.points))
        self.suspects = [context for context in self.suspects if context != point.context]
        if abs(off) > FAR:
            self.suspects.append(point.context)
        shift = min(max(abs(mean), 1.0), 3.0)
        evidence = min(shift * (shift / 2 - math.copysign(1.0, mean) * off), 0.7 * SETTLED)
        if self.response.noise > self.usual.noise:  # scattered readings meet the target by chance
            evidence *= (self.usual.noise / self.response.noise) ** 2
        self.settling = 0.0 if abs(off) > FAR else max(self.settling + evidence, 0.0)
        # Chance, or a gain learned from the fault, may meet the target too. That proves nothing.
        if self.settling > SETTLED and self.response.against < (-LIKELY if self.spent else 1):
            self.since = None

    def _swings(self) -> int:
        """How often the readings have crossed from far off target to as far on its other side."""
        own = self._own_points()
        far = [off for off in map(self._off, own) if abs(off) > FAR]
        return sum(a * b < 0 and abs(b) > 0.8 * abs(a) for a, b in pairwise(far))

    @property
    def faulty(self) -> bool:
        """Whether the readings have shown that moves do not work as they should."""
        response, offs = self.response, [self._off(point) for point in self.points[-KEPT // 3 :]]
        doubted = self.since is not None or self.suspects
        if not doubted or len(self.points) < (FEWEST_AT_FIRST if self.first else FEWEST):
            return False
        if response.ratio - 2 * response.error > UNSTABLE and self._swings() >= 3:
            return not self._scattered(response)  # or it swings by itself
        if not (
            self.moved * self._felt > STEP * self.usual.noise
            and self._stepped(KEPT if self.spent else KEPT // 3)
        ):
            return False
        if not (abs(fmean(offs)) > 1 or self.spent > 1 or response.ratio < -0.3):
            return False  # a correction that the proven model could not foresee may be at work
        quiet = abs(fmean(offs)) < 1 and max(map(abs, offs)) < FAR
        if self.additive and quiet and self.spent < VERDICTS[-1][0]:
            return False  # and so it is all the time, where effects add
        return any(self.spent >= count and response.against > enough for count, enough in VERDICTS)

    def save(self) -> Any:
        """For `load`."""
        return plain(astuple(self))

    @classmethod
    def load(cls, state: list[Any]) -> "TrustRegion":
        """What `save` was called on."""
        region = cls(*state)
        usual, response = ([math.nan if x is None else x for x in state[i]] for i in (0, -1))
        region.usual, region.response = Usual(*usual), Response(*response)
        region.points = [Point(*point) for point in state[-2]]
        return region


def _beyond(value: float, one: float, other: float) -> float:
    """How far a value lies outside the interval between two others, with its sign."""
    return value - min(max(value, min(one, other)), max(one, other))
