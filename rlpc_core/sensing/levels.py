"""How a tool's level moves when no sensor says why: the terms of a covariance between runs.

Each term has a variance of its own, which is learned. Time is counted in usual gaps between
readings, so that the same terms suit any rate of sampling.
"""

from typing import NamedTuple

import numpy as np

from rlpc_core.sensing import history as h
from rlpc_core.signals import Array

START = {
    "noise": 0.2,
    "walk": 0.15,
    "passing": 0.05,
    "smooth": 0.003,
    "drift": 3e-4,
    "context": 3.0,
    "context passing": 0.02,
    "context walk": 0.003,
    "label": 1.0,
    "label walk": 0.002,
    "epoch": 1.0,
    "epoch walk": 0.01,
    "wear": 1e-3,
}
"""Each term's variance before any is learned, where that of a move between readings is 1."""
TIME_CONSTANT = 6.0
"""Of the terms that fade. What lasts much longer is a walk, and what is much shorter is noise."""
UNKNOWN_MEAN = 100.0
"""The variance of a constant that all runs share."""


class Levels(NamedTuple):
    """The units that suit some rows of the history, and the terms that they have a use for."""

    start: float
    gap: float
    mean: float
    unit: float
    """The usual move between two readings of a context."""
    labels: int
    maintained: bool

    @classmethod
    def of(cls, facts: Array) -> "Levels":
        """For these rows."""
        runs, values = facts[:, h.RUN], facts[:, h.VALUE]
        gap = max(float(np.diff(runs[-len(runs) // 2 - 1 :]).mean()), 1) if len(runs) > 1 else 1
        order = np.argsort(facts[:, h.CONTEXT], kind="stable")
        moves = np.abs(np.diff(values[order]))
        if (within := np.diff(facts[order, h.CONTEXT]) == 0).sum() >= 3:
            moves = moves[within]
        unit = max(1e-9 * float(np.abs(values).max()), 1e-30)
        if moves.any():
            moves = np.minimum(moves, 5 * np.quantile(moves[moves > 0], 0.75, method="lower"))
            unit = max(unit, float(np.sqrt(np.mean(moves**2))))
        labels = int(facts[:, h.CONTEXT + 1 :].any(0).sum())
        maintained = bool(np.ptp(facts[:, h.EPOCH]))
        return cls(float(runs[0]), gap, float(np.median(values)), unit, labels, maintained)

    def times(self, facts: Array) -> Array:
        """Usual gaps since the first row."""
        return np.maximum(facts[:, h.RUN] - self.start, 0) / self.gap

    def terms(self, first: Array, second: Array) -> dict[str, Array]:
        """The terms between two tables of facts, but for the noise."""
        times = self.times(first)[:, None], self.times(second)
        apart = np.minimum(np.abs(times[0] - times[1]) / TIME_CONSTANT, 40)
        walk, passing = np.minimum(*times), np.exp(-apart)
        found = {"walk": walk, "passing": passing, "smooth": (1 + apart) * passing}
        found["drift"], found["epoch"] = times[0] * times[1], same(first, second, h.EPOCH)
        if self.labels:
            found["context"] = context = same(first, second, h.CONTEXT)
            found["context passing"], found["context walk"] = context * passing, context * walk
        if self.labels > 1:
            labels = [same(first, second, h.CONTEXT + 1 + k) for k in range(self.labels)]
            found["label"] = label = np.sum(labels, axis=0)
            found["label walk"] = label * walk
        if self.maintained:
            ages = first[:, h.AGE, None] / self.gap, second[:, h.AGE] / self.gap
            found["epoch walk"] = found["epoch"] * np.minimum(*ages)
            found["wear"] = ages[0] * ages[1]
        return found

    def fixed(self, first: Array, second: Array) -> Array:
        """What is not learned: the unknown mean, and the steps that were seen."""
        total = np.full((len(first), len(second)), UNKNOWN_MEAN)
        if first[:, h.TOOL_STEPS].any():
            steps = np.minimum(first[:, h.TOOL_STEPS, None], second[:, h.TOOL_STEPS])
            own = np.minimum(first[:, h.OWN_STEPS, None], second[:, h.OWN_STEPS])
            total += (steps + own * same(first, second, h.CONTEXT)) / self.unit**2
        return total


def same(first: Array, second: Array, fact: int) -> Array:
    """1 where two rows agree in a fact, and 0 elsewhere."""
    agree: Array = (first[:, fact, None] == second[:, fact]).astype(float)
    return agree
