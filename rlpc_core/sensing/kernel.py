"""The covariance between two runs' readings: the level's terms, a linear part and a curved part."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rlpc_core.estimation.packing import pack_shaped, unpack_shaped
from rlpc_core.sensing import history as h
from rlpc_core.sensing.levels import Levels, same
from rlpc_core.sensing.relevance import GROUPS
from rlpc_core.signals import Array

FAR = 40.0
"""e⁻⁴⁰ is as good as zero, and smaller numbers are slow to compute with."""


class Points(NamedTuple):
    """Some runs, as a kernel sees them."""

    facts: Array
    columns: Array
    """Bounded and centred."""
    stretched: Array
    """The curved part's columns, and then time, in units of their length scales."""

    def joined(self, more: "Points") -> "Points":
        """These, and then some more."""
        return Points._make(map(np.vstack, zip(self, more, strict=True)))


class Kernel(NamedTuple):
    """All variances are in squares of `levels.unit`."""

    levels: Levels
    variances: dict[str, float]
    bounds: Array
    """For each column: the least value believed, the centre, and the greatest value believed."""
    groups: Array
    """For each of `GROUPS`, the variance of each column's slope, relative to the group's."""
    curved: NDArray[np.intp]
    """The columns of the curved part."""
    stretch: Array
    """For those and for time, one over the length scale. Empty if there is no curved part."""

    def points(self, facts: Array, columns: NDArray[Any]) -> Points:
        """Rows of the history's two tables."""
        low, centre, high = self.bounds
        placed = np.clip(columns[:, : len(centre)], low, high) - centre
        axes = np.column_stack([placed[:, self.curved], self.levels.times(facts)])
        return Points(facts, placed, axes[:, : len(self.stretch)] * self.stretch)

    def slopes(self) -> Array:
        """The variance of each column's slope."""
        slopes: Array = np.array([self.variances[name] for name in GROUPS]) @ self.groups
        return slopes

    def terms(self, first: Points, second: Points) -> dict[str, Array]:
        """Each term that has a variance, but for the noise and the linear part."""
        terms = self.levels.terms(first.facts, second.facts)
        if len(self.stretch):
            terms |= curves(distances(first.stretched, second.stretched))
            if self.levels.labels:
                terms["own curve"] = terms["curve"] * same(first.facts, second.facts, h.CONTEXT)
        return terms

    def total(self, first: Points, second: Points, terms: dict[str, Array]) -> Array:
        """The covariance without the noise, given the `terms`."""
        total = self.levels.fixed(first.facts, second.facts)
        total += (first.columns * self.slopes()) @ second.columns.T
        for name, term in terms.items():
            total += self.variances[name] * term
        return total

    def noise(self, points: Points) -> Array:
        """Each reading's own variance."""
        return self.variances["noise"] + points.facts[:, h.NOISE] / self.levels.unit**2

    def values(self, points: Points) -> Array:
        """The readings, in the kernel's units."""
        return (points.facts[:, h.VALUE] - self.levels.mean) / self.levels.unit

    def save(self) -> list[Any]:
        """As JSON data."""
        return [list(self.levels), dict(self.variances), *map(pack_shaped, self[2:])]

    @classmethod
    def restored(cls, state: list[Any]) -> "Kernel":
        """What `save` was given."""
        return cls(Levels(*state[0]), dict(state[1]), *map(unpack_shaped, state[2:]))


def distances(first: Array, second: Array) -> Array:
    """Between the rows of two tables."""
    squares = (first**2).sum(1)[:, None] + (second**2).sum(1) - 2 * first @ second.T
    apart: Array = np.sqrt(np.maximum(squares, 0))
    return apart


def curves(apart: Array) -> dict[str, Array]:
    """Two shapes over the same distance: Matérn's of order 3/2, and the smoother Gaussian."""
    rough = (1 + apart) * np.exp(-np.minimum(apart, FAR))
    return {"curve": rough, "smooth curve": np.exp(-np.minimum(apart**2 / 2, FAR))}
