"""The paper's three laws for the variance of a run given the last, and the choice among them."""

import math
from functools import cache
from typing import Any

from rlpc_core.estimation.error_scale import ErrorScale
from rlpc_core.paper.arima import arima_variance

LAWS = ("constant", "growing", "arima")
FORGETTING = 0.999
"""The choice of law remembers about a thousand errors."""
MARGIN = 8.0
"""The lead in log likelihood that a law needs over a constant variance."""
TABULATED = 256
"""Beyond so many periods the sum (3.5) is a straight line."""


@cache
def _arima_table(phi: float, theta: float) -> list[float]:
    return list(arima_variance(range(1, TABULATED + 1), phi, theta).tolist())


def _spread(law: int, period: int, arima: tuple[float, float]) -> float:
    """√v(t), up to a factor: v is 1, or t, or the sum (3.5), which ends up linear in t."""
    if law < 2:
        return math.sqrt(period) if law else 1.0
    table = _arima_table(*arima)
    beyond = max(period - TABULATED, 0)
    return math.sqrt(table[period - beyond - 1] + beyond * (table[-1] - table[-2]))


class VarianceLaws:
    """Keeps a scale for each law, and uses the one that has foretold the errors' size best."""

    def __init__(self, law: str) -> None:
        self._laws = list(range(len(LAWS))) if law == "auto" else [LAWS.index(law)]
        self._scales = [ErrorScale() for _ in self._laws]
        self._losses = [0.0 for _ in self._laws]
        self._best = 0

    @property
    def name(self) -> str:
        """The law in use."""
        return LAWS[self._laws[self._best]]

    def sd(self, period: int, arima: tuple[float, float]) -> float:
        """The standard deviation of a run at this period, given the one before."""
        return self._scales[self._best].sd * _spread(self._laws[self._best], period, arima)

    def learn(self, error: float, period: int, arima: tuple[float, float]) -> None:
        """Count one prediction error."""
        losses, error = self._losses, abs(error)
        for i, scale in enumerate(self._scales):
            spread = _spread(self._laws[i], period, arima)
            if scale.count >= 30 and (expected := scale.size * spread):
                # Laplace's likelihood, so that a few large errors do not decide.
                losses[i] = FORGETTING * losses[i] + math.log(expected) + min(error / expected, 10)
            scale.learn(error / spread)
        self._choose()

    def _choose(self) -> None:
        least = min(self._losses)
        self._best = self._losses.index(least) if least < self._losses[0] - MARGIN else 0

    def save(self) -> list[Any]:
        return [[scale.save() for scale in self._scales], list(self._losses)]

    def restore(self, state: list[Any]) -> None:
        self._scales, self._losses = [ErrorScale(*scale) for scale in state[0]], list(state[1])
        self._choose()
