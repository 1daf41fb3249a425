"""The screen for wild readings and mistyped recipes, which every use of past runs goes through."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from edge_ctrl.gains.misfits import (
    FEWEST_RUNS,
    Series,
    codes_for_nothing,
    misfits,
    slipped_digits,
)
from edge_ctrl.gains.robust import Indices
from edge_ctrl.histories import History
from rlpc_core import Signals

BREAK_IN = 3
"""So many runs after a maintenance may well stand out."""
MOST_NAMED = 10
"""So many suspects are spelt out, and the others counted."""


class Suspect(NamedTuple):
    run: int
    """Its number in the history."""
    kind: Literal["reading", "recipe"]
    """A mistyped feedforward counts as `recipe`."""
    name: str
    """The output, the input or the feedforward."""
    sentence: str
    """It names the row and the run's id, the value, and what was expected."""


class Screened(NamedTuple):
    suspects: list[Suspect]
    history: History
    """With NaN for each suspect value, and for the readings of a run with a mistyped recipe."""

    def notes(self) -> list[str]:
        more = len(self.suspects) - MOST_NAMED
        named = [suspect.sentence for suspect in self.suspects[:MOST_NAMED]]
        return named + [f"{more:,} more values are left out for the like reasons."] * (more > 0)


def screen(history: History, signals: Signals) -> Screened:
    """Find the values that are plainly mistakes. The history's notes stay as they are."""
    causes, outputs = np.hstack([history.inputs, history.feedforward]), history.outputs.copy()
    names, suspects = [*signals.input_names, *signals.feedforward], []
    cleaned = replace(history, outputs=outputs)

    def blame_recipe(run: int, cause: int, expected: float) -> None:
        sentence = (
            f"In {history.where(run)}, {names[cause]!r} is {causes[run, cause]:g}, but the "
            f"reading is that of about {expected:.4g}. It looks mistyped, so the run is left out."
        )
        suspects.append(Suspect(run, "recipe", names[cause], sentence))
        outputs[run] = causes[run, cause] = np.nan

    def blame_reading(run: int, column: int, expected: float) -> None:
        name = signals.output_names[column]
        sentence = (
            f"In {history.where(run)}, {name!r} is {outputs[run, column]:g}, where its recipe and "
            f"the runs around it give about {expected:.4g}. This wild reading is left out."
        )
        suspects.append(Suspect(run, "reading", name, sentence))
        outputs[run, column] = np.nan

    for column, runs, series in _series(cleaned):
        for row, _, expected in codes_for_nothing(series):
            blame_reading(int(runs[row]), column, expected)

    # Any output that answered a move shows that it was real.
    votes: dict[tuple[int, int | None], list[float]] = {}
    for _, runs, series in _series(cleaned):
        for row, cause, expected in slipped_digits(series):
            votes.setdefault((int(runs[row]), cause), []).append(expected)
    for (run, cause), usual in votes.items():
        if cause is not None and len(usual) == np.count_nonzero(~np.isnan(outputs[run])):
            blame_recipe(run, cause, usual[0])

    for column, runs, series in _series(cleaned):
        for row, cause, expected in misfits(series, outputs.shape[1]):
            if cause is None:
                blame_reading(int(runs[row]), column, expected)
            else:
                blame_recipe(int(runs[row]), cause, expected)
    if not suspects:
        return Screened([], history)
    inputs, feedforward = np.hsplit(causes, [len(signals.inputs)])
    return Screened(sorted(suspects), replace(cleaned, inputs=inputs, feedforward=feedforward))


def _series(history: History) -> Iterator[tuple[int, Indices, Series]]:
    """Each output that has runs enough, with those runs."""
    known = history.feedforward[:, np.isnan(history.feedforward).mean(axis=0) < 1]
    causes = np.hstack([history.inputs, np.nan_to_num(history.feedforward)])
    whole = ~np.isnan(history.inputs).any(axis=1) & ~np.isnan(known).any(axis=1)
    contexts = np.empty(len(causes), dtype=np.intp)
    for number, runs in enumerate(history.by_context.values()):
        contexts[runs] = number
    ages = history.periods
    if history.parts:
        ages = [min(part.period for part in own) for own in history.parts]
    fresh = (np.array(ages) <= BREAK_IN) & (np.arange(len(causes)) >= BREAK_IN)
    for column, values in enumerate(history.outputs.T):
        if len(runs := np.flatnonzero(whole & ~np.isnan(values))) >= FEWEST_RUNS:
            labels = contexts[runs]
            if len(history.gauges):
                gauges = np.unique(history.gauges[runs, column].astype(str), return_inverse=True)[1]
                labels = labels * (gauges.max() + 1) + gauges
            yield column, runs, Series(values[runs], causes[runs], labels, fresh[runs])
