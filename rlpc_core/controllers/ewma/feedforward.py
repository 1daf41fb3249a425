"""Feedforward coefficients for a controller that has no regression of its own."""

from typing import Any

import numpy as np

from rlpc_core.estimation.regression import regress

FORGETTING = 0.998
"""The fit remembers about 500 runs."""


class FeedforwardFit:
    """Regresses one output's run-to-run change on that of the feedforward.

    Changes are free of the offset, however that wanders. Coefficients are shrunk towards zero
    until the data bear them out.
    """

    def __init__(self, given: list[float]) -> None:
        self._free = np.flatnonzero(np.isnan(given))
        self._given = np.nan_to_num(given)
        self._sums = np.zeros((len(self._free) + 2,) * 2)  # over [1, feedforward, output]
        self.slopes: list[float] = self._given.tolist()

    def learn(self, feedforward: list[float], output: float) -> None:
        """Count the changes between two runs of one context and path."""
        free, change = self._free, np.array(feedforward)
        if not change[free].any():
            return
        row = np.concatenate([[1.0], change[free], [output - self._given @ change]])
        self._sums = sums = FORGETTING * self._sums + np.outer(row, row)
        if (spare := sums[0, 0] - len(free) - 1) < 2:
            return
        centred = sums[1:, 1:] - np.outer(sums[0, 1:], sums[0, 1:] / sums[0, 0])
        ridge = 1e-6 * sums.diagonal()[1:-1, None]
        fit = regress(np.roll(centred, 1, (0, 1))[:, :, None], ridge).values[:, 0]
        explained = fit @ centred[:-1, -1]
        by_chance = 2 * len(free) * max(centred[-1, -1] - explained, 0.0) / spare
        slopes = self._given.copy()
        slopes[free] = fit * (1 - by_chance / explained) if explained > by_chance else 0.0
        self.slopes = slopes.tolist()

    def save(self) -> list[Any]:
        return [self._sums.tolist(), list(self.slopes)]

    def restore(self, state: list[Any]) -> None:
        self._sums = np.array(state[0], dtype=float).reshape(self._sums.shape)
        self.slopes = list(state[1])
