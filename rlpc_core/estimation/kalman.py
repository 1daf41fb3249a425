"""A bank of augmented Kalman filters, stepped as one array.

Each member of the bank is a linear state-space model with regression terms:

    x ← Fx + w,  w ~ N(0, σ²Q)          y = hᵀx + θᵀr + v,  v ~ N(0, σ²R)

A row of data is [y, r…]. Every column of it passes through the same filter, so the state is known
for any θ, and θ and σ² can be fitted afterwards (de Jong, "The diffuse Kalman filter", 1991). One
symmetric matrix holds all that a member knows:

    ⎡ P   A ⎤   P: the covariance of the state, over σ²
    ⎣ Aᵀ −W ⎦   A: the state, for each column     W: the innovations' weighted cross-products

The members lie along the last axis of every array.
"""

from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rlpc_core.estimation.packing import pack, unpack
from rlpc_core.signals import Array

DIFFUSE = 1e6
"""The variance, over σ², of a state that nothing is known about."""
EXCESS = 1e-11
"""This much is added to each innovation's variance, or rounding would leave P negative after a
diffuse start."""

BankState: TypeAlias = list[Any]

_triangle = cache(np.triu_indices)


class StateSpace:
    """F and Q (states × states × members), h (states), R (members) and the first P."""

    def __init__(
        self, transition: Array, spread: Array, observed: Array, noise: Array, initial: Array
    ) -> None:
        self.transition, self.spread, self.initial = transition, spread, initial
        self.observed, self.noise, self.states = observed, noise, len(observed)
        self.over = lru_cache(maxsize=64)(self._over)

    def __deepcopy__(self, memo: dict[int, Any]) -> "StateSpace":
        return self  # it never changes

    def _over(self, steps: int) -> tuple[Array, Array]:
        """F and Q for so many steps at once, by doubling: Q(a + b) = F(b) Q(a) F(b)ᵀ + Q(b)."""
        if steps == 0:
            identity = np.eye(self.states)[:, :, None] + 0 * self.spread
            return identity, 0 * self.spread
        if steps == 1:
            return self.transition, self.spread
        (first, before), (then, after) = self.over(steps // 2), self.over(steps - steps // 2)
        return _times(then, first), _sandwich(_times(then, before), then) + after


def _times(left: Array, right: Array) -> Array:
    product: Array = np.einsum("ijm,jkm->ikm", left, right)
    return product


def _sandwich(product: Array, transition: Array) -> Array:
    """(FP)Fᵀ, symmetric to the last bit, since only a triangle is saved."""
    whole = np.einsum("ikm,jkm->ijm", product, transition)
    symmetric: Array = (whole + whole.transpose(1, 0, 2)) * 0.5
    return symmetric


class Expectation(NamedTuple):
    """What the members expect of the next row of data."""

    projection: Array
    """[Ph, the expected row]."""
    variance: Array
    """S = hᵀPh + R."""


class FilterBank:
    """The filters at one moment. `ahead` and `updated` make a new bank, and leave this one.

    The states of the `model` may be followed by others, which stand still unless their owner moves
    them. `observed` is h for them all.
    """

    __slots__ = ("matrix", "model", "observed", "sensitivity", "states")

    def __init__(
        self,
        model: StateSpace,
        matrix: Array,
        observed: Array | None = None,
        sensitivity: Array | None = None,
    ) -> None:
        self.model, self.matrix = model, matrix
        self.observed = model.observed if observed is None else observed
        self.states = len(self.observed)
        self.sensitivity = sensitivity
        """V of an `OffsetFilter`, if there is one, as states × offsets × members."""

    @classmethod
    def blank(cls, model: StateSpace, columns: int) -> "FilterBank":
        """Before the first row."""
        return cls(model, model.initial).widened(columns)

    @property
    def columns(self) -> int:
        """How long a row of data is."""
        return len(self.matrix) - self.states

    def products(self) -> Array:
        """W, as columns × columns × members."""
        return -self.matrix[self.states :, self.states :]

    def rows(self, state: int) -> Array:
        """One state's row of A, as columns × members."""
        return self.matrix[state, self.states :]

    def widened(self, columns: int) -> "FilterBank":
        """A copy with so many columns. The new ones are taken to have been 0 until now."""
        size, own = self.states + columns, len(self.matrix)
        matrix = np.zeros((size, size, self.matrix.shape[2]))
        matrix[:own, :own] = self.matrix
        return FilterBank(self.model, matrix, self.observed, self.sensitivity)

    def extended(self, count: int) -> "FilterBank":
        """A copy with so many more states, which are exactly 0 and not observed."""
        at, sensitivity = [self.states] * count, self.sensitivity
        matrix = np.insert(np.insert(self.matrix, at, 0.0, 0), at, 0.0, 1)
        if sensitivity is not None:
            sensitivity = np.insert(sensitivity, at, 0.0, 0)
        return FilterBank(self.model, matrix, np.insert(self.observed, at, 0.0), sensitivity)

    def ahead(self, steps: int) -> "FilterBank":
        """The time update over so many steps: A ← FA and P ← FPFᵀ + Q."""
        (transition, spread), states = self.model.over(steps), self.model.states
        matrix, sensitivity = self.matrix.copy(), self.sensitivity
        matrix[:states] = moved = _times(transition, matrix[:states])
        matrix[:, :states] = moved.transpose(1, 0, 2)
        matrix[:states, :states] = _sandwich(moved[:, :states], transition) + spread
        if sensitivity is not None:
            sensitivity = sensitivity.copy()
            sensitivity[:states] = _times(transition, sensitivity[:states])
        return FilterBank(self.model, matrix, self.observed, sensitivity)

    def combine(self, state: int, weights: Mapping[int, float]) -> None:
        """The time update of one state alone: it becomes Σ weight × state."""
        others, factors = list(weights), np.array(list(weights.values()))
        row = np.tensordot(factors, self.matrix[others], 1)
        row[state] = factors.dot(row[others])
        self.matrix[state] = self.matrix[:, state] = row
        if self.sensitivity is not None:
            self.sensitivity[state] = np.tensordot(factors, self.sensitivity[others], 1)

    def replace(self, state: int, row: Array, variance: Array | float) -> None:
        """Give one state a new row, for all members or for each, independent of the others."""
        matrix, states = self.matrix, self.states
        matrix[state, :states] = matrix[:states, state] = 0.0
        matrix[state, states:] = matrix[states:, state] = row.reshape(len(row), -1)
        matrix[state, state] = variance

    def shift(self, state: int, row: Array) -> None:
        """Add a row to one state, for all members or for each."""
        self.matrix[state, self.states :] += row.reshape(len(row), -1)
        self.matrix[self.states :, state] = self.matrix[state, self.states :]

    def inflate(self, state: int, variance: Array | float) -> None:
        """Add to the variance of one state."""
        self.matrix[state, state] += variance

    def discount(self, kept: float, squares: Array | float = 0.0) -> None:
        """W ← kept × W, plus `squares` that tell of the noise alone."""
        self.matrix[self.states :, self.states :] *= kept
        self.matrix[self.states, self.states] -= squares

    def expect(self) -> Expectation:
        """What each member expects of a row now."""
        observed, matrix, states = self.observed, self.matrix, self.states
        projection = observed.dot(matrix[:states].reshape(states, -1))
        projection = projection.reshape(matrix.shape[1:])
        return Expectation(projection, observed.dot(projection[:states]) + self.model.noise)

    def updated(
        self, row: Array, expected: Expectation, weight: Array | float = 1.0
    ) -> "FilterBank":
        """The measurement update. `weight` is the row's weight in the fit of θ.

        With the innovation e = row − hᵀA:  P ← P − PhhᵀP/S,  A ← A + Pheᵀ/S,  W ← W + eeᵀ/S.
        """
        factor, states = expected.projection.copy(), self.states
        factor[states:] -= row[:, None]
        factor /= np.sqrt(expected.variance * (1 + EXCESS))
        step = factor[:, None] * factor
        if isinstance(weight, np.ndarray) or weight != 1:
            step[states:, states:] *= weight
        return FilterBank(self.model, self.matrix - step, self.observed, self.sensitivity)

    def save(self) -> BankState:
        """The upper triangle, h and V."""
        sensitivity = None if self.sensitivity is None else pack(self.sensitivity)
        return [pack(self.matrix[_triangle(len(self.matrix))]), self.observed.tolist(), sensitivity]

    @classmethod
    def load(cls, model: StateSpace, saved: BankState, columns: int) -> "FilterBank":
        """The bank that `save` was called on."""
        (triangle, observed, sensitivity), members = saved, len(model.noise)
        matrix = unpack_symmetric(triangle, len(observed) + columns, members)
        if sensitivity is not None:
            sensitivity = unpack(sensitivity, (len(observed), -1, members))
        return cls(model, matrix, np.array(observed, dtype=float), sensitivity)


def widened(row: Array | list[float], columns: int) -> Array:
    """A row of data, with zeros for the columns that have been added since."""
    return np.asarray(row) if len(row) == columns else np.append(row, np.zeros(columns - len(row)))


def unpack_symmetric(saved: str, size: int, members: int) -> Array:
    """Symmetric matrices, as size × size × members, from their packed upper triangles."""
    (rows, columns), matrix = _triangle(size), np.empty((size, size, members))
    matrix[rows, columns] = matrix[columns, rows] = unpack(saved, (len(rows), members))
    return matrix
