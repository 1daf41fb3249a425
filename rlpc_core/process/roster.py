"""Where each value's offset is kept: in the filter, or on its factor's shelf.

The values measured last are estimated together, with all their covariances. The others wait on the
shelf, so a step costs the same, and a value a few numbers, however many there are.
"""

from collections import Counter
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, TypeAlias

import numpy as np

from rlpc_core.estimation.kalman import FilterBank, widened
from rlpc_core.estimation.offsets import FLAT, OffsetFilter
from rlpc_core.process.factors import Factor, Shelved
from rlpc_core.signals import Array

Key: TypeAlias = tuple[int, str]
"""A factor's position, and one of its values."""

MOST_SEATED = {True: 64, False: 32}
"""So many values of the main factors are estimated together, and so many combinations."""


@dataclass
class Seat:
    """What is kept of a value in the filter, besides its estimate."""

    factor: int
    value: str
    last: int
    """The number of the tool's reading that was its last."""
    uses: float = 0.0
    """Its readings since it was seated."""
    idled: int = 0
    """The readings that it has sat out, and has not yet wandered for."""
    bias: float = 0.0
    """An EWMA of its errors, in standard deviations."""


class Roster:
    """`seats` follows the order of the filter's offsets, and `index` leads from a key to both."""

    def __init__(self, factors: list[Factor]) -> None:
        self.factors, self.filter = factors, OffsetFilter()
        self.seats: list[Seat] = []
        self._reindex()

    def _reindex(self) -> None:
        self.index = {(seat.factor, seat.value): at for at, seat in enumerate(self.seats)}
        self._seated = Counter(seat.factor for seat in self.seats)

    def count(self, factor: int) -> int:
        """How many values of a factor are known."""
        return self._seated[factor] + len(self.factors[factor].shelf)

    def peers(self, factor: int) -> list[Seat]:
        """Those of them that are in the filter."""
        return [seat for seat in self.seats if seat.factor == factor]

    def row(self, key: Key, columns: int) -> tuple[Array, float] | None:
        """A known value's offset and, if it is on the shelf, its variance over σ²."""
        if (at := self.index.get(key)) is not None:
            return widened(self.filter.rows[at], columns), 0.0
        if (shelved := self.factors[key[0]].shelved(key[1])) is None:
            return None
        information, _, prior, row = shelved
        variance = 1 / (information + 1 / self.factors[key[0]].prior(key[1], prior))
        return widened(row * (information + 1 / prior) * variance, columns), variance

    def priors(self) -> Array:
        """The prior variance that each seated offset is to have now."""
        pairs = zip(self.seats, self.filter.priors.tolist(), strict=True)
        return np.array([self.factors[seat.factor].prior(seat.value, old) for seat, old in pairs])

    def seat(self, key: Key, bank: FilterBank, now: int) -> int:
        """A value's position in the filter, which takes it in if need be."""
        if key not in self.index:
            factor, blank = self.factors[key[0]], np.zeros(bank.columns)
            known = factor.shelved(key[1]) or Shelved(0.0, now, 0.0, blank)
            row, _ = self.row(key, bank.columns) or (blank, 0.0)
            factor.shelf.pop(key[1], None)
            self.filter.add(bank, row, known.information, factor.prior(key[1], known.prior))
            self.index[key] = len(self.seats)
            self.seats.append(Seat(*key, int(known.last)))
            self._seated[key[0]] += 1
        return self.index[key]

    def make_room(self, bank: FilterBank, kept: list[Key]) -> None:
        """Shelve the values that have been idle longest, while too many are seated."""
        kept = [*kept, *((i, factor.pinned or "") for i, factor in enumerate(self.factors))]
        for main, most in MOST_SEATED.items():
            alike = {i for i, factor in enumerate(self.factors) if factor.main == main}
            while sum(self._seated[i] for i in alike) > most:
                seats = sorted(self.seats, key=attrgetter("last"))
                keys = ((seat.factor, seat.value) for seat in seats if seat.factor in alike)
                self._shelve(next(key for key in keys if key not in kept), bank)

    def _shelve(self, key: Key, bank: FilterBank) -> None:
        at, factor = self.index[key], self.factors[key[0]]
        if factor.main and factor.pinned is None and not factor.shelf:
            # A shelved offset cannot move with the others, so their common constant must stay put.
            uses = np.array([seat.uses * (seat.factor == key[0]) for seat in self.seats])
            self.filter.pin(uses / max(uses.sum(), 1.0))
        prior = self.filter.priors.item(at)
        row, information = self.filter.remove(bank, at)
        factor.shelve(key[1], Shelved(information, self.seats.pop(at).last, prior, row))
        self._seated[key[0]] -= 1
        del self.index[key]
        self.index = dict(zip(self.index, range(len(self.seats)), strict=True))

    def admit(self, key: Key, row: Array, variance: float) -> None:
        """Know an offset from elsewhere. It is not shrunk."""
        self.factors[key[0]].shelve(key[1], Shelved(1 / variance, 0, FLAT, row))

    def table(self, factor: int, columns: int) -> tuple[list[str], Array, Array]:
        """A factor's values, their rows, and their variances about the mean of those seated."""
        seated = [seat.value for seat in self.peers(factor)]
        at = [self.index[factor, value] for value in seated]
        covariance = self.filter.covariance[np.ix_(at, at)]
        variances = covariance.diagonal()
        if at:
            variances = np.abs(variances - 2 * covariance.mean(1) + covariance.mean())
        values = seated + list(self.factors[factor].shelf)
        known = [each for value in values if (each := self.row((factor, value), columns))]
        rows = np.array([row for row, _ in known]).reshape(-1, columns)
        return values, rows, np.append(variances, [variance for _, variance in known[len(at) :]])

    def save(self) -> dict[str, Any]:
        """A copy of all that was learned, as JSON data."""
        return {
            "filter": self.filter.save(),
            "seats": [[*vars(seat).values()] for seat in self.seats],
            "factors": [[factor.spread, dict(factor.shelf)] for factor in self.factors],
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Take up what `save` gave."""
        self.filter.restore(state["filter"])
        self.seats = [Seat(*seat) for seat in state["seats"]]
        for factor, (spread, shelf) in zip(self.factors, state["factors"], strict=True):
            factor.spread, factor.shelf = float(spread), dict(shelf)
        self._reindex()
