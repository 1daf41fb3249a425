"""The weights of a few forecasts, learned from the errors that each blend of them would have made.

Every blend on a grid is scored like a member of a mixture, and the weights are the posterior mean.
"""

from functools import cache
from itertools import product
from typing import Any

import numpy as np

from rlpc_core.estimation.mixture import rescored
from rlpc_core.estimation.packing import pack, unpack
from rlpc_core.signals import Array

STEPS = 5
"""A blend gives each member a multiple of 1 / STEPS."""
MEMORY = 0.995
"""About 200 errors count, which tells apart blends whose squared errors differ by a few percent."""


@cache
def _blends(members: int) -> Array:
    grid = product(range(STEPS + 1), repeat=members)
    blends: Array = np.array([each for each in grid if sum(each) == STEPS]) / STEPS
    return blends


class Stack:
    """`favour` is each member's log odds before any error, for a blend of that member alone."""

    def __init__(self, members: int) -> None:
        self._blends = _blends(members)
        self._scores: Array = np.zeros(len(self._blends))
        self._count = 0

    def weights(self, favour: Array) -> Array:
        """None is negative, and they add up to 1."""
        odds = np.exp(self._scores + self._blends @ favour)
        weights: Array = odds @ self._blends / odds.sum()
        return weights

    def learn(self, errors: Array, sd: float) -> None:
        """Count each member's error on one reading, where the blend's would be about `sd`.

        The first errors fade sooner, since they are those of members that had learned little.
        """
        self._count += 1
        memory = min(MEMORY, 1 - 1 / (self._count + 2))
        self._scores = rescored(self._scores, self._blends @ errors / sd, 1.0, memory)

    def save(self) -> list[Any]:
        """As JSON data."""
        return [pack(self._scores), self._count]

    def restore(self, state: list[Any]) -> None:
        """Take up what `save` gave."""
        self._scores, self._count = unpack(state[0], self._scores.shape), state[1]
