"""Estimates that a few mistakes in a log cannot spoil."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rlpc_core.signals import Array

Indices: TypeAlias = NDArray[np.intp]

NEIGHBOURS = 9
"""The runs on each side whose median is the level there. Four of them may be mistakes."""
MOST_CHANGES = 5000
"""So many changes from run to run give slopes that are ample for finding mistakes."""
ROUNDS = 25
"""Reweighting has settled by then, to well within the noise."""


def members(labels: Indices) -> list[Indices]:
    """The positions of each label, in order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def medians(columns: Array, groups: Sequence[Indices]) -> Array:
    """For each row, the median of its group."""
    result = np.empty_like(columns)
    for own in groups:
        result[own] = np.median(columns[own], axis=0)
    return result


def levels(values: Array, groups: Sequence[Indices]) -> tuple[Array, Array]:
    """The median of the runs of its group before each run, and of those after it."""
    before, after = np.empty_like(values), np.empty_like(values)
    for own in groups:
        first, last = (np.median(values[end]) for end in (own[:NEIGHBOURS], own[-NEIGHBOURS:]))
        padded = np.r_[[first] * NEIGHBOURS, values[own], [last] * NEIGHBOURS]
        middle = np.sort(sliding_window_view(padded, NEIGHBOURS), axis=1)[:, NEIGHBOURS // 2]
        before[own], after[own] = middle[: len(own)], middle[NEIGHBOURS + 1 :]
    return before, after


def spikes(values: Array, groups: Sequence[Indices]) -> tuple[Array, float]:
    """How far each value lies beyond the levels on both its sides, and the noise's size.

    On a step or a ramp a value lies between the two levels, and so counts as 0.
    """
    before, after = levels(values, groups)
    beyond = values - np.clip(values, np.minimum(before, after), np.maximum(before, after))
    return beyond, spread(values - (before + after) / 2)


def spread(deviations: Array) -> float:
    """A standard deviation, from two quantiles. The upper one serves where most values are tied."""
    return float(np.max(np.quantile(np.abs(deviations), (0.5, 0.8)) / (0.6745, 1.2816)))


def slopes(causes: Array, values: Array, groups: Sequence[Indices]) -> Array:
    """Least absolute deviations on the changes from run to run, which a drift does not enter.

    A large move has no more say than a usual one (Mallows's weights), so a mistyped recipe cannot
    pull the line through itself.
    """
    table = np.column_stack([causes, values])
    changes = np.vstack([np.diff(table[own], axis=0) for own in groups])
    changes = changes[changes[:, :-1].any(axis=1)][-MOST_CHANGES:]
    moves, answers = changes[:, :-1], changes[:, -1]
    if not answers.any():
        return np.zeros(causes.shape[1])
    usual = np.array([np.median(np.abs(m[m != 0])) if m.any() else 1.0 for m in moves.T])
    moves = moves / usual
    say = 1 / np.maximum(np.abs(moves).max(axis=1), 1)
    found, least = np.zeros(len(usual)), 1e-4 * np.median(np.abs(answers[answers != 0]))
    for _ in range(ROUNDS):
        weighted = moves.T * (say / np.maximum(np.abs(answers - moves @ found), least))
        found = np.linalg.lstsq(weighted @ moves, weighted @ answers, rcond=1e-10)[0]
    result: Array = found / usual
    return result
