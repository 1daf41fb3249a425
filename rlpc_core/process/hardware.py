"""The effect of the hardware: each chamber or head has a base, a level and a slope of its own.

    reading = … + base + level        level ← level + slope + wander, in each run on that part

A clean takes the level to ρ × level, give or take a scatter, and both are learned from past cleans.
Whether the parts drift apart at all, and how fast, is weighed by the members of the family.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rlpc_core.estimation.kalman import DIFFUSE, FilterBank, widened
from rlpc_core.parts import Part
from rlpc_core.process.disturbances import STATES, Family
from rlpc_core.process.effect import Effect, Findings, Lesson, Outlook, Suspect
from rlpc_core.process.jumps import idle_odds
from rlpc_core.recent import remember
from rlpc_core.runs import Offset

MOST = 16
"""So many parts have states. The one idle longest makes way, and only its last level is kept."""
MOST_RETIRED, RETIRED_VARIANCE = 1000, 4.0
"""So many such levels are kept, and each comes back with this variance, over σ²."""
UNKNOWN_WEAR = 25.0
"""The variance, over σ², of how worn a part was when it was first seen."""
FIRST_SCATTER = 2.0
"""The variance, over σ², that a clean is taken to add until some have been seen."""
FORGETTING = 0.97
"""What cleans do is learned from about the last 30."""


@dataclass
class _Seat:
    """A part that has states, and where its last reading stood."""

    name: str
    value: str
    path: int
    period: int
    count: int
    cleaned: bool = False
    """Whether it has been measured after a clean, so that its base is that of a clean part."""


@dataclass
class _Cleans:
    """Weighted sums over past cleans, of the level before (x) and the level after (y), in σ."""

    xx: float = 0.0
    xy: float = 0.0
    excess: float = 0.0
    count: float = 0.0

    @property
    def kept(self) -> float:
        """ρ. A clean is meant to make a part as new, so the prior is 0 ± 1."""
        return min(max(self.xy / (self.xx + 1), 0.0), 1.0)

    @property
    def scatter(self) -> float:
        """By how much the errors' variance exceeded the forecast's, less one standard error."""
        excess = self.excess - math.sqrt(2 * self.count)
        return max((FIRST_SCATTER + excess) / (self.count + 1), 0.0)


class Hardware(Effect):
    """The states follow those of the disturbance, three for each part."""

    name = "hardware"

    def __init__(self, family: Family) -> None:
        fields = ("apart", "part_wander", "part_slope", "part_spread", "part_bend")
        self._apart, self._wander, self._slope, self._spread, self._bend = map(
            family.column, fields
        )
        self._seats: list[_Seat] = []
        self._retired: dict[str, list[float]] = {}
        self._cleans: dict[str, _Cleans] = {}
        self._count = 0

    def _find(self, parts: tuple[Part, ...]) -> list[tuple[Part, int, _Seat | None]]:
        """Each part, the number of its seat, and that seat if the part has it already."""
        own = {(seat.name, seat.value): i for i, seat in enumerate(self._seats)}
        taken = [own.get(part[:2]) for part in parts]
        idle = sorted(set(own.values()) - set(taken), key=lambda i: self._seats[i].count)
        free = iter([*range(len(own), MOST), *idle])
        return [
            (part, next(free), None) if at is None else (part, at, self._seats[at])
            for part, at in zip(parts, taken, strict=True)
        ]

    def enter(self, outlook: Outlook) -> None:
        observed = []
        for part, at, seat in self._find(outlook.place.parts):
            base = _base(at)
            if seat is None:
                self._begin(outlook, part, base)
            elif part.path != seat.path:
                self._clean(outlook, part, seat, base)
            else:
                self._run(outlook.bank, base, max(part.period - seat.period, 0), kept=1.0)
            if seat and any(each.name == part.name and each is not seat for each in self._seats):
                odds = idle_odds(self._count - seat.count)
                outlook.suspects += (Suspect(odds, partial(_release, base + 1)),)
            observed += [base, base + 1]
        bank = outlook.bank
        bank.observed = np.append(bank.model.observed, np.zeros(bank.states - STATES))
        bank.observed[observed] = 1.0
        outlook.level = observed[1] if observed else outlook.level

    def _run(self, bank: FilterBank, base: int, runs: int, kept: float) -> None:
        level, slope = base + 1, base + 2
        bank.combine(level, {level: kept, slope: runs})
        bank.inflate(level, runs * self._wander)
        bank.inflate(slope, runs * self._bend)

    def _begin(self, outlook: Outlook, part: Part, base: int) -> None:
        """A new part starts from its siblings' mean. The first one's base is the tool's level."""
        if base == outlook.bank.states:
            outlook.bank = outlook.bank.extended(3)
        bank = outlook.bank
        siblings = [_base(i) for i, seat in enumerate(self._seats) if seat.name == part.name]
        for offset in (0, 2):
            bank.combine(base + offset, {each + offset: 1 / len(siblings) for each in siblings})
        bank.combine(base + 1, {})
        bank.inflate(base + 2, self._spread if siblings else self._slope)
        if row := self._retired.get(f"{part.name}={part.value}"):
            bank.replace(base, widened(row, bank.columns), RETIRED_VARIANCE)
        elif siblings:
            bank.inflate(base, DIFFUSE)
            outlook.unknown = outlook.novel = True

    def _clean(self, outlook: Outlook, part: Part, seat: _Seat, base: int) -> None:
        cleans, bank = self._cleans.get(part.name) or _Cleans(), outlook.bank
        square = _level(outlook, outlook.before, base + 1) ** 2
        self._run(bank, base, part.period, cleans.kept)
        bank.inflate(base + 1, self._apart * (cleans.scatter + square / (cleans.xx + 4)))
        if not seat.cleaned:
            bank.inflate(base, self._apart * UNKNOWN_WEAR)
        outlook.disturbed += (base + seat.cleaned,)

    def prepare(self, outlook: Outlook, square: float) -> None:
        for _, at, seat in self._find(outlook.place.parts):
            if seat is None and outlook.unknown:
                outlook.bank.inflate(_base(at), square)

    def learn(self, outlook: Outlook, lesson: Lesson) -> None:
        for part, at, seat in self._find(outlook.place.parts):
            if seat and part.path != seat.path and lesson.z:
                self._learn_clean(outlook, lesson, seat, _base(at))
            if seat is None and at < len(self._seats):
                self._retire(outlook, at)
            cleaned = seat is not None and (seat.cleaned or part.path != seat.path)
            self._seats[at : at + 1] = [_Seat(*part, self._count, cleaned)]
            self._retired.pop(f"{part.name}={part.value}", None)
        self._count += 1

    def _learn_clean(self, outlook: Outlook, lesson: Lesson, seat: _Seat, base: int) -> None:
        cleans, mixture = self._cleans.setdefault(seat.name, _Cleans()), outlook.mixture
        before, error = _level(outlook, outlook.before, base + 1), lesson.error / mixture.noise**0.5
        variance, after = (error / lesson.z) ** 2, cleans.kept * before + error
        if seat.cleaned:
            usual = variance - cleans.scatter * self._apart.dot(mixture.weights)
            cleans.excess = FORGETTING * cleans.excess + error * error - usual
            cleans.count = FORGETTING * cleans.count + 1
        weight = 1 / (1 + cleans.scatter + UNKNOWN_WEAR * (not seat.cleaned))
        cleans.xx = FORGETTING * cleans.xx + weight * before * before
        cleans.xy = FORGETTING * cleans.xy + weight * before * after

    def _retire(self, outlook: Outlook, at: int) -> None:
        seat, row = self._seats[at], partial(outlook.mixture.row, outlook.before)
        level = (row(_base(at)) + row(_base(at) + 1)).tolist()
        remember(self._retired, f"{seat.name}={seat.value}", level, MOST_RETIRED)

    def _bases(self, outlook: Outlook, name: str) -> float:
        """The mean base of the parts of one kind."""
        own = [i for i, seat in enumerate(self._seats) if seat.name == name]
        return sum(_size(outlook, _base(i)) for i in own) / max(len(own), 1)

    def explain(self, outlook: Outlook, findings: Findings) -> None:
        for part, at, _ in self._find(outlook.place.parts):
            base, cause = _base(at), f"{part.name}={part.value}"
            findings.add(cause, _size(outlook, base) - self._bases(outlook, part.name))
            findings.add(f"{cause} drift", _size(outlook, base + 1))
            findings.first -= self._bases(outlook, part.name)  # the first part's base is 0
            findings.drift += _size(outlook, base + 2)

    def offsets(self, outlook: Outlook) -> dict[str, dict[str, Offset]]:
        """Each part as it stood at its last reading: its base and its level together."""
        found, bank, mixture = {}, outlook.before, outlook.mixture
        covariance = bank.matrix[: bank.states, : bank.states].dot(mixture.weights * mixture.scales)
        states = [outlook.size(mixture.row(bank, state)) for state in range(bank.states)]
        for name in dict.fromkeys(seat.name for seat in self._seats):
            own = {seat.value: _base(i) for i, seat in enumerate(self._seats) if seat.name == name}
            contrasts = np.array([np.eye(bank.states)[at : at + 2].sum(0) for at in own.values()])
            contrasts -= contrasts.mean(0)
            sds = np.sqrt(np.abs((contrasts.dot(covariance) * contrasts).sum(1)))
            offsets = map(Offset, contrasts.dot(states).tolist(), sds.tolist())
            found[name] = dict(zip(own, offsets, strict=True))
        return found

    def save(self) -> list[Any]:
        seats = [[*vars(seat).values()] for seat in self._seats]
        cleans = {name: [*vars(each).values()] for name, each in self._cleans.items()}
        return [self._count, seats, cleans, {key: [*row] for key, row in self._retired.items()}]

    def restore(self, state: list[Any]) -> None:
        self._count, seats, cleans, retired = state
        self._seats = [_Seat(*seat) for seat in seats]
        self._cleans = {name: _Cleans(*sums) for name, sums in cleans.items()}
        self._retired = {key: [*row] for key, row in retired.items()}


def _base(seat: int) -> int:
    """The first of a seat's three states."""
    return STATES + 3 * seat


def _release(state: int, outlook: Outlook, variance: float) -> None:
    outlook.bank.inflate(state, min(variance, 1e12))


def _size(outlook: Outlook, state: int) -> float:
    """A state at the coming run, in the reading's units."""
    return outlook.size(outlook.mixture.row(outlook.bank, state))


def _level(outlook: Outlook, bank: FilterBank, state: int) -> float:
    """A state of this bank, in σ."""
    return outlook.size(outlook.mixture.row(bank, state)) / math.sqrt(outlook.mixture.noise)
