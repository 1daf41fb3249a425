"""The effects of a run's age: how an output moves between one maintenance and the next."""

import math

from rlpc_core.process.effect import Effect, Findings, Lesson, Outlook
from rlpc_core.runs import Place

STEEPEST_DRIFT = 30.0
"""The prior standard deviation of a drift, in σ a run."""
SETTLING = (2.5, 8.0, 30.0)
"""The time constants of the wear curve, in runs. They span the life of a pad or a liner."""
LARGEST_WEAR = 4.0
"""The prior standard deviation of each term of the wear curve, over σ."""


class Drift(Effect):
    """reading = … + δ × period: the straight drift of the paper's (3.1), undone by maintenance."""

    def regressors(self, place: Place) -> dict[str, float]:
        return {"period": place.period}

    def cause(self, regressor: str) -> str:
        return "drift"

    def prior_sd(self, name: str, first: float) -> float:
        return STEEPEST_DRIFT

    def report(self, coefficients: dict[str, float], findings: Findings) -> None:
        findings.drift += coefficients.get("period", 0.0)


class WearCurve(Effect):
    """reading = … + Σ aₖ exp(−(period − 1) / τₖ): how a new part breaks in.

    It is fitted from the first maintenance on, since a tool's first run need not be on a new part.
    Chambers or heads that are maintained apart share a second curve, in their own periods.
    """

    name = "wear"

    def __init__(self) -> None:
        self._first_path: int | None = None

    def regressors(self, place: Place) -> dict[str, float]:
        terms = {} if self._first_path in (None, place.path) else wear(place.period)
        for part in place.parts:
            if part.path:
                terms |= {f"{part.name} {key}": term for key, term in wear(part.period).items()}
        return terms

    def cause(self, regressor: str) -> str:
        return regressor.rpartition(" ")[0]

    def prior_sd(self, name: str, first: float) -> float:
        return LARGEST_WEAR

    def learn(self, outlook: Outlook, lesson: Lesson) -> None:
        if self._first_path is None:
            self._first_path = outlook.place.path

    def save(self) -> int | None:
        return self._first_path

    def restore(self, state: int | None) -> None:
        self._first_path = state


def wear(period: int) -> dict[str, float]:
    """The terms of the wear curve."""
    return {f"wear {runs:g}": math.exp((1 - period) / runs) for runs in SETTLING}
