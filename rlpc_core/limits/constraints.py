"""A tool's `constraints`, as arrays: lower ≤ rows · recipe ≤ upper."""

import math
from collections.abc import Sequence

import numpy as np

from rlpc_core.description import Array, Constraint, Input, Mask
from rlpc_core.limits.active_set import Polytope, minimise

ROUNDING = 1e-12
"""A sum may pass its bound by this part of its terms, since 2.7 − 2.3 is above 0.4 in binary."""
LEAST_TERM, WIDEST = 0.01, 1000.0
"""Near 0, a term is taken as the first part of its input's range, counted up to the second."""
TOUCHING = 1e-9
"""A sum within this part of its range from a bound stands on that bound."""
SWEEPS = 6
"""So many rounds of projections bring a recipe close enough to the constraints to be judged."""


class Constraints:
    """The weighted sums that every recipe keeps inside their bounds. False if there are none."""

    def __init__(self, inputs: Sequence[Input], constraints: Sequence[Constraint]) -> None:
        weights = [[each.sum.get(signal.name, 0.0) for signal in inputs] for each in constraints]
        self.rows = np.array(weights, dtype=float).reshape(len(constraints), len(inputs))
        self.lower = np.array([-math.inf if c.min is None else c.min for c in constraints], float)
        self.upper = np.array([math.inf if c.max is None else c.max for c in constraints], float)
        self.equalities: Mask = self.lower == self.upper
        self.span = np.array([signal.max - signal.min for signal in inputs], dtype=float)
        self._sizes, self._least = np.abs(self.rows), LEAST_TERM * np.minimum(self.span, WIDEST)
        self._lengths: Array = np.linalg.norm(self.rows * self.span, axis=1)
        self._normals = self.rows * self.span / self._lengths[:, None]

    def __len__(self) -> int:
        return len(self.rows)

    def _tolerance(self, inputs: Array) -> Array:
        return np.asarray(ROUNDING * (np.abs(inputs) + self._least).dot(self._sizes.T))

    def broken(self, inputs: Array) -> Mask:
        """The constraints that a recipe breaks. Rows of recipes give a row for each."""
        sums: Array = inputs.dot(self.rows.T)
        beyond: Array = np.maximum(self.lower - sums, sums - self.upper)
        return ~(beyond <= self._tolerance(inputs))

    def touched(self, inputs: Array, within: Array | float = 0.0) -> Mask:
        """The constraints that a recipe breaks, or stands on to `within` so much of an input."""
        sums: Array = self.rows.dot(inputs)
        room: Array = np.minimum(sums - self.lower, self.upper - sums)
        room -= (self._sizes * within).max(1)
        return room <= self._tolerance(inputs) + TOUCHING * self._lengths

    def inputs_of(self, constraints: Mask) -> Mask:
        """The inputs that have a weight in any of these."""
        return np.asarray(self.rows[constraints].any(axis=0))

    def around(self, anchor: Array, low: Array, high: Array) -> Polytope:
        """The allowed moves from `anchor`, in parts of the ranges.

        Its bounds are a hair inside ours, so that a tool that checks a recipe exactly accepts it.
        """
        tolerance, sums = self._tolerance(np.clip(anchor, low, high)), self.rows @ anchor
        hair = np.minimum(tolerance / 16, (self.upper - self.lower) / 2)
        return Polytope(
            (low - anchor) / self.span,
            (high - anchor) / self.span,
            self._normals,
            (self.lower - sums + hair) / self._lengths,
            (self.upper - sums - hair) / self._lengths,
            tolerance / 2 / self._lengths,
        )

    def nearest(self, wanted: Array, low: Array, high: Array) -> Array:
        """The recipe in [low, high] that keeps the constraints and is nearest to `wanted`."""
        if not (self and self.broken(inputs := np.clip(wanted, low, high)).any()):
            return np.clip(wanted, low, high)
        polytope = self.around(inputs, low, high)
        step = minimise(np.eye(len(inputs)), (wanted - inputs) / self.span, polytope)
        return moved(inputs, step, self.span, low, high)

    def gather(
        self, recipes: Array, low: Array, high: Array, unit: Array, sweeps: int = SWEEPS
    ) -> Array:
        """Many recipes at once, each moved nearly inside by Kaczmarz's projections.

        Distance is counted in each input's `unit`. It is for candidates, which need not be exact.
        """
        ways = self.rows * unit**2
        ways /= np.vecdot(ways, self.rows).clip(1e-300)[:, None]
        for _ in range(sweeps if self else 0):
            for row, way, lower, upper in zip(self.rows, ways, self.lower, self.upper, strict=True):
                sums = recipes @ row
                recipes = recipes + np.outer(np.minimum(np.maximum(sums, lower), upper) - sums, way)
            recipes = np.clip(recipes, low, high)
        return recipes


def moved(anchor: Array, step: Array, span: Array, low: Array, high: Array) -> Array:
    """The recipe after a step in parts of the ranges. An input on a limit equals it exactly."""
    inputs = np.where(step >= (high - anchor) / span, high, anchor + step * span)
    return np.clip(np.where(step <= (low - anchor) / span, low, inputs), low, high)
