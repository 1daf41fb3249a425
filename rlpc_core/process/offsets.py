"""The effects of what is made: non-threaded control, with variances that are learned.

reading = … + product + layer + … + what their combination adds
"""

import math
from functools import partial
from typing import Any

import numpy as np

from rlpc_core.estimation.kalman import widened
from rlpc_core.estimation.mixture import Mixture
from rlpc_core.estimation.offsets import FLAT
from rlpc_core.process.disturbances import LEVEL
from rlpc_core.process.effect import Effect, Findings, Lesson, Outlook, Suspect
from rlpc_core.process.factors import LARGEST_SPREAD, Factor
from rlpc_core.process.jumps import MOST_ODDS, idle_odds
from rlpc_core.process.roster import Key, Roster
from rlpc_core.runs import Offset, Place
from rlpc_core.signals import Array

FEWEST_PEERS = 8
"""A new value has a forecast with an interval once so many others have shown the spread."""
STRAY = 9.0
"""A value that has jumped counts for no more than this many times its factor's spread."""
WANDER, BATCH = 5e-5, 40
"""An offset gains this variance, over σ², in each reading that it sits out, so many at a time."""
BIAS_WEIGHT, BIAS_LIMIT = 0.2, 1.0
"""An EWMA of a value's errors this far from the others', three standard errors, shows a move."""
BETWEEN_TOOLS = 0.25
"""The variance, over σ², by which a product's effect is taken to differ between like tools."""


class Offsets(Effect):
    """Additive effects are known only up to a constant. Priors that shrink them settle it."""

    name = "offsets"

    def __init__(self, factors: list[Factor]) -> None:
        self._factors, self._roster = factors, Roster(factors)
        self._count = 0
        self._first: list[str] = []  # the values of the first reading
        self._datum = np.zeros(0)
        """A row that is taken from the offsets and given to the level. A new product moves the
        mean of the products, and must not move the level that maintenance is compared with."""

    def _keys(self, place: Place) -> list[Key]:
        return [(i, factor.value(place)) for i, factor in enumerate(self._factors)]

    # Looking ahead.

    def enter(self, outlook: Outlook) -> None:
        roster, keys, columns = self._roster, self._keys(outlook.place), outlook.bank.columns
        offset, variance = -widened(self._datum, columns), 0.0
        for key, factor in zip(keys, self._factors, strict=True):
            if known := roster.row(key, columns):
                offset, variance = offset + known[0], variance + known[1]
            else:
                variance += factor.prior(key[1])
                outlook.novel |= factor.main
                outlook.new_combination |= not factor.main
                outlook.unknown |= factor.main and roster.count(key[0]) < FEWEST_PEERS
            if roster.count(key[0]) > bool(known):
                outlook.suspects += (Suspect(self._odds(key), partial(self._release, key)),)
        held = [roster.index[key] for key in keys if key in roster.index]
        outlook.variance = variance + roster.filter.leverage(outlook.bank, held)
        outlook.offset = offset if self._count else 0 * offset

    def _odds(self, key: Key) -> float:
        """That a value has jumped. It is certain if its errors have leaned away from its peers'."""
        if (at := self._roster.index.get(key)) is None:
            return MOST_ODDS  # it is new, or has long been idle
        seat = self._roster.seats[at]
        if abs(seat.bias) > BIAS_LIMIT:
            others = [each for each in self._roster.peers(key[0]) if each is not seat]
            usual = sum(s.bias * s.uses for s in others) / (sum(s.uses for s in others) or 1.0)
            if math.copysign(1.0, seat.bias) * (seat.bias - usual) > BIAS_LIMIT:
                return math.inf
        return idle_odds(self._count - seat.last, self._factors[key[0]].hazard)

    # Learning.

    def _release(self, key: Key, outlook: Outlook, variance: float) -> None:
        roster, variance = self._roster, min(variance, LARGEST_SPREAD)
        at = roster.seat(key, outlook.bank, self._count)
        roster.filter.jump(outlook.bank, at, variance)
        roster.seats[at].bias = 0.0
        outlook.variance = outlook.variance + variance

    def prepare(self, outlook: Outlook, square: float) -> None:
        roster, keys, bank = self._roster, self._keys(outlook.place), outlook.bank
        for key, factor in zip(keys, self._factors, strict=True):
            if known := roster.row(key, bank.columns):
                if not self._count:  # a like tool's offset must not move the first level either
                    self._datum = widened(self._datum, bank.columns) + known[0]
            elif outlook.unknown and factor.main:  # a few values say little of the next one
                factor.spread = max(factor.spread, min(square, LARGEST_SPREAD))
            seat = roster.seats[at := roster.seat(key, bank, self._count)]
            seat.idled += max(self._count - seat.last - 1, 0)
            if seat.idled >= BATCH:
                roster.filter.wander(bank, at, WANDER * seat.idled)
                seat.idled = 0
        roster.make_room(bank, keys)
        self._first = self._first or [value for _, value in keys]

    def learn(self, outlook: Outlook, lesson: Lesson) -> None:
        roster, (row, expected, bank, *_) = self._roster, lesson
        held = [roster.index[key] for key in self._keys(outlook.place)]
        factors = np.array([seat.factor for seat in roster.seats])
        if lesson.knows_noise and not outlook.unknown:
            self._learn_spreads(outlook.mixture, factors)
        weights, priors = outlook.mixture.weights, self._priors(outlook)
        change = roster.filter.update(bank, held, row, expected, weights, priors)
        uses = np.array([seat.uses * self._factors[seat.factor].main for seat in roster.seats])
        moved = (uses / np.maximum(np.bincount(factors, uses), 1.0)[factors]).dot(change)
        bank.shift(LEVEL, moved)
        self._datum = widened(self._datum, len(moved)) + moved
        for seat in (roster.seats[at] for at in held):
            # Within a lot, the level takes up a value's error.
            if self._count - seat.last > 1 and not lesson.jumped:
                seat.bias += BIAS_WEIGHT * (min(max(lesson.z, -4.0), 4.0) - seat.bias)
            seat.last, seat.uses = self._count, seat.uses + 1
        self._count += 1

    def _learn_spreads(self, mixture: Mixture, factors: Array) -> None:
        offsets = self._roster.filter
        sizes = offsets.rows.dot(mixture.contrast(offsets.rows.shape[1]))
        determined = np.clip(1 - offsets.covariance.diagonal() / offsets.priors, 0.0, 1.0)
        for i, factor in enumerate(self._factors):
            if (own := factors == i).sum() > 1:
                most = np.where(offsets.priors[own] == FLAT, STRAY * factor.spread, math.inf)
                squares = np.minimum(np.square(sizes[own]) / mixture.noise, most)
                factor.learn_spread(squares.sum(), determined[own].sum())

    def _priors(self, outlook: Outlook) -> Array:
        return self._roster.priors()

    # For people, and for other tools.

    def explain(self, outlook: Outlook, findings: Findings) -> None:
        for key, factor in zip(self._keys(outlook.place), self._factors, strict=True):
            known = self._roster.row(key, outlook.bank.columns)
            cause = f"{factor.name}={key[1]}" if factor.main else factor.name
            findings.add(cause, outlook.size(known[0]) if known else 0.0)
        for key in enumerate(self._first):
            if known := self._roster.row(key, outlook.bank.columns):
                findings.first += outlook.size(known[0])

    def offsets(self, outlook: Outlook) -> dict[str, dict[str, Offset]]:
        found, columns, mixture = {}, outlook.bank.columns, outlook.mixture
        for i, factor in enumerate(self._factors):
            if factor.main and self._roster.count(i):
                values, rows, variances = self._roster.table(i, columns)
                sizes, sds = rows.dot(mixture.contrast(columns)), np.sqrt(variances * mixture.noise)
                offsets = map(Offset, (sizes - sizes.mean()).tolist(), sds.tolist())
                found[factor.name] = dict(zip(values, offsets, strict=True))
        return found

    def knowledge(self, mixture: Mixture, terms: int) -> dict[str, dict[str, list[float]]]:
        found, columns = {}, 1 + len(mixture.coefficients)
        for i, factor in enumerate(self._factors):
            if factor.shared:
                values, rows, variances = self._roster.table(i, columns)
                rows[:, 0] -= rows[:, 1 + terms :].dot(mixture.coefficients[terms:])
                table = np.column_stack([variances + BETWEEN_TOOLS, rows[:, : 1 + terms]])
                found[factor.name] = dict(zip(values, table.tolist(), strict=True))
        return found

    def start_from(self, knowledge: dict[str, dict[str, list[float]]]) -> None:
        for i, factor in enumerate(self._factors):
            for value, (variance, *row) in knowledge.get(factor.name, {}).items():
                if factor.shared:
                    self._roster.admit((i, value), np.array(row), variance)

    def take_up(self, contexts: list[str], rows: Array, variance: float) -> None:
        """Start from an offset for each whole context, which is split over the factors in turn."""
        places = [Place(0, 0, 1, context, np.zeros(0)) for context in contexts]
        for i, factor in enumerate(self._factors):
            values, own = np.unique([factor.value(place) for place in places], return_inverse=True)
            means = np.array([rows[own == each].mean(0) for each in range(len(values))])
            centre = means.mean(0) * factor.main
            self._datum = widened(self._datum, len(centre)) - centre
            for value, row in zip(values.tolist(), means - centre, strict=True):
                self._roster.admit((i, value), row, variance)
            rows = rows - means[own]
        self._count, self._first = 1, [value for _, value in self._keys(places[0])]

    def save(self) -> dict[str, Any]:
        own = {"count": self._count, "first": list(self._first), "datum": self._datum.tolist()}
        return own | self._roster.save()

    def restore(self, state: dict[str, Any]) -> None:
        self._count, self._datum = int(state["count"]), np.array(state["datum"], dtype=float)
        self._first = list(state["first"])
        self._roster.restore(state)
