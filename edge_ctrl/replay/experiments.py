"""Telling an experiment, or a sorted table, from a tool's runs in the order they were made.

An experiment moves the recipe on purpose, so its misses are no fault that control could mend, and
sorting destroys the order that a controller learns from. Either still shows the gain.
"""

from dataclasses import replace

import numpy as np

from edge_ctrl.gains import GainStudy, study_gains
from edge_ctrl.gains.design import centred
from edge_ctrl.histories import History
from edge_ctrl.histories.order import numbered
from edge_ctrl.replay.counterfactual import Counterfactual
from edge_ctrl.replay.response import Response
from edge_ctrl.replay.slopes import ESTIMATED
from rlpc_core import Signals
from rlpc_core.signals import Array

FEWEST_RUNS = 8
"""Fewer runs may well fall in order by chance."""
FEWEST_IN_PLAN = 4
"""With no dates, so few runs may be a calibration, and are too few to replay in any case."""
LONGEST_DESIGN = 100
"""A designed experiment has at most so many runs, unless it is a plain sweep."""
MOST_LEVELS = 5
"""Of an input in a factorial design."""
MOST_PASSES = 5
"""A design is repeated at most so often. A pattern that goes on is a dither on production."""
OWN_MAKING, ALL_OWN_MAKING = 0.25, 0.75
"""The share of an output's variance that the recipe's moves must make: where they follow a
pattern, and where they do not. Moves that answer a drift take variance away."""
RAGGED = 0.6
"""Sorted readings rise by uneven steps. A drift that never turns back rises by even ones, whose
changes are less than this part of their size."""


def dated(history: History) -> bool:
    """Whether the runs have times enough to bear out their order."""
    times = history.times[history.measured] if len(history.times) else history.times
    known = times[~np.isnan(times)]
    return 2 * len(known) > len(history) and len(np.unique(known)) > 2


def sorted_by(history: History, signals: Signals) -> str | None:
    """How the rows were sorted, if that shows without knowing the gain."""
    if len(history) < FEWEST_RUNS or dated(history):
        return None
    runs = history.take(history.measured)
    for name, values in zip(signals.output_names, runs.outputs.T, strict=True):
        steps = np.concatenate([np.diff(values[own]) for own in runs.by_context.values()])
        steps = steps[~np.isnan(steps)]
        ordered = (
            len(steps) >= FEWEST_RUNS - 1 and not _turns(steps) and np.count_nonzero(steps) > 2
        )
        if ordered and np.abs(np.diff(steps)).mean() > RAGGED * np.abs(steps).mean():
            return f"the rows are sorted by {name!r}"
    counts = np.diff(numbered(runs.run_ids)) if any(runs.run_ids) else np.empty(0)
    counts = counts[~np.isnan(counts)]
    if len(counts) and not _turns(counts):
        return None  # the ids count the runs
    values_of = {key: signals.context_values(key) for key in runs.by_context}
    for name in (name for name in signals.context if name not in signals.hardware):
        labels = [values_of[key][name] for key in runs.contexts]
        starts = [i for i in range(1, len(labels)) if labels[i] != labels[i - 1]]
        blocks = [labels[i] for i in (0, *starts)]
        # Two campaigns are in alphabetical order half the time, so their ids must interleave too.
        interleaved = len(counts) == len(labels) - 1 and all(counts[i - 1] < 0 for i in starts)
        if _in_order(blocks) and len(blocks) > (1 if interleaved else 2):
            return f"the rows are sorted by {name!r}"
    if len(counts) and _in_order(runs.run_ids) and np.count_nonzero(counts < 0) > 1:
        return "the rows are sorted by their ids as text, with 10 before 2"
    return None


def planned(history: History, signals: Signals) -> str | None:
    """The plan that the recipe seems to follow. Feedback on a steady drift can look like one."""
    runs, strict = history.take(history.measured), dated(history)
    if len(history) < (FEWEST_RUNS if strict else FEWEST_IN_PLAN):
        return None
    if _factorial(runs.inputs):
        return "they are a factorial experiment in standard order"
    for i, name in enumerate(signals.input_names):
        found = [(_pattern(runs.inputs[own, i], strict), own) for own in runs.by_context.values()]
        if 2 * sum(len(own) for pattern, own in found if pattern) > len(history):
            return f"they are an experiment that {next(p for p, _ in found if p)} {name!r}"
    return None


def followed(history: History, signals: Signals, response: Response) -> bool:
    """Whether the outputs followed the recipe's moves. They do not if those correct a drift."""
    return _own_making(history.take(history.measured), signals, response) > OWN_MAKING


def randomised(history: History, signals: Signals, response: Response) -> str | None:
    """Says so if no dates vouch for the order, and the recipe made nearly all the misses."""
    if not FEWEST_RUNS <= len(history) <= LONGEST_DESIGN or dated(history):
        return None
    runs = history.take(history.measured)
    moving = np.diff(runs.inputs, axis=0).any(axis=1).mean() > 0.5
    if moving and _own_making(runs, signals, response) > ALL_OWN_MAKING:
        return (
            "they look like an experiment, since the recipe's own moves make most of the spread. "
            "In this order, control would not help beyond holding the recipe still"
        )
    return None


def unordered(history: History) -> History:
    """The runs in a random order and with new periods, so that no drift is fitted to the rows."""
    runs = len(history.outputs)
    mixed = history.take(np.random.default_rng(0).permutation(runs))
    return replace(mixed, paths=[0] * runs, periods=[*range(1, runs + 1)], parts=[])


def study_in_any_order(history: History, signals: Signals) -> tuple[History, GainStudy, list[str]]:
    """The runs as they are studied, and their study. If they had to be shuffled, it says so.

    A sweep goes in step with any drift, and a plan in standard order with any wander. With no
    dates, nothing says that either was run in the order of its rows.
    """
    if order := sorted_by(history, signals):
        mixed = unordered(history)
        return mixed, study_gains(mixed, signals), [f"No drift is allowed for, since {order}."]
    study = study_gains(history, signals)
    settled = study.known.all() or study.under_feedback or dated(history)
    if not settled and planned(history, signals):
        other = study_gains(mixed := unordered(history), signals)
        response = Response(ESTIMATED, np.nan_to_num(other.gain), other.centre, other.curvature)
        better = other.complete and other.known.sum() > study.known.sum()
        if better and followed(history, signals, response):
            doubt = "The gain holds only if the tool did not drift during the experiment."
            return mixed, other, [doubt]
    return history, study, []


def _turns(steps: Array) -> int:
    """The steps that go against the commoner direction."""
    return int(min(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)))


def _in_order(labels: list[str]) -> bool:
    """Whether the labels differ, and rise or fall as text or by their numbers."""
    ordered, steps = sorted(set(labels)), np.diff(numbered(labels))
    return labels in (ordered, ordered[::-1]) or bool((steps > 0).all() or (steps < 0).all())


def _factorial(recipes: Array) -> bool:
    """Whether, at the start, one input goes through its levels at each of two levels of another."""
    if len(recipes) > LONGEST_DESIGN:
        return False
    corners = recipes[np.r_[True, np.diff(recipes, axis=0).any(axis=1)]]  # less the replicates
    for levels in range(2, min(len(corners) // 2, MOST_LEVELS) + 1):
        one, other = corners[:levels], corners[levels : 2 * levels]
        fast = (one == other).all(axis=0) & np.diff(one, axis=0).all(axis=0)
        slow = ~np.ptp(one, axis=0).astype(bool) & ~np.ptp(other, axis=0).astype(bool)
        if fast.any() and (slow & (one[0] != other[0])).any():
            return True
    return False


def _pattern(values: Array, strict: bool) -> str | None:
    """The plan that one input follows. With `strict`, it must dwell evenly on each level too.

    People who correct a tool also leave the recipe alone for a while, but not by the count.
    """
    steps = np.diff(values)
    lengths = np.diff([0, *(np.flatnonzero(steps) + 1), len(values)])
    levels, short = len(np.unique(values)), len(values) <= LONGEST_DESIGN
    even = 4 * np.count_nonzero(np.abs(lengths - np.median(lengths)) <= 1) >= 3 * len(lengths)
    even &= bool(lengths.max() <= 2 * np.median(lengths) + 1)
    if levels < (2 if short and not strict else 3) or not (even or (short and not strict)):
        return None
    if not _turns(steps) and (even or levels > 2):
        return "is sorted by"
    if not short:
        return None
    if len(lengths) == levels and np.median(lengths) > 1 and even:
        return "goes in blocks through"
    cycle = next(
        (n for n in range(3, len(values) // 2 + 1) if (values[n:] == values[:-n]).all()), 0
    )
    return "sweeps several times through" if len(values) <= MOST_PASSES * cycle else None


def _own_making(runs: History, signals: Signals, response: Response) -> float:
    """The largest share of an output's variance that would go if the recipe stood still."""
    past = Counterfactual(runs, signals, response)
    logged, still = np.empty_like(runs.outputs), np.empty_like(runs.outputs)
    for context, own in runs.by_context.items():
        recipes = np.broadcast_to(runs.inputs[own].mean(axis=0), runs.inputs[own].shape)
        logged[own] = centred(past.logged[own])
        still[own] = centred(past.outputs(context, own, recipes))
    whole, rest = np.square(logged).sum(axis=0), np.square(still).sum(axis=0)
    return float(np.max(1 - rest[whole > 0] / whole[whole > 0], initial=0.0))
