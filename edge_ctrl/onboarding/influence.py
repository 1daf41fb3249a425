"""The tests of whether a column bears on the recipes, the readings or the gain."""

from dataclasses import replace

import numpy as np

from edge_ctrl.gains.design import MOST_CONTEXTS, Design, centred
from edge_ctrl.gains.feedback import chance_of
from edge_ctrl.gains.misfits import FEWEST_RUNS
from edge_ctrl.gains.regression import fit, fit_wandering
from edge_ctrl.gains.robust import Indices, medians, members, spread
from edge_ctrl.gains.study import GainStudy
from edge_ctrl.onboarding.candidates import Candidate
from rlpc_core import Signals
from rlpc_core.signals import Array

HALVES_THE_NOISE = 0.75
"""A column that explains this share of the variance is too strong to do without."""
BIAS = 0.25
"""A gain that changes by this part of itself, and beyond its margin, was wrong."""
APART = 6.0
"""Groups whose medians lie so many standard deviations apart are plainly not one."""
MOST_GAINS = 12
"""So many products or parts are searched for a gain of their own."""


def crossed(groups: Indices, codes: Indices) -> Indices:
    return np.unique(groups * (codes.max() + 1) + codes, return_inverse=True)[1]


def separated(values: Array, coarse: list[Indices], fine: list[Indices]) -> bool:
    """Whether the `fine` groups have levels of their own, within each of the `coarse` ones."""
    usual, rest = medians(values, fine), values - medians(values, coarse)
    within = (values - usual)[np.concatenate([own for own in fine if len(own) > 2])]
    noise = spread(within) or (float(np.median(np.abs(within[within != 0]))) if within.any() else 0)
    strong = (
        len(values) > 5 * len(fine) and np.mean(within**2) < (1 - HALVES_THE_NOISE) * rest.var()
    )
    for own in coarse:
        levels, recipes = usual[own], values[own]
        if not (gap := np.ptp(levels)) or not (strong or gap > APART * noise):
            continue
        lowest, highest = (recipes[levels == end] for end in (levels.min(), levels.max()))
        changes = np.flatnonzero(np.diff(levels))
        # A recipe that creeps after a drift differs between two months too, but makes no jump.
        jumps = np.diff(recipes)[changes] / np.diff(levels)[changes]
        if np.quantile(lowest, 0.9) < np.quantile(highest, 0.1) and np.median(jumps) > 0.5:
            return True
    return False


def widened(design: Design, column: Candidate) -> Design:
    if column.codes is None:
        values = centred(column.numbers[design.runs, None])
        both = (np.hstack([own, values]) for own in (design.feedforward, design.background))
        return replace(design, feedforward=next(both), background=next(both))
    codes = np.unique(column.codes[design.runs], return_inverse=True)[1]
    common = np.argsort(-np.bincount(codes))[1:MOST_CONTEXTS]
    background = np.hstack([design.background, codes[:, None] == common])
    return replace(design, background=background, contexts=crossed(design.contexts, codes))


def has_own_slopes(design: Design, column: Candidate, chance: float) -> bool:
    """Whether the values of a label answer the same moves differently."""
    if column.codes is None or len(column.labels) > MOST_GAINS:
        return False
    codes, level = column.codes[design.runs], widened(design, column)
    moves = design.inputs - medians(design.inputs, members(level.contexts))
    # Groups that ran at different recipes would show a curve as unlike slopes.
    if not moves.any() or (moves.var(axis=0) < design.inputs.var(axis=0) / 2).any():
        return False
    own = [moves * (codes == code)[:, None] for code in np.unique(codes)[1:]]
    sloped = replace(level, background=np.hstack([level.background, *own]))
    found, share = explained(level, sloped, chance)
    return found < chance and share > 1 - HALVES_THE_NOISE


def explained(design: Design, wider: Design, chance: float) -> tuple[float, float]:
    """The chance of so good a fit by a useless column, and the share of the variance explained."""
    best, moves = (1.0, 0.0), centred(design.inputs)
    for readings in design.outputs.T:
        if (rows := ~np.isnan(readings)).sum() < FEWEST_RUNS:
            continue
        values, paths = readings[rows] - readings[rows].mean(), design.paths[rows]
        both = [np.hstack([moves, each.background])[rows] for each in (design, wider)]
        quick = min(
            chance_of(*(fit(columns, values) for columns in both)),
            chance_of(*(fit(np.diff(columns, axis=0), np.diff(values)) for columns in both)),
        )
        if quick < 100 * chance:
            small, large = (fit_wandering(columns, values, paths) for columns in both)
            share = 1 - (large.squares / max(large.spare, 1)) / (
                small.squares / max(small.spare, 1)
            )
            best = min(best, (chance_of(small, large) * design.outputs.shape[1], share))
    return best


def gain_change(before: GainStudy, after: GainStudy, signals: Signals) -> tuple[str, str]:
    """How the gain differs once the column is allowed for: in a word, and in a sentence."""
    for kind, where in (
        ("sign", before.known & after.known & (before.gain * after.gain < 0)),
        ("hidden", ~before.known & after.known),
        ("false", before.known & ~after.known),
        ("bias", np.abs(before.gain - after.gain) > np.fmax(after.margin, BIAS * abs(after.gain))),
    ):
        for row, column in np.argwhere(where & (before.known | after.known)):
            pair = f"{signals.output_names[row]!r} on {signals.input_names[column]!r}"
            if kind == "hidden":
                return kind, f"hides the gain of {pair}, which shows once it is allowed for"
            verb = {"sign": "turns the sign of", "false": "feigns", "bias": "distorts"}[kind]
            seems = f"{before.gain[row, column]:.2g}"
            return kind, f"{verb} the gain of {pair}, which without it would seem to be {seems}"
    return "", ""
