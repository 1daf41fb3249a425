"""Each slope with its uncertainty, or the reason that past runs cannot give it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from edge_ctrl.gains.design import Design, means, products
from edge_ctrl.gains.feedback import (
    Feedback,
    chance_of,
    feedback_on,
    own_and_measured_past,
)
from edge_ctrl.gains.regression import Fit, fit, fit_wandering, wild
from edge_ctrl.histories import History
from rlpc_core import Signals
from rlpc_core.signals import Array, Mask

USEFUL_MARGIN = 0.6
"""A slope counts as known when its 95% interval reaches no further than this part of it."""
OPENING_MARGIN = 0.3
"""The same for a loop's first runs alone, whose intervals are less sure."""
CURVED_SHARE = 0.03
"""Curvature matters when it makes up this share of the variance that the recipe causes."""
MOST_CURVED_INPUTS = 6


@dataclass(frozen=True)
class GainStudy:
    """Arrays are outputs × inputs, and NaN for an input whose effect the runs cannot tell."""

    gain: Array
    """The slopes at `centre`."""
    margin: Array
    """Half the width of each slope's 95% interval."""
    centre: Array
    curvature: Array | None
    """Outputs × the `products` of the moves from `centre`, if the response is curved."""
    unknown: dict[str, str]
    """Why not, for each input whose effect is unknown and each output with no known slope."""
    notes: list[str]
    under_feedback: bool
    """Whether any input followed earlier measurements."""

    @property
    def known(self) -> Mask:
        """The slopes that are sure enough to steer by."""
        return self.margin < USEFUL_MARGIN * np.abs(self.gain)

    @property
    def complete(self) -> bool:
        """Whether each output has an input that is known to move it."""
        return self.within(USEFUL_MARGIN)

    def within(self, share: float) -> bool:
        """Whether each output has a slope whose margin is less than this part of it."""
        return bool((self.margin < share * np.abs(self.gain)).any(axis=1).all())

    def reasons(self) -> list[str]:
        return [f"{name!r} {why}." for name, why in self.unknown.items()]


def study_gains(history: History, signals: Signals) -> GainStudy:
    """Regress each output on the recipe, allowing for drift, contexts, wandering and feedback."""
    whole = study_design(Design.of(history), signals, len(history))
    if whole.complete or not whole.under_feedback or not _opens_boldly(history):
        return whole
    # A loop may open with an experiment, which the many runs of feedback after it would drown.
    opening = study_design(Design.of(history, opening=True), signals, len(history))
    return replace(opening, under_feedback=True) if opening.within(OPENING_MARGIN) else whole


def _opens_boldly(history: History) -> bool:
    """Whether an input's first five moves are three times the size of its usual one."""
    moves = np.abs(np.diff(history.inputs[history.measured], axis=0))
    return bool((moves[:5].mean(axis=0) > 3 * moves.mean(axis=0)).any())


def study_design(design: Design, signals: Signals, runs: int = 0) -> GainStudy:
    """What these runs show, which were chosen among so many `runs`."""
    names = signals.input_names
    centre = design.inputs.mean(axis=0)
    moves = np.where(np.ptp(design.inputs, axis=0) > 0, design.inputs - centre, 0.0)
    feedback = [
        feedback_on(design, i) if moves[:, i].any() else Feedback.NONE for i in range(len(names))
    ]
    closed = any(kind is not Feedback.NONE for kind in feedback)
    outputs = design.outputs - means(design.outputs)
    fits = [_fit_output(design, moves, values, closed) for values in outputs.T]
    gain = np.array([f.coefficients[: len(names)] for f, _, _ in fits])
    margin = np.array([_margins(f)[: len(names)] for f, _, _ in fits])
    margin[:, [kind is Feedback.ONLY for kind in feedback]] = np.inf
    known = margin < USEFUL_MARGIN * np.abs(gain)

    unknown = {
        name: _why_unknown(design, moves, i, feedback[i], min(f.spare for f, _, _ in fits))
        for i, name in enumerate(names)
        if not known[:, i].any()
    }
    for name, row in zip(signals.output_names, known, strict=True):
        if known.any() and not row.any():
            unknown[name] = "shows no clear response to any input"
    notes = [
        f"{name!r} was partly moved by feedback; its gain rests on its other moves."
        for name, kind in zip(names, feedback, strict=True)
        if kind is Feedback.PARTLY and name not in unknown
    ]
    if dropped := sum(count for _, _, count in fits):
        notes.append(f"Wild readings left out of the gain's estimate: {dropped}.")
    if len(moves) < runs:
        which = "first" if design.opening else "latest"
        notes.append(f"The gain's estimate rests on {len(moves):,} of the {which} runs.")
    gain[:, ~known.any(axis=0)] = margin[:, ~known.any(axis=0)] = np.nan
    curvature = np.array([bends for _, bends, _ in fits])
    curved = curvature if curvature.any() else None
    return GainStudy(gain, margin, centre, curved, unknown, notes, closed)


def _margins(found: Fit) -> Array:
    margins: Array = np.sqrt(found.variances) * stdtrit(max(found.spare, 1), 0.975)
    return margins if found.spare > 0 else np.full(len(margins), np.inf)


def _fit_output(
    design: Design, moves: Array, values: Array, closed: bool
) -> tuple[Fit, Array, int]:
    """The fit, whose first coefficients are the slopes; the curvature; the wild readings' count."""
    rows, others = ~np.isnan(values), [design.background]
    if closed:  # with the past in the fit, the slopes come from the moves that it cannot explain
        own, measured = own_and_measured_past(design)
        rows, others = rows & design.with_a_past(), [*others, *own, *measured]

    def fitted(*terms: Array) -> Fit:
        columns = np.column_stack([*terms, *others])[rows]
        if closed or rows.sum() < 3:
            return fit(columns, values[rows])
        return fit_wandering(columns, values[rows], design.paths[rows])

    count = moves.shape[1]
    bends = np.zeros(count * (count + 1) // 2)
    kept = [] if closed else _telling_products(moves[rows], design.background[rows])
    squares = products(moves)[:, kept]
    found, dropped = fitted(moves, squares), 0
    if rows.any() and (far := wild(found.residuals)).any():
        rows[np.flatnonzero(rows)[far]] = False
        found, dropped = fitted(moves, squares), int(far.sum())
    if not kept:
        return found, bends, dropped
    straight = fitted(moves)
    slopes, curves = np.split(found.coefficients[: count + len(kept)], [count])
    matters = np.var(squares @ curves) > CURVED_SHARE * np.var(moves @ slopes + squares @ curves)
    # A designed experiment is small and is run in order to find curvature: ask less of it.
    if matters and chance_of(straight, found) < (0.05 if found.spare < 10 else 0.001):
        bends[kept] = curves
        return found, bends, dropped
    return straight, bends, dropped


def _telling_products(moves: Array, background: Array) -> list[int]:
    """The quadratic terms that the runs can tell from all others, if there are runs to spare."""
    kept: list[int] = []
    if moves.shape[1] > MOST_CURVED_INPUTS or not len(moves):
        return kept
    squares, spare = products(moves), 0
    for i, square in enumerate(squares.T):
        rest = fit(np.column_stack([moves, background, squares[:, kept]]), square)
        if rest.squares > 1e-3 * (square @ square):
            kept, spare = [*kept, i], rest.spare - 1
    return kept if spare >= 3 else []


def _why_unknown(design: Design, moves: Array, column: int, feedback: Feedback, spare: int) -> str:
    own = moves[:, column]
    if not own.any():
        return "never moved"
    if feedback is Feedback.ONLY:
        return "moved only by feedback, so its effect cannot be told from what it was correcting"
    if spare < 2:
        return "has too few runs to show its effect"
    if fit(design.background, own).squares < 0.01 * (own @ own):
        return "moved only in step with the period, the context or the feedforward"
    rest = np.column_stack([design.background, np.delete(moves, column, axis=1)])
    if feedback is Feedback.PARTLY:
        return "moved mostly by feedback, and too little otherwise to show its effect"
    if fit(rest, own).squares < 0.01 * (own @ own):
        return "moved only in step with other inputs"
    return "moved too little, or too seldom, to show an effect above the noise"
