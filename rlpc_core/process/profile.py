"""A profile of many sites, as a few modes that the recipe can move and a remainder that it cannot.

    sites = basis · modes + remainder

The first mode is the mean, and the others span the gain. Each mode gets a whole model, so a step
costs as much as the recipe has inputs, however many sites there are. The remainder hardly bears on
the recipe, and an EWMA forecasts it.
"""

import math
from typing import Any

import numpy as np

from rlpc_core.estimation.packing import pack, unpack
from rlpc_core.estimation.regression import TINY
from rlpc_core.recent import remember
from rlpc_core.runs import Place
from rlpc_core.signals import Array

MOST_MODES, WEAKEST = 8, 0.02
"""At most so many modes, and none that is weaker than this part of the strongest."""
WEIGHT = 0.15
"""Of the remainder's EWMA."""
MOST_THREADS = 64
"""The remainders of so many contexts are kept. Another starts from that of the tool."""
FORGETTING, NOISE_FORGETTING = 0.997, 0.98
"""The remainder's gain remembers about 300 readings, and its noise 50."""
SHAPE_ERROR = 0.15
"""The standard deviation of an assumed slope at one site, over that input's typical slope."""
TELLING = 2.0
"""Once a gain is assumed, only a move worth so many σ corrects it. Smaller ones follow drift."""
MOVED = 9.0
"""A remainder whose errors have this many times their usual variance has moved: it starts again."""
GAP_RIDGE = 0.05
"""Failed sites are filled in by the modes, but not by one that the other sites hardly show."""


def modes_of(gain: Array) -> Array:
    """Sites × modes, orthogonal and each with a mean square of 1, for a gain in like units."""
    sites = len(gain)
    axes, strengths, _ = np.linalg.svd(gain - gain.mean(0), full_matrices=False)
    kept = axes[:, strengths > WEAKEST * np.linalg.norm(gain, 2) + TINY][:, : MOST_MODES - 1]
    return np.ascontiguousarray(np.column_stack([np.ones(sites), kept * math.sqrt(sites)]))


class Remainder:
    """Tracks whole profiles and their gain, in rows [sites…, terms…], less the modes."""

    def __init__(self, sites: int, sizes: Array) -> None:
        self._sites, self._sizes = sites, sizes
        self.basis = np.ones((sites, 1))
        self.assumed: Array | None = None
        """The rough gain, as sites × terms."""
        self._threads: dict[str, tuple[float, int, Array]] = {}  # readings, epoch, row
        self._products = np.zeros((len(sizes), sites + len(sizes)))
        self._squares = np.zeros((3, 1 + sites))
        """Counts and sums of squares: of usual errors, of errors after a gap, and of changes."""
        self._fit()

    def assume(self, gain: Array, *, rebase: bool) -> None:
        """Take this as the rough gain and, if told to, choose the modes for it."""
        self.assumed = gain
        self.basis = modes_of(gain * self._sizes) if rebase else self.basis
        self._fit()

    def modes(self, sites: Array) -> Array:
        """The modes of a profile, or of each column of a gain."""
        return np.asarray(self.basis.T.dot(sites) / self._sites)

    def _rest(self, sites: Array) -> Array:
        return np.asarray(sites - self.basis.dot(self.modes(sites)))

    def _fit(self) -> None:
        count, squares = self._squares.item(0), self._squares[0, 1:]
        self.noise = np.full(self._sites, math.nan)
        """The variance of each site's remainder."""
        if count >= 1:
            self.noise = (squares + squares.mean()) / (2 * count) + TINY
        cross, gram = self._products[:, : self._sites], self._products[:, self._sites :]
        ridge = 1e-10 * self._sizes**2 + 1e-11 * gram.diagonal()
        if self.assumed is not None:
            typical = np.square(self.assumed * self._sizes).mean(0)
            spread = SHAPE_ERROR**2 * (typical + 0.1 * typical.mean()) / self._sizes**2 + TINY
            ridge += (self.noise.mean() if count >= 1 else spread.dot(self._sizes**2)) / spread
            cross = cross + ridge[:, None] * self.assumed.T
        self.inverse = np.linalg.inv(gram + np.diag(ridge))
        """The covariance of one site's slopes, over its noise."""
        self.slopes = self._rest(self.inverse.dot(cross).T)

    def _thread(self, place: Place) -> tuple[float, bool, Array]:
        """The readings behind the row to forecast from, whether that is stale, and the row."""
        if own := self._threads.get(_key(place)):
            return own[0], own[1] != place.epoch, own[2]
        return 0.0, True, self._threads[""][2]

    def forecast(self, terms: Array, place: Place) -> tuple[Array, Array]:
        """The remainder, and the variance of a reading about it. It needs one reading first."""
        count, fresh, row = self._thread(place)
        moved = terms - row[self._sites :]
        variance = self.noise * (1 + 1 / max(count, 1) + abs(moved.dot(self.inverse).dot(moved)))
        if fresh:
            times, squares = self._squares[1, 0], self._squares[1, 1:]
            variance = np.maximum(variance, squares / times if times > 2 else math.nan)
        return self._rest(row[: self._sites]) + self.slopes.dot(moved), variance

    def complete(self, sites: Array, expected: Array | None) -> Array:
        """A profile with each failed site as forecast, corrected by what the others show."""
        gaps = np.isnan(sites)
        if not gaps.any():
            return sites
        if expected is None:
            return np.where(gaps, sites[~gaps].mean(), sites)
        seen, errors = self.basis[~gaps], (sites - expected)[~gaps]
        ridge = np.diag([0.0, *[GAP_RIDGE * self._sites / len(seen.T)] * (len(seen.T) - 1)])
        modes = np.linalg.solve(seen.T.dot(seen) + ridge, seen.T.dot(errors))
        return np.where(gaps, expected + self.basis.dot(modes), sites)

    def learn(self, sites: Array, terms: Array, place: Place) -> None:
        """Count a complete profile."""
        row, count = np.append(sites, terms), 0.0
        if self._threads:
            count, fresh, level = self._thread(place)
            if self._count(row - level, count, fresh=fresh):
                count = 0.0
        for key, own in (("", self._threads.get("", (0.0,))[0]), (_key(place), count)):
            level = self._threads.get(key, (0.0, 0, row))[2]
            weight = max(1 / (own + 1), WEIGHT)
            thread = 1 / weight, place.epoch, level + weight * (row - level)
            remember(self._threads, key, thread, MOST_THREADS)
        self._fit()

    def _count(self, change: Array, readings: float, *, fresh: bool) -> bool:
        """Learn from a row less its thread's. True if the thread is to start again."""
        sites, moved, noise = change[: self._sites], change[self._sites :], self.noise.mean()
        own = 1 + 1 / max(readings, 1)
        squares = np.square(self._rest(sites) - self.slopes.dot(moved))
        spread = own + abs(moved.dot(self.inverse).dot(moved))
        jumped = self._squares[0, 0] > 5 and squares.mean() > MOVED * noise * spread
        self._squares *= NOISE_FORGETTING
        self._squares[2] += np.append(1.0, np.square(sites))
        if fresh:
            self._squares[1] += np.append(1.0, squares)
        elif spread < 1e3:
            self._squares[0] += np.append(
                1.0, squares / spread if not jumped else self.noise * MOVED
            )
        effect = math.inf if self.assumed is None else np.square(self.assumed.dot(moved)).mean()
        self._products *= FORGETTING
        if not (fresh or jumped or effect < TELLING**2 * noise):
            self._products += moved[:, None] * change / own
        return bool(jumped)

    def scatter(self) -> float:
        """An upper bound on how far any site has varied."""
        return math.sqrt(self._squares[2, 1:].max())

    def save(self) -> dict[str, Any]:
        """A copy of all that was learned."""
        return {
            "basis": pack(self.basis),
            "assumed": None if self.assumed is None else pack(self.assumed),
            "threads": {
                key: [n, epoch, pack(row)] for key, (n, epoch, row) in self._threads.items()
            },
            "products": pack(self._products),
            "squares": pack(self._squares),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Take up what `save` gave."""
        sites, terms = self._sites, len(self._sizes)
        self.basis = unpack(state["basis"], (sites, -1))
        self.assumed = state["assumed"] and unpack(state["assumed"], (sites, terms))
        self._threads = {
            key: (count, epoch, unpack(row, (sites + terms,)))
            for key, (count, epoch, row) in state["threads"].items()
        }
        self._products = unpack(state["products"], self._products.shape)
        self._squares = unpack(state["squares"], self._squares.shape)
        self._fit()


def _key(place: Place) -> str:
    """Gauges differ in their maps of a wafer, too."""
    return f"{place.context} {place.gauge}"
