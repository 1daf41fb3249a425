"""The weights of a few forecasts, learned from the errors that each blend of them would have made.

Every blend on a grid is scored like a member of a mixture, and the weights are the posterior mean.
"""

from functools import cache
from itertools import product

import numpy as np

from rlpc_core.estimation.mixture import rescored
from rlpc_core.signals import Array

STEPS = 5
"""A blend gives each member a multiple of 1 / STEPS."""
MEMORY = 0.995
"""About 200 errors count, which tells apart blends whose squared errors differ by a few percent."""
LARGEST = 4.0
"""Where even the present blend errs by more than so many σ, σ is taken to have been larger."""
FAVOUR = 4.0
"""The log odds, before any error, of the first member alone against a blend without it."""


@cache
def _blends(members: int) -> Array:
    grid = product(range(STEPS + 1), repeat=members)
    blends: Array = np.array([each for each in grid if sum(each) == STEPS]) / STEPS
    return blends


class Stack:
    """It starts out leaning on the first member."""

    def __init__(self, members: int) -> None:
        self._blends = _blends(members)
        self.scores: Array = np.zeros(len(self._blends))

    @property
    def weights(self) -> Array:
        """None is negative, and they add up to 1."""
        odds = np.exp(self.scores + FAVOUR * self._blends[:, 0] ** 2)
        weights: Array = odds @ self._blends / odds.sum()
        return weights

    def learn(self, errors: Array, sd: float) -> None:
        """Count each member's error on one reading. `sd` is the usual size of the blend's."""
        sd = max(sd, abs(float(self.weights @ errors)) / LARGEST)
        if sd > 0:
            self.scores = rescored(self.scores, self._blends @ errors / sd, 1.0, MEMORY)
