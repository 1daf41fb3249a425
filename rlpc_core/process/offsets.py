"""The effects of what is made: non-threaded control, with variances that are learned.

    reading = … + product + layer + … + what their combination adds

The values measured last are estimated together, with all their covariances. The others wait on a
shelf, so a step costs the same, and a value a few numbers, however many there are.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rlpc_core.estimation.kalman import FilterBank
from rlpc_core.estimation.mixture import Mixture
from rlpc_core.estimation.offsets import FLAT, OffsetFilter
from rlpc_core.process.disturbances import LEVEL
from rlpc_core.process.effect import Effect, Findings, Lesson, Outlook, Suspect
from rlpc_core.process.factors import LARGEST_SPREAD, Factor, Shelved
from rlpc_core.process.jumps import MOST_ODDS, idle_odds
from rlpc_core.runs import Offset, Place
from rlpc_core.signals import Array

MOST_ACTIVE = {True: 64, False: 16}
"""So many values of the main factors are estimated together, and so many combinations."""
FEWEST_PEERS = 8
"""A new value has a forecast with an interval once so many others have shown the spread."""
WANDER, BATCH = 5e-5, 40
"""An offset gains this variance, over σ², in each reading that it sits out, so many at a time."""
BIAS_WEIGHT, BIAS_LIMIT = 0.2, 1.0
"""An EWMA of a value's errors this far from the others', three standard errors, shows a move."""
BETWEEN_TOOLS = 0.25
"""The variance, over σ², by which a product's effect is taken to differ between like tools."""


@dataclass
class Seat:
    """What is kept of a value in the filter, besides its estimate."""

    factor: int
    value: str
    count: int
    """The number of the tool's reading that was its last."""
    uses: float = 0.0
    """Its readings so far."""
    idled: int = 0
    """The readings that it has sat out, and has not yet wandered for."""
    bias: float = 0.0


class Offsets(Effect):
    """Additive effects are known only up to a constant. Priors that shrink them settle it."""

    name = "offsets"

    def __init__(self, factors: list[Factor]) -> None:
        self._factors, self._filter = factors, OffsetFilter()
        self._seats: list[Seat] = []
        self._index: dict[tuple[int, str], int] = {}
        self._count = 0
        self._datum = np.zeros(0)
        """A row that is taken from the offsets and given to the level. A new product moves the
        mean of the products, and must not move the level that maintenance is compared with."""

    def _keys(self, place: Place) -> list[tuple[int, str]]:
        return [(i, factor.value(place)) for i, factor in enumerate(self._factors)]

    def _prior(self, key: tuple[int, str], *, free: bool = False) -> float:
        return FLAT if free else self._factors[key[0]].spread

    def _row(self, key: tuple[int, str], columns: int) -> tuple[Array, float] | None:
        """A known value's offset and, if it is on the shelf, its variance."""
        if (at := self._index.get(key)) is not None:
            return _wide(self._filter.rows[at], columns), 0.0
        if shelved := self._factors[key[0]].shelved(key[1], columns):
            precision = shelved.information + 1 / self._prior(key, free=shelved.prior == FLAT)
            return shelved.row * (
                shelved.information + 1 / shelved.prior
            ) / precision, 1 / precision
        return None

    def _peers(self, factor: int) -> list[Seat]:
        return [seat for seat in self._seats if seat.factor == factor]

    # Looking ahead.

    def enter(self, outlook: Outlook) -> None:
        keys, columns = self._keys(outlook.place), outlook.bank.columns
        offset, variance = -_wide(self._datum, columns), 0.0
        for key in keys:
            factor, peers = self._factors[key[0]], self._peers(key[0])
            if known := self._row(key, columns):
                offset, variance = offset + known[0], variance + known[1]
            else:
                variance += self._prior(key)
                outlook.novel |= factor.main
                outlook.unknown |= factor.main and len(peers) + len(factor.shelf) < FEWEST_PEERS
            if factor.shelf or any(seat.value != key[1] for seat in peers):
                release = partial(self._release, key)
                outlook.suspects += (Suspect(self._odds(key, peers), release),)
        held = [self._index[key] for key in keys if key in self._index]
        outlook.variance = variance + self._filter.leverage(outlook.bank, held)
        outlook.offset = offset if self._count else 0 * offset

    def _odds(self, key: tuple[int, str], peers: list[Seat]) -> float:
        """That a value has jumped. It is certain if its errors have leaned away from its peers'."""
        factor = self._factors[key[0]]
        if (at := self._index.get(key)) is None:
            return MOST_ODDS  # it is new, or has long been idle
        seat = self._seats[at]
        if abs(seat.bias) > BIAS_LIMIT:
            others = [(each.bias, each.uses) for each in peers if each is not seat]
            usual = sum(bias * uses for bias, uses in others) / (sum(u for _, u in others) or 1.0)
            if math.copysign(1.0, seat.bias) * (seat.bias - usual) > BIAS_LIMIT:
                return math.inf
        return idle_odds(self._count - seat.count, factor.hazard)

    # Learning.

    def _seat(self, key: tuple[int, str], bank: FilterBank) -> int:
        """A value's position in the filter, which takes it in if need be."""
        if key not in self._index:
            factor = self._factors[key[0]]
            blank = Shelved(0.0, self._count, 0.0, np.zeros(bank.columns))
            known = factor.shelved(key[1], bank.columns) or blank
            row, _ = self._row(key, bank.columns) or (blank.row, 0.0)
            factor.shelf.pop(key[1], None)
            prior = self._prior(key, free=known.prior == FLAT)
            self._filter.add(bank, row, known.information, prior)
            self._index[key] = len(self._seats)
            self._seats.append(Seat(*key, int(known.last)))
        return self._index[key]

    def _release(self, key: tuple[int, str], outlook: Outlook, variance: float) -> None:
        at, variance = self._seat(key, outlook.bank), min(variance, LARGEST_SPREAD)
        self._filter.jump(outlook.bank, at, variance)
        self._seats[at].bias = 0.0
        outlook.variance = outlook.variance + variance

    def prepare(self, outlook: Outlook, square: float) -> None:
        keys, bank = self._keys(outlook.place), outlook.bank
        new = [key for key in keys if not self._row(key, bank.columns)]
        if not self._count:
            known = [self._row(key, bank.columns) for key in keys]
            self._datum = sum((each[0] for each in known if each), np.zeros(bank.columns))
        elif outlook.unknown:  # the few values so far say little of where the next one may be
            for factor in (self._factors[i] for i, _ in new if self._factors[i].main):
                factor.spread = max(factor.spread, min(square, LARGEST_SPREAD))
        for key in keys:
            seat = self._seats[at := self._seat(key, bank)]
            seat.idled += max(self._count - seat.count - 1, 0)
            if seat.idled >= BATCH:
                self._filter.wander(bank, at, WANDER * seat.idled)
                seat.idled = 0
        for main, most in MOST_ACTIVE.items():
            while len(alike := self._alike(main)) > most:
                idle = [s for s in alike if (s.factor, s.value) not in keys and not self._stays(s)]
                self._shelve(min(idle, key=lambda seat: seat.count), bank)

    def _alike(self, main: bool) -> list[Seat]:
        return [seat for seat in self._seats if self._factors[seat.factor].main == main]

    def _stays(self, seat: Seat) -> bool:
        """Whether a value is never put on the shelf."""
        return False

    def _shelve(self, seat: Seat, bank: FilterBank) -> None:
        at, factor = self._index[seat.factor, seat.value], self._factors[seat.factor]
        if factor.main and factor.shared and not factor.shelf:
            # A shelved offset cannot move with the others, so their common constant must stay put.
            uses = np.array([each.uses * (each.factor == seat.factor) for each in self._seats])
            self._filter.pin(uses / max(uses.sum(), 1.0))
        prior = self._filter.priors.item(at)
        row, information = self._filter.remove(bank, at)
        factor.shelve(seat.value, Shelved(information, seat.count, prior, row))
        del self._seats[at]
        self._reindex()

    def _reindex(self) -> None:
        self._index = {(seat.factor, seat.value): at for at, seat in enumerate(self._seats)}

    def learn(self, outlook: Outlook, lesson: Lesson) -> None:
        held = [self._index[key] for key in self._keys(outlook.place)]
        factors = np.array([seat.factor for seat in self._seats])
        if lesson.knows_noise and not outlook.unknown:
            self._learn_spreads(outlook.mixture, factors)
        priors = self._priors(outlook)
        weights, bank = outlook.mixture.weights, lesson.after
        change = self._filter.update(bank, held, lesson.row, lesson.expected, weights, priors)
        uses = np.array([seat.uses * self._factors[seat.factor].main for seat in self._seats])
        moved = (uses / np.maximum(np.bincount(factors, uses), 1.0)[factors]).dot(change)
        bank.shift(LEVEL, moved)
        self._datum = _wide(self._datum, len(moved)) + moved
        for seat in (self._seats[at] for at in held):
            if self._count - seat.count > 1:  # within a lot, the level takes up a value's error
                seat.bias += BIAS_WEIGHT * (min(max(lesson.z, -4.0), 4.0) - seat.bias)
            seat.count, seat.uses = self._count, seat.uses + 1
        self._count += 1

    def _learn_spreads(self, mixture: Mixture, factors: Array) -> None:
        offsets = self._filter
        squares = np.square(offsets.rows.dot(mixture.contrast(offsets.rows.shape[1])))
        determined = np.clip(1 - offsets.covariance.diagonal() / offsets.priors, 0.0, 1.0)
        counted = np.array([not self._stays(seat) for seat in self._seats])
        for i, factor in enumerate(self._factors):
            if (own := factors == i).sum() > 1:
                own &= counted
                factor.learn_spread(squares[own].sum() / mixture.noise, determined[own].sum())

    def _priors(self, outlook: Outlook) -> Array:
        """Each offset's prior variance."""
        pairs = zip(self._index, (self._filter.priors == FLAT).tolist(), strict=True)
        return np.array([self._prior(key, free=free) for key, free in pairs])

    # For people, and for other tools.

    def explain(self, outlook: Outlook, findings: Findings) -> None:
        """Each value counts from its factor's mean, and what is left over is the tool's level."""
        columns = outlook.bank.columns
        for key in self._keys(outlook.place):
            factor, known = self._factors[key[0]], self._row(key, columns)
            cause = f"{factor.name}={key[1]}" if factor.main else factor.name
            findings.add(cause, outlook.size(known[0]) if known else 0.0)

    def _table(self, factor: int, columns: int) -> tuple[list[str], Array, Array]:
        """A factor's values, their rows, and their variances about the mean of those seated."""
        seats = self._peers(factor)
        at = [self._index[factor, seat.value] for seat in seats]
        covariance = self._filter.covariance[np.ix_(at, at)]
        variances = covariance.diagonal()
        if at:
            variances = np.abs(variances - 2 * covariance.mean(1) + covariance.mean())
        values = [seat.value for seat in seats] + list(self._factors[factor].shelf)
        known = [each for value in values if (each := self._row((factor, value), columns))]
        rows = np.array([row for row, _ in known]).reshape(-1, columns)
        return values, rows, np.append(variances, [variance for _, variance in known[len(at) :]])

    def offsets(self, outlook: Outlook) -> dict[str, dict[str, Offset]]:
        found, columns, mixture = {}, outlook.bank.columns, outlook.mixture
        for i, factor in enumerate(self._factors):
            if factor.main and len((table := self._table(i, columns))[0]):
                sizes, sds = table[1].dot(mixture.contrast(columns)), table[2] * mixture.noise
                offsets = map(Offset, (sizes - sizes.mean()).tolist(), np.sqrt(sds).tolist())
                found[factor.name] = dict(zip(table[0], offsets, strict=True))
        return found

    def knowledge(self, mixture: Mixture, terms: int) -> dict[str, dict[str, list[float]]]:
        found, columns = {}, 1 + len(mixture.coefficients)
        for i, factor in enumerate(self._factors):
            if factor.shared:
                values, rows, variances = self._table(i, columns)
                rows[:, 0] -= rows[:, 1 + terms :].dot(mixture.coefficients[terms:])
                table = np.column_stack([variances + BETWEEN_TOOLS, rows[:, : 1 + terms]])
                found[factor.name] = dict(zip(values, table.tolist(), strict=True))
        return found

    def start_from(self, knowledge: dict[str, dict[str, list[float]]]) -> None:
        for factor in self._factors:
            for value, (variance, *row) in knowledge.get(factor.name, {}).items():
                factor.shelve(value, Shelved(1 / variance, self._count, FLAT, np.array(row)))

    def take_up(self, contexts: list[str], rows: Array, variance: float) -> None:
        """Start from an offset for each whole context, which is split over the factors in turn."""
        places = [Place(0, 0, 1, context, np.zeros(0)) for context in contexts]
        for factor in self._factors:
            values, own = np.unique([factor.value(place) for place in places], return_inverse=True)
            means = np.array([rows[own == i].mean(0) for i in range(len(values))])
            centre = means.mean(0) * factor.main
            self._datum = _wide(self._datum, len(centre)) - centre
            for value, row in zip(values.tolist(), means - centre, strict=True):
                factor.shelve(value, Shelved(1 / variance, 0, FLAT, row))
            rows = rows - means[own]
        self._count = 1

    def save(self) -> dict[str, Any]:
        return {
            "count": self._count,
            "datum": self._datum.tolist(),
            "filter": self._filter.save(),
            "seats": [[*vars(seat).values()] for seat in self._seats],
            "factors": [[factor.spread, dict(factor.shelf)] for factor in self._factors],
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._count, self._datum = int(state["count"]), np.array(state["datum"], dtype=float)
        self._filter.restore(state["filter"])
        self._seats = [Seat(*seat) for seat in state["seats"]]
        for factor, (spread, shelf) in zip(self._factors, state["factors"], strict=True):
            factor.spread, factor.shelf = float(spread), dict(shelf)
        self._reindex()


def _wide(row: Array, columns: int) -> Array:
    return row if len(row) == columns else np.append(row, np.zeros(columns - len(row)))
