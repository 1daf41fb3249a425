"""The effect of the gauge: an offset for each, counted from the reference.

The reference has an offset too. It is pinned at 0, unless the other gauges show that it has jumped:
the wafers are then no different, and following it would harm them.
"""

import math
from operator import attrgetter
from typing import Any

from rlpc_core.estimation.offsets import FLAT
from rlpc_core.process.disturbances import LEVEL
from rlpc_core.process.effect import Findings, Lesson, Outlook
from rlpc_core.process.factors import LARGEST_SPREAD, PINNED, Factor
from rlpc_core.process.offsets import Offsets
from rlpc_core.process.roster import Key
from rlpc_core.runs import Offset, Place
from rlpc_core.signals import Array

GAUGE = "gauge"
CLEAR, LEAST = 3.5, 1.5
"""A gauge is named for a change of so many standard errors, which is at least so many σ."""
UNREFUTED = 4
"""A gauge that is taken to have jumped is named after so many readings, even if no other gauge has
measured since."""
ODD = 3.3
"""An error of so many standard deviations, or two in a row that add up to as many, may be a jump
that the level is about to follow. The gauge in use is then no longer taken to be beyond doubt."""
HEARSAY, LEAST_SHIFT = 2.5, 2.0
"""Once another gauge has had its say, the reference is pinned again unless it is off by so many
standard errors, and so many σ. A scale that noise had moved would never come back."""
SETTLED = 0.3
"""With less variance than this, over σ², a change that is not clear was no jump."""


class GaugedOffsets(Offsets):
    """The offsets of the contexts and of the gauges, which only together can be told apart."""

    def __init__(self, factors: list[Factor], reference: str) -> None:
        gauges = Factor(GAUGE, attrgetter("gauge"), hazard=1.0, shared=False, pinned=reference)
        super().__init__([*factors, gauges])
        self._gauges, self._reference = len(factors), (len(factors), reference)
        self._last = reference
        self._watched: dict[
            str, list[float]
        ] = {}  # gauge → its readings since, and its offset before
        self._jumped: list[tuple[str, float]] = []
        self._answered = False  # whether another gauge has read since the reference was let go
        self._errors = [0.0, 0.0]  # the last two of the last gauge, in standard deviations

    def _keys(self, place: Place) -> list[Key]:
        """A forecast for no gauge is as sure as one for the gauge that measured last."""
        return super()._keys(place if place.gauge else place._replace(gauge=self._last))

    def enter(self, outlook: Outlook) -> None:
        super().enter(outlook)
        own = self._roster.row((self._gauges, self._last), outlook.bank.columns)
        if own and outlook.offset is not None and not outlook.place.gauge:
            outlook.offset = outlook.offset - own[0]

    def _release(self, key: Key, outlook: Outlook, variance: float) -> None:
        if key[0] == self._gauges and self._roster.row(key, outlook.bank.columns):
            self._watch(key, outlook)
        elif key == self._reference:  # at its first reading, it is the others that are off
            key = (self._gauges, self._last)
        super()._release(key, outlook, variance)

    def _watch(self, key: Key, outlook: Outlook) -> None:
        """A known gauge is about to be let go."""
        if known := self._roster.row(key, outlook.bank.columns):
            self._watched.setdefault(key[1], [0.0, outlook.size(known[0])])
        self._answered &= key != self._reference

    def prepare(self, outlook: Outlook, square: float) -> None:
        roster, (before, latest) = self._roster, self._errors
        if max(abs(latest), abs(before + latest) / math.sqrt(2)) > ODD:
            at = roster.index.get(key := (self._gauges, self._last))
            if at is not None and roster.count(self._gauges) > 1:
                self._watch(key, outlook)
                variance = min(max(latest**2, (before + latest) ** 2), LARGEST_SPREAD)
                roster.filter.exchange(outlook.bank, at, LEVEL, variance)
        super().prepare(outlook, square)

    def _priors(self, outlook: Outlook) -> Array:
        priors, at = super()._priors(outlook), self._roster.index.get(self._reference)
        if at is not None and priors[at] == FLAT:
            size, variance = self._belief(outlook, at)
            unproved = abs(size) < max(HEARSAY * math.sqrt(variance), LEAST_SHIFT)
            if unproved and (self._answered or variance < 1):
                priors[at] = PINNED
        return priors

    def _belief(self, outlook: Outlook, at: int) -> tuple[float, float]:
        """An offset and its variance, in σ."""
        size = outlook.size(self._roster.filter.rows[at]) / math.sqrt(outlook.mixture.noise)
        return size, abs(self._roster.filter.covariance.item(at, at))

    def learn(self, outlook: Outlook, lesson: Lesson) -> None:
        super().learn(outlook, lesson)
        self._errors = [self._errors[1] * (outlook.place.gauge == self._last), lesson.z]
        self._last, self._jumped = outlook.place.gauge, []
        self._answered |= self._last != self._reference[1]
        for gauge, (readings, before) in list(self._watched.items()):
            del self._watched[gauge]
            if (at := self._roster.index.get((self._gauges, gauge))) is None:
                continue
            (size, variance), readings = self._belief(outlook, at), readings + (gauge == self._last)
            change = size - before / math.sqrt(outlook.mixture.noise)
            sd = math.sqrt(min(variance, 1.0) if readings >= UNREFUTED else variance)
            if abs(change) > max(CLEAR * sd, LEAST):
                self._jumped.append((gauge, change))
            elif variance > SETTLED:
                self._watched[gauge] = [readings, before]

    def jumped_gauges(self) -> list[tuple[str, float]]:
        return self._jumped

    def explain(self, outlook: Outlook, findings: Findings) -> None:
        super().explain(outlook, findings)
        if not outlook.place.gauge:
            del findings.causes[f"{GAUGE}={self._last}"]

    def offsets(self, outlook: Outlook) -> dict[str, dict[str, Offset]]:
        found, sd = super().offsets(outlook), math.sqrt(outlook.mixture.noise)
        for seat in self._roster.peers(self._gauges):
            size, variance = self._belief(outlook, self._roster.index[seat.factor, seat.value])
            found[GAUGE][seat.value] = Offset(size * sd, math.sqrt(variance) * sd)
        return found

    def save(self) -> dict[str, Any]:
        watched = {gauge: list(case) for gauge, case in self._watched.items()}
        own = {"last": self._last, "errors": [*self._errors], "answered": self._answered}
        return super().save() | own | {"watched": watched}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._last, self._jumped = str(state["last"]), []
        self._errors, self._answered = [*state["errors"]], bool(state["answered"])
        self._watched = {gauge: list(case) for gauge, case in state["watched"].items()}
