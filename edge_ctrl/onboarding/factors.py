"""The columns that nobody named, and that matter: a product, a chamber, a gauge, a feedforward.

Left out of the regression, such a column can hide the gain or even turn its sign (Simpson's
paradox). Left out of the configuration, it gives one start and one target to unlike products.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from edge_ctrl.histories import History
from edge_ctrl.onboarding.candidates import Candidate, candidates
from edge_ctrl.onboarding.gains.design import MOST_CONTEXTS, Design, centred
from edge_ctrl.onboarding.gains.feedback import chance_of
from edge_ctrl.onboarding.gains.regression import fit, fit_wandering
from edge_ctrl.onboarding.gains.robust import Indices, medians, members, spread
from edge_ctrl.onboarding.gains.study import GainStudy, study_design
from rlpc_core import Input, Output, Signals
from rlpc_core.signals import Array

Role: TypeAlias = Literal["context", "hardware", "gauge", "feedforward"]

SEARCHED_RUNS = 2000
"""Whatever can spoil a gain shows in so many runs."""
MOST_TAKEN = 4
CHANCE = 1e-3
"""How often a file of useless columns may have one of them taken for a cause."""
HALVES_THE_NOISE = 0.75
"""A column that explains this share of the variance is too strong to do without."""
BIAS = 0.25
"""A gain that changes by this part of itself, and beyond its margin, was wrong."""
APART = 6.0
"""Groups whose medians lie so many standard deviations apart are plainly not one."""
ANOTHER_PRODUCT, UNLIKE_ANY_TRIAL = 1.2, 2.0
"""Under a heading that says nothing, recipes must differ by the first factor; by the second if
each group has but one recipe, as the groups of an experiment do."""


class Factor(NamedTuple):
    column: Candidate
    role: Role
    needed: bool
    """Whether a configuration without it would be unsafe."""
    why: str
    """What the runs show, as the rest of a sentence that begins with the heading."""


def find_factors(
    history: History, screened: History, signals: Signals, ignored: Sequence[str]
) -> list[Factor]:
    """The needed ones, strongest first and each given those before it; then the merely useful."""
    means = [
        np.ma.masked_invalid(screened.outputs[:, at]).mean(axis=1)
        for at in signals.positions.values()
    ]
    screened = replace(
        screened, outputs=np.ma.column_stack(means).filled(np.nan), gauges=history.gauges[:, :1]
    )
    signals = Signals(
        [Input(name, 0, 1, 0) for name in signals.input_names],
        [Output(name, 0) for name in signals.positions],
    )
    design = Design.of(screened, most=SEARCHED_RUNS)
    left, taken = candidates(history, ignored), list[Factor]()
    groups = np.unique(history.contexts, return_inverse=True)[1]
    chance = CHANCE / max(len(left), 1)
    while True:
        found = [f for c in left if (f := _by_recipe(c, history, screened, groups, signals))]
        if not any(factor.needed for factor in found):
            found = [*_by_reading(left, design, signals, chance), *found]
        needed = [factor for factor in found if factor.needed]
        if not needed or len(taken) == MOST_TAKEN:
            useful = {f.column.heading: f._replace(needed=False) for f in reversed(found)}
            named = [f for c in left if c.heading not in useful and (f := _by_name(c, groups))]
            return [*taken, *reversed(useful.values()), *named]
        best = min(needed, key=lambda factor: not factor.column.named)
        left = [column for column in left if column is not best.column]
        before, design = design, _with(design, best.column)
        _, effect = _change(study_design(before, signals), study_design(design, signals), signals)
        taken.append(
            best._replace(why=f"{best.why}. It also {effect}") if effect not in best.why else best
        )
        if best.column.codes is not None:
            groups = _crossed(groups, best.column.codes)


def _role(column: Candidate) -> Role:
    if column.codes is None:
        return "feedforward"
    if column.suggests("gauge"):
        return "gauge"
    sheets = column.heading == "Sheet" and not (column.batch or column.suggests("product"))
    return "hardware" if sheets or column.suggests("hardware") else "context"


def _crossed(groups: Indices, codes: Indices) -> Indices:
    return np.unique(groups * (codes.max() + 1) + codes, return_inverse=True)[1]


def _by_name(column: Candidate, groups: Indices) -> Factor | None:
    """What the heading suggests, although the runs show no effect of it yet."""
    if column.codes is None:
        if column.suggests("incoming"):
            return Factor(column, "feedforward", False, "seems to be known before the run")
    elif (
        not column.batch
        and (role := _role(column)) != "context"
        and _crossed(groups, column.codes).max() > groups.max()
    ):
        what = "gauges, which may differ" if role == "gauge" else "parts, which may drift apart"
        return Factor(column, role, False, f"seems to name {len(column.labels)} {what}")
    return None


def _by_recipe(
    column: Candidate, history: History, screened: History, groups: Indices, signals: Signals
) -> Factor | None:
    """A label whose values each have recipes of their own."""
    if column.codes is None or column.batch or column.grades or _role(column) == "gauge":
        return None
    # Before it is known as one, a rare product may have looked like a mistake.
    source = history if column.named else screened
    runs = source.measured[column.filled[source.measured]]
    coarse, fine = members(groups[runs]), members(_crossed(groups, column.codes)[runs])
    if all(len(own) <= 2 for own in fine) or len(fine) == len(coarse):
        return None
    for name, values in zip(signals.input_names, source.inputs[runs].T, strict=True):
        if not _separated(values, coarse, fine):
            continue
        within = values - (usual := medians(values, fine))
        factor = np.abs(usual).max() / max(np.abs(usual).min(), 1e-300)
        why = f"separates the recipes: {name!r} ran at {_examples(column, runs, values)}"
        if column.named or factor >= (ANOTHER_PRODUCT if within.any() else UNLIKE_ANY_TRIAL):
            return Factor(column, _role(column), True, why)
        if not within.any():
            why += ". If these are products or chambers, the gain is theirs and not the recipe's"
            return Factor(column, "context", False, why)
    return None


def _separated(values: Array, coarse: list[Indices], fine: list[Indices]) -> bool:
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


def _examples(column: Candidate, runs: Indices, values: Array) -> str:
    assert column.codes is not None
    codes = column.codes[runs]
    usual = sorted((np.median(values[own]), column.labels[codes[own[0]]]) for own in members(codes))
    shown = usual if len(usual) <= 4 else [usual[0], usual[-1]]
    return ", ".join(f"{value:.4g} for {label!r}" for value, label in shown)


def _with(design: Design, column: Candidate) -> Design:
    if column.codes is None:
        values = centred(column.numbers[design.runs, None])
        both = (np.hstack([own, values]) for own in (design.feedforward, design.background))
        return replace(design, feedforward=next(both), background=next(both))
    codes = np.unique(column.codes[design.runs], return_inverse=True)[1]
    common = np.argsort(-np.bincount(codes))[1:MOST_CONTEXTS]
    background = np.hstack([design.background, codes[:, None] == common])
    return replace(design, background=background, contexts=_crossed(design.contexts, codes))


def _by_reading(
    columns: Sequence[Candidate], design: Design, signals: Signals, chance: float
) -> Iterator[Factor]:
    """The columns that explain the readings beyond the recipe and any wander, strongest first."""
    tested = [(*_explained(design, _with(design, c), chance), c) for c in columns]
    strong = sorted((t for t in tested if t[0] < chance), key=lambda t: -t[1])
    before = study_design(design, signals) if strong else None
    for _, share, column in strong[: 2 * MOST_TAKEN]:
        assert before is not None
        role, after = _role(column), study_design(_with(design, column), signals)
        change, why = _change(before, after, signals)
        explains = f"explains {share:.0%} of the variation that the recipe leaves"
        if column.batch:
            if change == "sign":
                yield Factor(column, role, False, f"{why}, so distrust the gain")
        elif column.grades:  # a grade would shrink the gain, and could not turn it
            shown = change == "hidden" and share > HALVES_THE_NOISE and not before.under_feedback
            if change == "sign" or shown:
                yield Factor(column, role, True, why)
        elif role == "feedforward" and not column.named:
            # It may as well be another result of the run, which would explain the reading away.
            if change in ("sign", "hidden"):
                yield Factor(column, role, change == "sign", why)
        else:
            large = role in ("context", "hardware") and share > HALVES_THE_NOISE
            yield Factor(column, role, bool(change) or large, why or explains)


def _explained(design: Design, wider: Design, chance: float) -> tuple[float, float]:
    """The chance of so good a fit by a useless column, and the share of the variance explained."""
    best, moves = (1.0, 0.0), centred(design.inputs)
    for readings in design.outputs.T:
        if (rows := ~np.isnan(readings)).sum() < 6:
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


def _change(before: GainStudy, after: GainStudy, signals: Signals) -> tuple[str, str]:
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
