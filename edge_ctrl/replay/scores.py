"""Figures of a replay, each with a 95% interval that allows for autocorrelation.

Neighbouring runs are alike, so the runs are cut into ten consecutive stretches, and a figure's
error is judged by how much it changes when each stretch is left out (the block jackknife).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv, stdtr, stdtrit

from edge_ctrl.gains.design import means
from rlpc_core.signals import Array

STRETCHES = 10
FEWEST_RUNS = 20
"""With fewer, there are no intervals."""
T95 = float(stdtrit(STRETCHES - 1, 0.975))
"""How many standard errors a 95% interval reaches."""
LONGEST_SETTLING, UNSETTLED = 30, 3.0
"""A controller settles within so many runs, and has not while it misses by so many times its later
root mean square error."""
DRAWS = 20_000
"""They give the reach of several intervals at once to about 1%."""


class Figure(NamedTuple):
    value: float | None
    interval: tuple[float, float] | None = None

    def named(self, key: str) -> dict[str, Any]:
        return {key: self.value, f"{key}_interval": self.interval}


@dataclass(frozen=True)
class Course:
    """The measured runs, as logged or as they would have gone."""

    inputs: Array
    outputs: Array
    offsets: Array
    """Outputs less their targets."""
    errors: Array
    """The offsets that cost something."""
    settling: int = 0
    """The first runs, in which a controller was still far off. See `settling_runs`."""

    @property
    def start_up(self) -> int:
        """The runs of the first stretch, in which a controller finds its way from `initial`."""
        return len(self.errors) // STRETCHES


def settling_runs(errors: Array, weights: Array) -> int:
    """How many runs a controller took to find its way from `initial`.

    That cost is paid once. It counts in a figure, but is no sign that the figure is uncertain.
    """
    most = min(len(errors) // STRETCHES, LONGEST_SETTLING)
    squares = np.nan_to_num(errors[:most] ** 2) @ weights
    return (
        int(np.flatnonzero(squares > UNSETTLED**2 * mse(errors[most:], weights)).max(initial=-1))
        + 1
    )


def figure(
    statistic: Callable[..., float | None],
    *columns: Array,
    ratio: bool = False,
    t: float = T95,
    kept: int = 0,
) -> Figure:
    """A statistic of the columns, give or take `t` standard errors.

    With `ratio`, its interval is symmetric in the logarithm. The first `kept` runs are in no
    stretch, and so are never left out.
    """
    value = statistic(*columns)
    if value is None or not math.isfinite(value):
        return Figure(None)
    if len(columns[0]) < FEWEST_RUNS:
        return Figure(value)
    parts = _left_out(statistic, *columns, kept=kept)
    if not np.isfinite(parts).all() or (ratio and not value):
        return Figure(value)
    reach = float(np.std(parts) * math.sqrt(STRETCHES - 1) * t) / (1 - kept / len(columns[0]))
    if ratio:
        factor = math.exp(min(reach / value, 50))
        return Figure(value, (value / factor, value * factor))
    return Figure(value, (value - reach, value + reach))


def _left_out(statistic: Callable[..., float | None], *columns: Array, kept: int = 0) -> Array:
    """The statistic without each stretch."""
    ends = kept + np.arange(STRETCHES + 1) * (len(columns[0]) - kept) // STRETCHES
    return np.array(
        [
            statistic(*(np.concatenate([column[:start], column[end:]]) for column in columns))
            for start, end in pairwise(ends.tolist())
        ],
        float,
    )


def share(marks: Array, t: float = T95, kept: int = 0) -> Figure:
    """The share of ones, with Clopper and Pearson's interval, which has a width even for none.

    Marks that come in clusters count as fewer runs: as many as would give the same standard error.
    """
    value, runs = float(marks.mean()), float(len(marks))
    if runs < FEWEST_RUNS:
        return Figure(value)
    if variance := float(np.var(_left_out(np.mean, marks, kept=kept))) * (STRETCHES - 1):
        runs = min(runs, value * (1 - value) / variance)
    tail, ones, zeros = stdtr(STRETCHES - 1, -t), value * runs, (1 - value) * runs
    low = betaincinv(ones, zeros + 1, tail) if ones else 0.0
    high = betaincinv(ones + 1, zeros, 1 - tail) if zeros else 1.0
    return Figure(value, (float(low), float(high)))


def reach_for_all(courses: Sequence[Course], other: Course, weights: Array) -> float:
    """The `t` at which the intervals of these courses' `mse_ratio` all hold at once.

    It therefore holds for the best of them too, which a plain interval would flatter. Courses that
    rise and fall together count as fewer: this is the 95% point of the largest correlated |t|.
    """
    if len(courses) < 2 or len(other.errors) < FEWEST_RUNS:
        return T95
    ratio, kept = partial(_ratio, weights), max(own.settling for own in courses)
    parts = [_left_out(ratio, own.errors, other.errors, kept=kept) for own in courses]
    shapes = np.nan_to_num(parts - np.mean(parts, axis=1, keepdims=True))
    shapes /= np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), np.finfo(float).tiny)
    draws = np.random.default_rng(0)
    largest = np.abs(shapes @ draws.normal(size=(STRETCHES, DRAWS))).max(axis=0)
    largest /= np.sqrt(draws.chisquare(STRETCHES - 1, DRAWS) / (STRETCHES - 1))
    return max(T95, float(np.quantile(largest, 0.95)))


def mean(values: Array) -> float:
    """Of all but the gaps."""
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else math.nan


def site_means(values: Array) -> Array:
    """Each row's mean without the gaps, and NaN for a row that is all gap."""
    return np.where(np.isnan(values).all(axis=1), np.nan, means(values.T))


def mse(errors: Array, weights: Array) -> float:
    """Each position's mean squared error over the runs that measured it, weighted and summed."""
    return float(means(errors**2) @ weights)


def mse_ratio(course: Course, other: Course, weights: Array, t: float = T95) -> Figure:
    """Paired: both courses met the same disturbance, and lose the same stretch."""
    kept = max(course.settling, other.settling)
    return error_ratio(course.errors, other.errors, weights, t, kept)


def error_ratio(own: Array, others: Array, weights: Array, t: float = T95, kept: int = 0) -> Figure:
    """The MSE of some errors ÷ that of others on the same runs."""
    return figure(partial(_ratio, weights), own, others, ratio=True, t=t, kept=kept)


def _ratio(weights: Array, own: Array, others: Array) -> float | None:
    below = mse(others, weights)
    return mse(own, weights) / below if below else None
