"""Whether a logged trace would hold under another recipe."""

import numpy as np

from edge_ctrl.histories import History
from rlpc_core.signals import Array

SURE, STRONG = 4.0, 0.25
"""A sensor follows an input if their moves correlate by so many standard errors, and this much."""


def followers(history: History) -> list[str]:
    """The sensors that move when the logged recipe does.

    Moves are from one run of a context to its next, so a shared drift does not count. Feedback can
    make a sensor seem to follow, which errs on the side of not using the traces.
    """
    pairs = np.hstack([[own[:-1], own[1:]] for own in history.by_context.values()])
    inputs, traces = (each[pairs[1]] - each[pairs[0]] for each in (history.inputs, history.traces))
    moved = [moves for moves in inputs.T if np.nan_to_num(moves).any()]
    return [
        name
        for name, at in history.sensors.items()
        if any(_follows(feature, moves) for feature in traces[:, at].T for moves in moved)
    ]


def _follows(feature: Array, moves: Array) -> bool:
    """Over all runs, or over those that moved: a recipe may have been changed only a few times."""
    known = ~np.isnan(feature + moves)
    feature, moves = feature[known], moves[known]
    if not (feature.any() and moves.any()):
        return False
    limit = np.quantile(np.abs(feature), 0.99) if moves.all() else np.inf  # a wild value hides all
    feature = np.clip(feature, -limit, limit) if limit else feature
    match = abs(feature @ moves) / np.linalg.norm(moves)
    rest = np.sqrt(max(feature @ feature - match**2, 0) / max(len(moves) - 1, 1))
    return bool(match > SURE * rest and match > STRONG * np.linalg.norm(feature[moves != 0]))
