"""The effect of maintenance on the level: where a new path starts."""

from typing import Any

import numpy as np

from rlpc_core.estimation.kalman import widened
from rlpc_core.process.ageing import wear
from rlpc_core.process.disturbances import LEVEL, SLOPE, STATES, SWING
from rlpc_core.process.effect import Effect, Lesson, Outlook
from rlpc_core.signals import Array

REMEMBERED = 12
"""How many maintenances are kept."""
FIRST_VARIANCE = 25.0
"""What the first maintenance adds to the level's variance, over σ², when nothing is known of it."""
LOG_PRIORS = np.log([3.0, 1.0, 1.0, 1.0, 0.5])
"""Of the five rules. Maintenance is meant to make a tool as new, so that rule is favoured."""


class Maintenance(Effect):
    """Keeps the level at which each path began, and that at which the one before it ended.

    While these differ by no more than noise, the filters pass a maintenance untouched. Otherwise
    five rules forecast the start, each weighted by its likelihood on the past ones: as new; as at
    the last start; where the tool was; there plus the usual jump; and there plus the usual jump,
    without the path's drift. Levels are rows of data, so they stay right under a better gain.
    """

    name = "maintenance"

    def __init__(self) -> None:
        self._first: list[float] = []  # the oldest start, unless that is the first reading of all
        self._first_period = 0
        self._past: list[list[list[float]]] = []  # the end, the end less drift, the next start

    def enter(self, outlook: Outlook) -> None:
        if outlook.place.path == outlook.previous.path:
            return
        outlook.disturbed, mixture = (LEVEL,), outlook.mixture
        columns = outlook.bank.columns
        # The data are counted from the first reading, when the wear curve was not yet among them.
        worn = [wear(self._first_period).get(name, 0.0) for name in outlook.columns]
        first = widened(self._first or [0.0] * (columns - len(worn)) + worn, columns)
        past = np.array([[widened(row, columns) for row in rows] for rows in self._past])
        ends, contrast = _ends(outlook), mixture.contrast(columns) / mixture.noise**0.5
        if len(past):
            jumps = (past[:, 2] - past[:, 0]) @ contrast
        else:
            jumps = np.array([(first - ends[0]) @ contrast / 2**0.5])
        count, square = len(jumps), float(np.mean(jumps**2))
        if square < 1 + 4 / count**0.5 + 2 / count:  # χ² / n at a chance of about 1%
            return
        start, variance = first, 2 * square + FIRST_VARIANCE
        if len(past):
            start, variance = _forecast(first, past, ends, contrast)
        bank = outlook.before.widened(columns)
        bank.replace(LEVEL, start, min(variance, 1e12))
        bank.replace(SWING, np.zeros(columns), 0.0)
        outlook.bank = bank.ahead(outlook.place.period)

    def learn(self, outlook: Outlook, lesson: Lesson) -> None:
        place, bank, mixture = outlook.place, outlook.bank, outlook.mixture
        self._first_period = self._first_period or place.period
        if place.path == outlook.previous.path or outlook.unknown:
            return
        start = lesson.row - mixture.row(bank, SLOPE) * place.period
        for state in (STATES + np.flatnonzero(bank.observed[STATES:])).tolist():
            start -= mixture.row(bank, state)
        if outlook.offset is not None:
            start -= outlook.offset
        if len(self._past) == REMEMBERED:
            self._first = self._past.pop(0)[2]
        self._past.append([*_ends(outlook).tolist(), start.tolist()])

    def save(self) -> list[Any]:
        return [self._first_period, list(self._first), [[*map(list, p)] for p in self._past]]

    def restore(self, state: list[Any]) -> None:
        self._first_period, self._first = state[0], list(state[1])
        self._past = [[*map(list, rows)] for rows in state[2]]


def _ends(outlook: Outlook) -> Array:
    """The level at the maintenance before a run, with and without its path's drift."""
    bank, mixture = outlook.before.widened(outlook.bank.columns), outlook.mixture
    place, previous = outlook.place, outlook.previous
    unseen = max(place.run - place.period - previous.run, 0)
    slope, level = mixture.row(bank, SLOPE), mixture.row(bank, LEVEL) + mixture.row(bank, SWING)
    return np.array([level + slope * unseen, level - slope * previous.period])


def _forecast(first: Array, past: Array, ends: Array, contrast: Array) -> tuple[Array, float]:
    """The next start by the five rules, and its variance over σ²."""
    count, starts = len(past), np.vstack([first, past[:, 2]])
    jumps = past[:, 2:] - past[:, :2]
    rules = np.array([starts.mean(0), starts[-1], ends[0], *(ends + jumps.mean(0))])
    levels, steps = starts @ contrast, jumps @ contrast
    # A rule that fits a mean is judged by the variance of a new value about that mean.
    fitted = steps.var(0) * (count + 1) / (count - 1) if count > 1 else steps[0] ** 2
    own = [levels.var() * (count + 2) / count, np.mean(np.diff(levels) ** 2)]
    squares = np.maximum([*own, np.mean(steps[:, 0] ** 2), *fitted], 1.0)
    scores = LOG_PRIORS - count / 2 * np.log(squares)
    weights = np.exp(scores - scores.max())
    weights /= weights.sum()
    start = weights @ rules
    square = weights @ (squares + ((rules - start) @ contrast) ** 2)
    return start, float(square * (1 + 2 / count) - 1)
