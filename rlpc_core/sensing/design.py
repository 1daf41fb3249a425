"""A kernel for the latest rows: which columns it uses, within what bounds, and on what scales."""

import numpy as np
from numpy.typing import NDArray

from rlpc_core.estimation.gaussian_process import whitener
from rlpc_core.sensing import history as h
from rlpc_core.sensing import relevance
from rlpc_core.sensing.columns import KNOWN
from rlpc_core.sensing.kernel import Kernel
from rlpc_core.sensing.levels import Levels
from rlpc_core.sensing.relevance import Choice
from rlpc_core.sensing.tuning import Tuning
from rlpc_core.signals import Array

REACH = 2.0
"""A column is believed up to so many times its range beyond that range."""
LASTING = 0.5
"""A column wanders if it correlates about this much with its last value. An input is a regressor
only if it surely does not, like feedforward: a prediction that leaned on a loop's recipe would move
the next recipe, and so itself."""
CURVED_COLUMNS = 64
TIME_SCALE = 200.0
"""So many readings count like one standard deviation of a column, until more is learned."""


def linear(history: h.History, rows: NDArray[np.intp], tuning: Tuning) -> tuple[Kernel, Choice]:
    """A kernel without a curved part, and the choice of columns that the other members share."""
    kernel, variances = _bare(history, rows, tuning, history.columns.shape[1]), tuning.variances
    points = kernel.points(history.facts[rows], history.columns[rows])
    terms, x = kernel.terms(points, points), points.columns
    level = kernel.total(points, points, terms) + np.diag(kernel.noise(points))
    whiten = whitener(level)
    white = whiten @ x
    squares, live = (white**2).sum(0), x.any(0) & history.live()
    within, by_chance = _within_contexts(points.facts, x), 2 / np.sqrt(len(x))
    lasting = (within[1:] * within[:-1]).sum(0) / ((within**2).sum(0) + 1e-300)
    live[:KNOWN] &= lasting[:KNOWN] + by_chance < LASTING
    squares = np.where(live, np.maximum(squares, 1e-6 * (x**2).sum(0) / variances["noise"]), np.inf)
    squares = np.maximum(squares, 1e-200)
    values, wandering = whiten @ kernel.values(points), lasting > LASTING - by_chance / 4
    choice = relevance.choose(white / np.sqrt(squares), values, wandering)
    groups = choice.groups * (whiten**2).sum() / squares
    return kernel._replace(groups=groups), choice._replace(groups=groups)


def curved(history: h.History, rows: NDArray[np.intp], tuning: Tuning, choice: Choice) -> Kernel:
    """A kernel with a curved part, whose linear part is the one chosen."""
    width = len(choice.evidence)
    kernel, logs = _bare(history, rows, tuning, width), tuning.log_weights(width)
    x = kernel.points(history.facts[rows], history.columns[rows]).columns
    live = (x.std(0) > 1e-100) & history.live()[:width]
    columns = choice.offered(live, CURVED_COLUMNS, 3 * logs)
    x = x[:, columns]
    within = _within_contexts(history.facts[rows], x)
    scales = np.append(np.sqrt(within.var(0) + 0.02 * x.var(0)), TIME_SCALE)
    stretch = np.exp(logs[np.append(columns, -1)] / 2) / scales / np.sqrt(len(scales))
    return kernel._replace(groups=choice.groups * live, curved=columns, stretch=stretch)


def _within_contexts(facts: Array, x: Array) -> Array:
    """Columns less the mean of each row's context."""
    contexts = np.unique(facts[:, h.CONTEXT], return_inverse=True)[1]
    member = np.eye(contexts.max() + 1)[contexts]
    within: Array = x - member @ (member.T @ x / member.sum(0)[:, None])
    return within


def _bare(history: h.History, rows: NDArray[np.intp], tuning: Tuning, width: int) -> Kernel:
    """The level's terms alone. A column's range leaves out its two extremes, which may be wild."""
    x = history.columns[rows, :width].astype(float)
    ordered, spared = np.sort(x, axis=0), int(len(rows) >= 10)
    low, high = ordered[spared], ordered[-1 - spared]
    low, high = low - REACH * (high - low), high + REACH * (high - low)
    bounds = np.array([low, x.clip(low, high).mean(0).clip(low, high), high])
    groups, levels = np.zeros((len(relevance.GROUPS), width)), Levels.of(history.facts[rows])
    return Kernel(levels, dict(tuning.variances), bounds, groups, np.zeros(0, np.intp), np.zeros(0))
