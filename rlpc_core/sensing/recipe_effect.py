"""How far each column follows the recipe and the feedforward, learned from run-to-run moves.

Moves are used, not levels: a loop's recipe mirrors the level of the disturbance, and so of every
useful sensor, but it cannot foresee their next move.
"""

from typing import NamedTuple

import numpy as np

from rlpc_core.signals import Array

MEMORY = 0.997
"""About 300 runs count."""
FAINT, CLEAR = 0.1, 0.2
"""Shares of a column's moves that the recipe explains. A faint share is left in the column, since
a loop that reacts to a sensor's noise makes one by itself. A clear one is taken out whole."""


class RecipeEffect(NamedTuple):
    """Sums for a regression of the columns' moves on a constant and on the inputs' moves."""

    gram: Array
    cross: Array
    squares: Array

    @classmethod
    def unknown(cls, inputs: int) -> "RecipeEffect":
        """Before any run."""
        return cls(np.zeros((inputs + 1,) * 2), np.zeros((inputs + 1, 0)), np.zeros(0))

    def expected(self, inputs: Array) -> tuple[Array, float]:
        """The columns' moves for these of the inputs, and the leverage of so unusual a move."""
        row = np.append(1.0, inputs)
        solved = self._inverse(row) @ row
        return solved @ self.cross, float(solved @ row)

    def after(self, inputs: Array, moves: Array) -> "RecipeEffect":
        """With one more run counted."""
        row = np.append(1.0, inputs)
        return RecipeEffect(
            MEMORY * self.gram + np.outer(row, row),
            MEMORY * self.cross + np.outer(row, moves),
            MEMORY * self.squares + moves**2,
        )

    def clear_part(self, inputs: Array) -> Array:
        """The columns' moves for these of the inputs, where they clearly follow them."""
        count, moving = self.gram[0, 0], np.count_nonzero(self.gram.diagonal()[1:])
        if not (moving and inputs.any()):
            return np.zeros_like(self.squares)
        slopes, steady = self._inverse(0.0) @ self.cross, self.cross[0] ** 2 / count
        varied = np.maximum(self.squares - steady, 1e-9 * self.squares) + 1e-300
        left = (self.squares - (slopes * self.cross).sum(0)) / varied
        by_chance = min((2 * moving + 8) / count, 1.0)
        share = 1 - np.maximum(left, 1e-3) / max(1 - by_chance, 1e-9)
        part: Array = inputs @ slopes[1:] * ((share - FAINT) / (CLEAR - FAINT)).clip(0, 1)
        return part

    def _inverse(self, row: Array | float) -> Array:
        sizes = np.sqrt(self.gram.diagonal() + row**2)
        sizes = np.where(sizes > 1e-100, sizes, 1.0)
        scale = np.outer(sizes, sizes)
        inverse: Array = np.linalg.inv(self.gram / scale + 1e-6 * np.eye(len(sizes))) / scale
        return inverse
