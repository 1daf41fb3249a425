"""The columns that nobody named, and that matter: a product, a chamber, a gauge, a feedforward.

Left out of the regression, such a column can hide the gain or even turn its sign (Simpson's
paradox). Left out of the configuration, it gives one start and one target to unlike products.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from edge_ctrl.gains.design import Design
from edge_ctrl.gains.robust import Indices, medians, members
from edge_ctrl.gains.study import study_design
from edge_ctrl.histories import History
from edge_ctrl.onboarding.candidates import Candidate, candidates
from edge_ctrl.onboarding.influence import (
    HALVES_THE_NOISE,
    crossed,
    explained,
    gain_change,
    has_own_slopes,
    separated,
    widened,
)
from rlpc_core import Input, Output, Signals
from rlpc_core.signals import Array

Role: TypeAlias = Literal["context", "hardware", "gauge", "feedforward", "input"]

SEARCHED_RUNS = 2000
"""Whatever can spoil a gain shows in so many runs."""
MOST_TAKEN = 4
CHANCE = 1e-3
"""How often a file of useless columns may have one of them taken for a cause."""
WORTH_PROPOSING = 0.05
"""A column that explains less of the variance is not worth the trouble of sending it."""
ANOTHER_PRODUCT = 1.2
"""Under a heading that says nothing, recipes must differ by this factor. A trial's seldom do."""


class Factor(NamedTuple):
    column: Candidate
    role: Role
    needed: bool
    """Whether a configuration without it would be unsafe."""
    why: str
    """What the runs show, as the rest of a sentence that begins with the heading."""
    discredits: bool = False
    """Whether the gain that is found without it must not be used."""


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
            found += _by_slope(left, design, signals, chance)
        needed = [factor for factor in found if factor.needed]
        if not needed or len(taken) == MOST_TAKEN:
            useful = {f.column.heading: f._replace(needed=False) for f in reversed(found)}
            named = [f for c in left if c.heading not in useful and (f := _by_name(c, groups))]
            return [*taken, *reversed(useful.values()), *named]
        best = min(needed, key=lambda factor: not factor.column.named)
        left = [column for column in left if column is not best.column]
        before, design = design, widened(design, best.column)
        _, effect = gain_change(
            study_design(before, signals), study_design(design, signals), signals
        )
        taken.append(
            best._replace(why=f"{best.why}. It also {effect}") if effect not in best.why else best
        )
        if best.column.codes is not None:
            groups = crossed(groups, best.column.codes)


def _role(column: Candidate) -> Role:
    if column.codes is None:
        return "feedforward"
    if column.suggests("gauge"):
        return "gauge"
    sheets = column.heading == "Sheet" and not (column.batch or column.suggests("product"))
    return "hardware" if sheets or column.suggests("hardware") else "context"


def _by_name(column: Candidate, groups: Indices) -> Factor | None:
    """What the heading suggests, although the runs show no effect of it yet."""
    if column.codes is None:
        if column.earlier or column.suggests("incoming"):
            return Factor(column, "feedforward", False, "seems to be known before the run")
    elif (
        not column.batch
        and (role := _role(column)) != "context"
        and crossed(groups, column.codes).max() > groups.max()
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
    coarse, fine = members(groups[runs]), members(crossed(groups, column.codes)[runs])
    if all(len(own) <= 2 for own in fine) or len(fine) == len(coarse):
        return None
    for name, values in zip(signals.input_names, source.inputs[runs].T, strict=True):
        if not separated(values, coarse, fine):
            continue
        within = values - (usual := medians(values, fine))
        factor = np.abs(usual).max() / max(np.abs(usual).min(), 1e-300)
        why = f"separates the recipes: {name!r} ran at {_examples(column, runs, values)}"
        if column.named or factor >= ANOTHER_PRODUCT:
            return Factor(column, _role(column), True, why)
        if not within.any():
            why += ". If these are products or chambers, the gain is theirs and not the recipe's"
            return Factor(column, "context", False, why)
    return None


def _examples(column: Candidate, runs: Indices, values: Array) -> str:
    assert column.codes is not None
    codes = column.codes[runs]
    usual = sorted((np.median(values[own]), column.labels[codes[own[0]]]) for own in members(codes))
    shown = usual if len(usual) <= 4 else [usual[0], usual[-1]]
    return ", ".join(f"{value:.4g} for {label!r}" for value, label in shown)


def _by_slope(
    columns: Sequence[Candidate], design: Design, signals: Signals, chance: float
) -> list[Factor]:
    labels = (c for c in columns if not (c.batch or c.grades) and _role(c) != "gauge")
    found = [column for column in labels if has_own_slopes(design, column, chance)]
    if not found or study_design(design, signals).under_feedback:
        return []
    return [Factor(c, _role(c), True, "has another gain for each of its values") for c in found]


def _by_reading(
    columns: Sequence[Candidate], design: Design, signals: Signals, chance: float
) -> Iterator[Factor]:
    """The columns that explain the readings beyond the recipe and any wander, strongest first."""
    tested = [(*explained(design, widened(design, c), chance), c) for c in columns]
    strong = sorted((t for t in tested if t[0] < chance), key=lambda t: -t[1])
    before = study_design(design, signals) if strong else None
    for _, share, column in strong[: 2 * MOST_TAKEN]:
        assert before is not None
        role, after = _role(column), study_design(widened(design, column), signals)
        change, why = gain_change(before, after, signals)
        explains = f"explains {share:.0%} of the variation that the recipe leaves"
        if column.batch:
            if change == "sign":
                yield Factor(column, role, False, why, discredits=True)
        elif column.grades:  # a grade would shrink the gain, and could not turn it
            shown = change == "hidden" and share > HALVES_THE_NOISE and not before.under_feedback
            if change == "sign" or shown:
                yield Factor(column, role, True, why)
        elif role == "feedforward" and not column.named:
            # It may as well be another result of the run, which would explain the reading away.
            setting = column.suggests("setting", "time") and not column.suggests("summary")
            if change == "sign":
                yield Factor(column, role, True, why)
            elif change == "hidden" or (setting and share > WORTH_PROPOSING):
                yield Factor(column, "input" if setting else role, False, why or explains)
        elif change or share > WORTH_PROPOSING:
            large = role in ("context", "hardware") and share > HALVES_THE_NOISE
            yield Factor(column, role, bool(change) or large, why or explains)
