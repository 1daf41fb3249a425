"""How far from its forecast a reading may lie before it is a surprise."""

import math
from dataclasses import dataclass, field

from rlpc_core.supervision.odds import LIMIT

WARM_UP = 4
"""Errors that must be seen before any is judged."""


@dataclass(slots=True)
class Tolerance:
    """The screen's scale: the controller's standard deviation, or the recent errors' if larger."""

    count: int = 0
    recent: float = 0.0
    """The mean absolute error of the last few runs."""
    silent: int = 0
    """Forecasts in a row that came with no standard deviation."""
    reading: float | None = None
    quantum: float = 0.0
    """What all changes between readings have been multiples of: the gauge's resolution."""
    largest: float = 0.0
    mean: float | None = None
    move: float = 0.0
    """How far the forecast usually moves from run to run."""
    firsts: list[float] = field(default_factory=list)
    """The sizes of the last few errors of first runs after maintenance."""

    @property
    def floor(self) -> float:
        """The noise that rounding alone makes. Readings that never changed may be coarse."""
        size = abs(self.reading or 0.0)
        return max(0.5 * self.quantum, 1e-6 * size) if self.quantum else 0.01 * size

    def scale(self, sd: float, *, first: bool) -> float:
        """The standard deviation to judge by. Infinite if there is none."""
        if self.count < WARM_UP or (first and len(self.firsts) < WARM_UP):
            return math.inf
        if sd != sd:
            if self.silent < 10:  # the controller knows that it does not know
                return math.inf
            sd = 1.6 * self.recent
        scale = max(sd, self.recent, self.floor) * (1 + 4 / self.count)
        if first:  # the largest may have been an outlier
            scale = max(scale, 1.5 * sorted(self.firsts)[-2])
        return scale or math.inf

    def largest_error(self, scale: float, mean: float, last_error: float) -> float:
        """The largest error that is no surprise."""
        tolerance = LIMIT * scale
        if last_error > 3.5 * scale:  # a jump is being followed, or taken back
            tolerance += 1.5 * last_error
        if self.mean is not None and (move := abs(mean - self.mean)) > 5 * self.move + scale:
            tolerance += move  # a new target: the gain is never exact
        return tolerance

    def learn(self, reading: float, mean: float, sd: float, scale: float, *, first: bool) -> None:
        """Count a reading that was let in."""
        if self.reading is not None and (change := abs(reading - self.reading)):
            # A step of Euclid's algorithm: it soon leaves nothing of a gauge that is not coarse.
            quantum = self.quantum or change
            rest = abs(math.remainder(change, quantum))
            self.quantum = rest if rest > 1e-4 * quantum > 1e-12 * abs(reading) else quantum
        self.reading, self.largest = reading, max(0.99 * self.largest, abs(reading))
        if mean != mean:
            return
        if self.mean is not None:
            self.move += 0.1 * (abs(mean - self.mean) - self.move)
        self.mean, self.silent = mean, 0 if sd == sd else min(self.silent + 1, 10)
        if first:
            self.firsts = [*self.firsts[-7:], abs(reading - mean)]
        else:
            self.count = count = min(self.count + 1, 1000)
            error = min(abs(reading - mean), 4 * scale)
            self.recent += (error - self.recent) * max(2 / (count + 1), 0.15)

    def miss(self, scale: float) -> None:
        """Count a reading that was set aside. If a quarter of them are, the scale grows to fit."""
        if scale < math.inf:
            self.recent += 0.15 * (2 * scale - self.recent)
