"""A target that is far from all the readings, so that any move towards it looks like a gain."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edge_ctrl.errors import UsageError
from edge_ctrl.histories import History
from edge_ctrl.prose import about_times
from edge_ctrl.replay.baseline import Baseline
from edge_ctrl.replay.scores import Course, site_means
from rlpc_core import Signals

OTHER_UNIT = 5.0
"""A target that is off from every reading by this factor is in another unit."""
FAR = 5.0
"""A target is far when the readings' mean misses it by so many of their standard deviations."""
FEWEST_RUNS = 5
"""Fewer readings say too little of their spread."""


class Far(NamedTuple):
    reason: str
    fatal: bool
    """Whether no recipe within the limits would meet it, in most of the runs."""

    @property
    def sentence(self) -> str:
        return self.reason[0].upper() + self.reason[1:]


def refuse_other_units(history: History, signals: Signals) -> None:
    """Raise UsageError if most runs have a target of another order of size than their readings."""
    for name, at in signals.positions.items():
        found: list[tuple[int, float, float, float]] = []
        for context, runs in history.by_context.items():
            readings, target = history.outputs[runs, at], signals.at(context).targets[at].mean()
            readings = readings[~np.isnan(readings)]
            if (
                not len(readings)
                or not target
                or (signals.sides[at] * (readings[0] - target) < 0).any()
            ):
                continue
            ratios = readings / target
            if ratios.min() >= OTHER_UNIT or 0 < ratios.min() <= ratios.max() <= 1 / OTHER_UNIT:
                found.append((len(readings), target, readings.min(), readings.max()))
        if 2 * sum(each[0] for each in found) > np.count_nonzero(~np.isnan(history.outputs[:, at])):
            _, target, low, high = max(found)
            unit = f" {history.units[name]}" if name in history.units else ""
            how = about_times(2 * target / (low + high))
            raise UsageError(
                f"the target of {name!r} is {target:g}, {how} every reading ({low:g} to {high:g}"
                f"{unit}), so check its unit and correct it in the configuration. If it is meant, "
                "pass --far-target"
            )


def far_targets(baseline: Baseline, fixed: Course) -> Iterator[Far]:
    """For each output, the commonest context whose readings all lie far from its target."""
    by_size = sorted(baseline.members.items(), key=lambda item: -len(item[1]))
    for name, at in baseline.signals.positions.items():
        for context, runs in by_size:
            logged, best = (site_means(c.errors[runs, at]) for c in (baseline.logged, fixed))
            logged, best = logged[~np.isnan(logged)], best[~np.isnan(best)]
            if len(logged) < FEWEST_RUNS or abs(logged.mean()) <= FAR * logged.std():
                continue
            readings, target = (
                baseline.logged.outputs[runs, at],
                baseline.targets[runs[0], at].mean(),
            )
            text = (
                f"the target of {name!r}{f' in {context}' * bool(context)} is {target:g}, far from "
                f"all its readings ({np.nanmin(readings):g} to {np.nanmax(readings):g})"
            )
            # Where outputs compete, a miss is no sign of a wrong target unless a limit is met.
            recipe, low, high = (
                each[runs[0]] for each in (fixed.inputs, baseline.low, baseline.high)
            )
            limited = (np.minimum(recipe - low, high - recipe) < 1e-6 * (high - low)).any()
            if limited and abs(best.mean()) > FAR / 2 * best.std():
                most = 2 * len(runs) > len(baseline.runs)
                yield Far(f"{text}, and no recipe within the limits reaches it.", most)
            else:
                yield Far(f"{text}, so the figures rest on recipes that were never run.", False)
            break
