"""How far each column usually moves from one run to the next, and so what a wild move is."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rlpc_core.signals import Array

LIMIT = 6.5
"""A move is wild beyond so many of its usual σ. For white noise that is 9 σ of the noise."""
FIRST, MEMORY = 6, 150
"""A column is judged after so many moves, against about so many."""
LONGEST_GAP = 3
"""A gap widens the limit as for a walk, but only up to so many runs, or it would hide any jump."""
UNFORESEEN = 100.0
"""At this leverage the recipe has moved as it never did, and any move may have followed it."""
PRECISION = 1e-6
"""A move below this share of a value is rounding."""


class Usual(NamedTuple):
    """For each column."""

    variances: Array
    """Of a move within a context, and of one at a change of context."""
    counts: Array
    gap: Array
    """Runs for which it has been missing."""
    finest: Array
    """The smallest move seen, which for a coarse sensor is one step of its scale."""

    def limits(self, changed: bool, values: Array, leverage: float) -> Array:
        """The largest move that is not wild. It is wider while few moves are known."""
        variance, count = self.variances[int(changed)], self.counts[int(changed)]
        sd = np.sqrt(variance * self._widening(leverage))
        limit = np.maximum(LIMIT * (1 + 8 / np.maximum(count, 1) ** 1.2) * sd, 1.5 * self.finest)
        judged = (count >= FIRST) & (leverage < UNFORESEEN)
        return np.where(judged, np.maximum(limit, PRECISION * np.abs(values)), np.inf)

    def after(
        self,
        changed: bool,
        moves: Array,
        limits: Array,
        leverage: float,
        missing: NDArray[np.bool_],
    ) -> "Usual":
        """With the moves that are not NaN counted. A wild one counts as if it were at the limit."""
        variances, counts, kind = self.variances.copy(), self.counts.copy(), int(changed)
        weights = np.isfinite(moves) / (1 + leverage)
        sizes = np.nan_to_num(np.minimum(np.abs(moves), limits))
        counts[kind] = np.minimum(counts[kind] + weights, MEMORY)
        shares = weights / np.maximum(counts[kind], 1e-9)
        variances[kind] += shares * (sizes**2 / self._widening(leverage) - variances[kind])
        return Usual(variances, counts, (self.gap + 1) * missing, self.finest)

    def stepped(self, moves: Array, values: Array) -> "Usual":
        """With `finest` brought up to date."""
        sizes = np.abs(moves)
        finer = (sizes > PRECISION * np.abs(values)) & ((self.finest == 0) | (sizes < self.finest))
        return self._replace(finest=np.where(finer, sizes, self.finest))

    def _widening(self, leverage: float) -> Array:
        widening: Array = (1 + leverage) * (1 + np.minimum(self.gap, LONGEST_GAP))
        return widening
