"""The runs whose reading does not fit their recipe and their neighbours, and which is to blame.

Much that stands out is real: a step, the first wafers after a maintenance, a rare product, the
corner of an experiment. Each of those has a mark that a mistake lacks, and is let through on it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from edge_ctrl.gains.robust import Indices, levels, medians, members, slopes, spikes
from rlpc_core.signals import Array, Mask

FEWEST_RUNS = 6
"""Among fewer runs, none can be said to stand out."""
FEWEST_IN_CONTEXT = 3
"""Of two runs that disagree, either may be the right one."""
MOST_MISTAKES = 0.1
"""What a greater share of the runs do is the tool's way."""
FAR, BEYOND_ANY_TAIL = 8.0, 50.0
"""In standard deviations. Between the two, a misfit must also be `GAP` times the next largest, so
that the tail of a heavy-tailed noise is left alone."""
GAP = 2.0
CHANCE = 1e-4
"""How often a short log, whose noise is hardly known, may have a sound run taken for a misfit."""
GAIN_ERROR = 0.5
"""A move may do this much more or less than the common slope says, as a part of that."""
GROSS_READING, GROSS_RECIPE = 3.0, 5.0
"""A value that is off by such a factor has a slipped digit or another unit."""
GROSS_LONE_RECIPE = 1.5
"""One of several inputs may be tried and do nothing. The only one cannot, by such a factor."""
ECHO = 0.25
"""A neighbour that is off by this part of a misfit shows that the tool really moved."""
HABIT = 3
"""So many misfits of one size are a product, or a first wafer, that the log does not mark."""


class Misfit(NamedTuple):
    row: int
    cause: int | None
    """The column of the `causes` that is mistyped; None if it is the reading."""
    expected: float
    """What that value would be in a sound run."""


@dataclass(frozen=True)
class Series:
    """The runs in which one output was measured, in order."""

    values: Array
    causes: Array
    """The recipe and the feedforward."""
    labels: Indices
    """Each run's context and gauge, as a number."""
    fresh: Mask
    """The runs that come right after a maintenance."""

    @cached_property
    def groups(self) -> list[Indices]:
        return members(self.labels)

    @cached_property
    def moves(self) -> Array:
        return self.causes - medians(self.causes, self.groups)

    @cached_property
    def judged(self) -> Mask:
        return np.bincount(self.labels)[self.labels] >= FEWEST_IN_CONTEXT

    @property
    def most(self) -> int:
        """How many of the runs may be mistakes."""
        return max(1, int(MOST_MISTAKES * len(self.values)))

    @cached_property
    def ordinary(self) -> Mask:
        """The readings that, whatever their recipe, are like those around them."""
        return ~_stands_out(spikes(self.values, self.groups)[0], self.most, GAP)

    @cached_property
    def lone(self) -> Mask:
        """Runs × causes: the values that lie well outside those around them."""
        found = [_stands_out(spikes(c, self.groups)[0], self.most, 1.5) for c in self.causes.T]
        return np.column_stack(found)


def _stands_out(beyond: Array, most: int, factor: float) -> Mask:
    sizes = np.abs(beyond)
    return sizes > factor * np.partition(sizes, -most - 1)[-most - 1]  # type: ignore[no-any-return]


def codes_for_nothing(series: Series) -> Iterator[Misfit]:
    """Readings of one exact value far from all others, such as 9999, however many are in a row."""
    distinct, counts = np.unique(series.values, return_counts=True)
    for end, rest in ((0, distinct[1:]), (-1, distinct[:-1])):
        code = distinct[end]
        if len(rest) < FEWEST_RUNS or not HABIT <= counts[end] < len(series.values) / 2:
            continue
        rows = np.flatnonzero(series.values == code)
        usual = np.median(np.delete(series.values, rows))
        far = np.abs(rest - code).min() > GROSS_READING * np.ptp(rest)
        # A product of its own, on a coarse gauge, may read the same each time.
        if far and _off_by(code, usual, GROSS_READING) and _like_the_others(series, rows):
            yield from (Misfit(row, None, float(usual)) for row in rows.tolist())


def _like_the_others(series: Series, rows: Indices) -> bool:
    """Whether these runs have the contexts of the others, and mostly recipes in their range."""
    others, own = np.delete(series.causes, rows, axis=0), series.causes[rows]
    inside = (own >= others.min(axis=0)) & (own <= others.max(axis=0))
    return inside.mean() > 0.5 and set(series.labels[rows]) <= set(np.delete(series.labels, rows))


def slipped_digits(series: Series) -> Iterator[Misfit]:
    """Recipes that are off by a factor, and left no trace in the reading or changed places with it.

    This needs no gain.
    """
    for cause, values in enumerate(series.causes.T):
        usual = values - series.moves[:, cause]
        sizes = np.abs(series.moves[:, cause])
        band = np.partition(sizes, -series.most - 1)[-series.most - 1]
        gross = _off_by(values, usual, GROSS_LONE_RECIPE)
        if series.causes.shape[1] > 1 or np.count_nonzero(gross) >= HABIT:
            gross = _off_by(values, usual, GROSS_RECIPE)
        gross &= np.abs(usual) > 4 * band
        if gross.any():
            level = medians(series.values, series.groups)
            swapped = ~_off_by(values, level, GROSS_LONE_RECIPE)
            swapped &= ~_off_by(series.values, usual, GROSS_LONE_RECIPE)
            gross &= series.lone[:, cause] & (series.ordinary | swapped) & series.judged
        for row in np.flatnonzero(gross).tolist():
            yield Misfit(row, cause, float(usual[row]))


def misfits(series: Series, outputs: int) -> Iterator[Misfit]:
    """The mistakes that one output shows, of so many `outputs` that are searched."""
    values, gain = series.values, slopes(series.causes, series.values, series.groups)
    effects = series.moves @ gain
    rest = values - effects
    beyond, noise = spikes(rest, series.groups)
    if len(series.groups) > 1:  # the tool may have moved since this context's last run
        whole, _ = spikes(rest - medians(rest, series.groups), [np.arange(len(rest))])
        beyond = np.where(np.abs(whole) < np.abs(beyond), whole, beyond)
    expected = values - beyond
    scores = np.abs(beyond) / _noise(series, noise, np.minimum(np.abs(values), np.abs(expected)))
    scores[~series.judged | (np.abs(beyond) < GAIN_ERROR * np.abs(effects))] = 0.0
    far = _far(scores, series, outputs)
    for row in far.tolist():
        habit = np.count_nonzero(np.abs(beyond[far] / beyond[row] - 1) < 0.5) >= HABIT
        gross = _off_by(values[row], expected[row], GROSS_READING)
        lone = np.flatnonzero(series.lone[row])
        if len(lone) and series.ordinary[row]:
            cause = int(lone[np.argmax(np.abs(series.moves[row] * gain)[lone])])
            if not habit and (own := series.moves[row, cause] * gain[cause]) * beyond[row] < 0:
                share = min(1.0, -beyond[row] / own)
                typed = series.causes[row, cause]
                yield Misfit(row, cause, float(typed - share * series.moves[row, cause]))
        elif (wrong := _contrary(series, gain, row, beyond[row])) is not None:
            yield wrong
        elif len(lone) or _untried(series, row):
            span = np.ptp(np.delete(expected, row)) + abs(effects[row])
            if gross and abs(beyond[row]) > GROSS_READING * span:
                yield Misfit(row, None, float(expected[row]))
        elif (
            gross and (abs(expected[row]) > FAR * noise or scores[row] > BEYOND_ANY_TAIL)
        ) or not (habit or _real(series, beyond, row)):
            yield Misfit(row, None, float(expected[row]))


def _noise(series: Series, noise: float, sizes: Array) -> Array:
    """For each run: at least the gauge's resolution, and in proportion for a thicker product."""
    distinct, level = np.unique(series.values), float(np.median(np.abs(series.values)))
    resolution = np.diff(distinct).min() if len(distinct) > 2 else 0.01 * level or np.inf
    noise = max(noise, float(resolution) / 2, 1e-6 * level)
    return noise * np.maximum(sizes / max(level, FAR * noise), 1.0)


def _far(scores: Array, series: Series, outputs: int) -> Indices:
    """The rows that are far out and few, and stand clear of the rest."""
    spare = len(scores) - len(series.groups) - int(series.moves.any(axis=0).sum())
    # A quantile tells as much of the noise as half as many squares would.
    limit = max(FAR, -stdtrit(max(spare / 2, 1), CHANCE / len(scores) / outputs))
    rows = np.argsort(-scores)[: series.most + 1]
    own, following = scores[rows[:-1]], scores[rows[1:]]
    tail = (own > BEYOND_ANY_TAIL) & (following <= BEYOND_ANY_TAIL) & (scores[rows[-1]] < FAR)
    clear = np.flatnonzero((own > limit) & ((own > GAP * following) | tail))
    return np.sort(rows[: clear[-1] + 1 if len(clear) else 0])


def _contrary(series: Series, gain: Array, row: int, beyond: float) -> Misfit | None:
    """A lone recipe, off by a factor, whose reading went the other way. It would turn the gain."""
    typed, moves = series.causes[row], series.moves[row]
    gross = series.lone[row] & _off_by(typed, typed - moves, GROSS_RECIPE) & (typed != moves)
    for cause in np.flatnonzero(gross & (moves * gain * (moves * gain + beyond) < 0)).tolist():
        return Misfit(row, cause, float(typed[cause] + beyond / gain[cause]))
    return None


def _untried(series: Series, row: int) -> bool:
    """Whether no other run went so far, so that the response there is anybody's guess."""
    moves = series.moves[series.labels == series.labels[row]] * np.sign(series.moves[row])
    own = np.abs(series.moves[row])
    return bool(((own > 0) & ((moves >= 0.8 * own).sum(axis=0) == 1)).any())


def _real(series: Series, beyond: Array, row: int) -> bool:
    """Whether a maintenance, a step at the log's end, the next runs or a correction bear it out."""
    if series.fresh[row] or row in (0, len(beyond) - 1):
        return True
    if (beyond[[row - 1, row + 1]] / beyond[row]).max() > ECHO:
        return True
    near = np.flatnonzero(series.labels == series.labels[row])
    at = int(np.searchsorted(near, row))
    near, at = near[max(at - 50, 0) : at + 50], min(at, 50)
    for values in series.causes[near].T:
        before, after = levels(values, [np.arange(len(near))])
        if abs(after[at] - before[at]) > FAR * np.median(np.abs(np.diff(values))):
            return True
    return False


def _off_by(values: Array, usual: Array | float, factor: float) -> Mask:
    size, signed = np.abs(usual), values * np.sign(usual)
    return np.asarray((signed > factor * size) | (factor * signed < size))
