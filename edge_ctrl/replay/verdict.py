"""Whether control would have helped, in a word and in a sentence."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from edge_ctrl.replay.scores import (
    FEWEST_RUNS,
    T95,
    Course,
    Figure,
    mse,
    mse_ratio,
    reach_for_all,
)
from rlpc_core.signals import Array

WORTHWHILE = 0.95
"""A cut in MSE of less than 5% is not worth a controller."""


class Choice(NamedTuple):
    """The controller that the answer is about."""

    kind: str
    among: int
    """How many it was picked from by its results. 1 for the configured one."""
    t: float
    """The standard errors that its intervals must reach, to allow for that."""


@dataclass(frozen=True)
class Contest:
    """The controllers and the log, on the same runs."""

    courses: Mapping[str, Course]
    logged: Course
    fixed: Course
    """Under the best recipe that never moves, chosen with hindsight."""
    weights: Array
    configured: str

    @cached_property
    def best(self) -> str:
        return min(self.courses, key=lambda kind: mse(self.courses[kind].errors, self.weights))

    @cached_property
    def choice(self) -> Choice:
        """The configured controller, unless the best is clearly of more use.

        The best of several owes some of its lead to luck, so it has to pass a wider interval.
        """
        courses, weights, own = self.courses, self.weights, Choice(self.configured, 1, T95)
        if self.best == own.kind:
            return own
        best = Choice(
            self.best, len(courses), reach_for_all([*courses.values()], self.logged, weights)
        )
        if own.kind not in courses:
            return best
        lead = mse_ratio(courses[best.kind], courses[own.kind], weights, best.t)
        helps = [self._helps(each.kind, self.ratio(each)) for each in (own, best)]
        return best if _clearly_lower(lead) or helps == [False, True] else own

    def ratio(self, choice: Choice) -> Figure:
        return mse_ratio(self.courses[choice.kind], self.logged, self.weights, choice.t)

    def verdict(self, ratio: Figure | None = None) -> dict[str, Any]:
        """`ratio` is that of the `choice`, if its interval allows for more than chance."""
        kind, ratio = self.choice.kind, ratio or self.ratio(self.choice)
        lowest = mse_ratio(self.courses[self.best], self.logged, self.weights).value
        retuned = mse_ratio(self.fixed, self.logged, self.weights)
        if len(self.logged.errors) < FEWEST_RUNS:
            outcome, text = "unclear", f"Too few runs to judge: it takes at least {FEWEST_RUNS}."
        elif ratio.value is not None and ratio.interval and self._helps(kind, ratio):
            outcome = "helps"
            text = (
                f"Control would have helped: {kind} would have cut the MSE by {cut(ratio.value)} "
                f"(95% interval {cut(ratio.interval[1])} to {cut(ratio.interval[0])})."
            )
        elif not self.beats_fixed(self.best) and _clearly_lower(retuned):
            outcome = "retune"
            text = (
                "Control would not help here beyond setting the recipe once: the best fixed "
                f"recipe would have cut the MSE by {cut(retuned.value or 0.0)}, and no controller "
                "does clearly better."
            )
        elif lowest is None or lowest >= WORTHWHILE:
            outcome = "no_gain"
            text = (
                "Control would not help here: no controller would have cut the MSE by 5% or more."
            )
        else:
            if ratio.value is not None and ratio.value < WORTHWHILE:
                lowest = ratio.value
            else:
                kind = self.best
            outcome = "unclear"
            text = (
                f"These runs do not show that control would help: the {kind} controller comes out "
                f"{1 - lowest:.0%} lower in MSE, but that is within the uncertainty."
            )
        return {"outcome": outcome, "helps": outcome == "helps", "best": self.best, "text": text}

    def no_verdict(self, reason: str) -> dict[str, Any]:
        """For runs that cannot answer the question, whatever their figures."""
        text = f"These runs cannot show what control would gain: {reason}"
        return {"outcome": "unclear", "helps": False, "best": self.best, "text": text}

    def beats_fixed(self, kind: str) -> bool:
        """Whether moving the recipe is worth while, over all the runs or after the start-up."""
        own, fixed = self.courses[kind].errors, self.fixed.errors
        return any(
            mse(own[start:], self.weights) < WORTHWHILE * mse(fixed[start:], self.weights)
            for start in (0, self.logged.start_up)
        )

    def _helps(self, kind: str, ratio: Figure) -> bool:
        return _clearly_lower(ratio) and self.beats_fixed(kind)


def _clearly_lower(ratio: Figure) -> bool:
    if ratio.value is None or ratio.interval is None:
        return ratio.value == 0
    return ratio.value < WORTHWHILE and ratio.interval[1] < 1


def cut(ratio: float) -> str:
    """By how much a ratio is below 1."""
    return "over 99%" if ratio < 0.01 else f"{1 - ratio:.0%}"
