"""Whether an input was moved in answer to earlier measurements.

If so, the recipe mirrors the disturbance, and a plain regression of the output on it gives a
slope near 0 whatever the gain is. Only moves that the past does not explain can show the gain.
"""

from enum import Enum

import numpy as np
from scipy.special import fdtrc

from edge_ctrl.gains.design import Design, centred
from edge_ctrl.gains.regression import Fit, fit
from rlpc_core.signals import Array

CHANCE = 1e-3
"""How often moves that are independent of the measurements may be taken for feedback."""
ALL_BUT_ROUNDING = 0.9
"""When measurements explain this share of the moves, the rest is rounding or a varying rule."""


class Feedback(Enum):
    NONE = 0
    PARTLY = 1
    ONLY = 2


def chance_of(smaller: Fit, larger: Fit) -> float:
    """The F test: how often useless columns would improve a fit this much."""
    added = smaller.spare - larger.spare
    if added < 1 or larger.spare < 2 or smaller.squares <= larger.squares:
        return 1.0
    ratio = (smaller.squares / max(larger.squares, 1e-300) - 1) * larger.spare / added
    return float(fdtrc(added, larger.spare, min(ratio, 1e300)))


def own_and_measured_past(design: Design) -> tuple[list[Array], list[Array]]:
    """Earlier inputs and feedforward, and earlier outputs, each less its context's mean."""
    own = _within_contexts(design, np.column_stack([design.inputs, design.feedforward]))
    return design.past(own), design.past(_within_contexts(design, design.outputs))


def _within_contexts(design: Design, columns: Array) -> Array:
    result = np.zeros_like(columns)
    for context in np.unique(design.contexts):
        result[design.contexts == context] = centred(columns[design.contexts == context])
    return result


def feedback_on(design: Design, column: int) -> Feedback:
    """How far the moves of one input follow from earlier outputs."""
    if not design.lags:
        return Feedback.NONE
    own, measured = own_and_measured_past(design)
    rows, values = design.with_a_past(), centred(design.inputs)[:, column]

    def fitted(*columns: Array) -> Fit:
        return fit(np.column_stack(columns)[rows], values[rows])

    if rows.sum() < 4:
        return Feedback.NONE
    blind = fitted(design.background, *own)
    if blind.squares < 1e-12 * (values @ values):  # a fixed pattern
        return Feedback.NONE
    informed = fitted(design.background, *own, *measured)
    chance, share = chance_of(blind, informed), _share_explained(blind, informed)
    # People adjust now and then, by a rule that is linear only in the runs where they do.
    rows &= design.inputs[:, column] != np.roll(design.inputs[:, column], 1)
    if rows.sum() >= 6:
        level = [np.ones((len(values), 1)), own[0]]
        blind = fitted(*level)
        cues = [*measured, *np.cumsum(measured[: design.lags], axis=0)[1:]]  # readings, and means
        for earlier in cues if blind.squares > 1e-12 * (values @ values) else ():
            informed = fitted(*level, earlier)
            explained = _share_explained(blind, informed)
            if explained > ALL_BUT_ROUNDING and chance_of(blind, informed) < CHANCE / len(cues):
                return Feedback.ONLY
    if chance > CHANCE:
        return Feedback.NONE
    return Feedback.ONLY if share > ALL_BUT_ROUNDING else Feedback.PARTLY


def _share_explained(blind: Fit, informed: Fit) -> float:
    if informed.spare < 2:
        return 0.0
    return 1 - (informed.squares / informed.spare) / (blind.squares / blind.spare)
