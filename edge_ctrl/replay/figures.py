"""A course's figures: as a whole, for each output and input, and for each product or chamber."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from edge_ctrl.capability import cpk_within, ppk
from edge_ctrl.replay.baseline import THIN, Baseline
from edge_ctrl.replay.scores import T95, Course, Figure, figure, mean, mse, share, site_means
from rlpc_core import Output
from rlpc_core.estimation.packing import plain
from rlpc_core.signals import Array

NEAR_LIMIT = 0.3
"""Below this, an index errs by its mean, and so by an amount. Above, it errs by its standard
deviation, and so by a factor. Its interval is symmetric on a scale that does both."""


def score(course: Course, baseline: Baseline) -> dict[str, Any]:
    signals, previous = baseline.signals, baseline.previous
    whole = figure(
        lambda errors: mse(errors, signals.weights), course.errors, ratio=True, kept=course.settling
    )
    outputs = {output.name: _output(course, baseline, output) for output in signals.declared}
    moves = np.abs(course.inputs - course.inputs[previous])
    moves[np.arange(len(moves)) == previous] = np.nan
    inputs = {
        name: figure(mean, moves[:, i], ratio=True).named("movement")
        | {"min": float(course.inputs[:, i].min()), "max": float(course.inputs[:, i].max())}
        for i, name in enumerate(signals.input_names)
    }
    outside = out_of_spec(course, baseline).named("out_of_spec_share")
    return whole.named("mse") | outside | {"outputs": outputs, "inputs": inputs}


def out_of_spec(course: Course, baseline: Baseline, t: float = T95) -> Figure:
    """The share of the runs in which any reading is out of its spec."""
    if not baseline.specified:
        return Figure(None)
    return share(baseline.outside(course).any(axis=1).astype(float), t, course.settling)


def capability(course: Course, baseline: Baseline, name: str, t: float = T95) -> dict[str, Figure]:
    """An output's Ppk and Cpk, and the root mean square of its misses."""
    at, specs = baseline.signals.positions[name], baseline.specs[name]
    return {
        "ppk": _lowest(ppk, course.outputs[:, at], specs, t, course.settling),
        "cpk": _lowest(cpk_within, course.outputs[:, at], specs, t, course.settling),
        "rms": figure(
            lambda e: mean(e**2) ** 0.5, course.errors[:, at], ratio=True, t=t, kept=course.settling
        ),
    }


def _output(course: Course, baseline: Baseline, output: Output) -> dict[str, Any]:
    at = baseline.signals.positions[output.name]
    offsets = course.offsets[:, at]

    def summed(errors: Array) -> float | None:
        return None if np.isnan(errors).all() else mse(errors, np.ones(errors.shape[1]))

    scores = figure(summed, course.errors[:, at], ratio=True, kept=course.settling).named("mse")
    scores |= figure(mean, offsets).named("mean_offset")
    own = capability(course, baseline, output.name)
    scores |= own["ppk"].named("ppk") | own["cpk"].named("cpk_within") | own["rms"].named("rms")
    scores |= own["ppk"].named("cpk")  # the key under which Ppk was first released
    if output.sites:
        spread = np.sqrt(site_means(np.square(offsets - site_means(offsets)[:, None])))
        scores |= figure(mean, spread, ratio=True).named("spread")
        scores["profile"] = plain(site_means(offsets.T).tolist())
    return scores


def _lowest(
    index: Callable[..., float | None],
    readings: Array,
    specs: Mapping[tuple[float | None, ...], list[int]],
    t: float,
    settling: int,
) -> Figure:
    """Of the specs that apply to enough runs, the one that is kept least well."""
    if not any(limit is not None for spec in specs for limit in spec):
        return Figure(None)
    enough = min(THIN, max(map(len, specs.values())))
    groups = [(np.sort(runs), spec) for spec, runs in specs.items() if len(runs) >= enough]
    values = [index(readings[runs], *spec) for runs, spec in groups]
    runs, spec = groups[int(np.argmin([np.inf if value is None else value for value in values]))]
    kept = min(int(np.searchsorted(runs, settling)), len(runs) // 2)

    def straightened(some: Array) -> float | None:
        return None if (value := index(some, *spec)) is None else math.asinh(value / NEAR_LIMIT)

    ends = figure(straightened, readings[runs], t=t, kept=kept).interval
    low, high = NEAR_LIMIT * np.sinh(np.clip(ends or (0, 0), -50, 50))
    interval = ends and (float(low), float(high))
    return Figure(index(readings[runs], *spec), interval)


def by_context(whole: Baseline, scored: Baseline, courses: Mapping[str, Course]) -> dict[str, Any]:
    """A context name → each of its values → its runs and its MSEs. Combinations are too many.

    A value that has none of the `scored` runs has None for each controller's.
    """

    def of(course: Course, runs: list[int]) -> dict[str, float | None]:
        return {"mse": mse(course.errors[runs], whole.signals.weights) if runs else None}

    found: dict[str, Any] = {}
    for name in whole.signals.context:
        everyone, some = _by_value(whole, name), _by_value(scored, name)
        found[name] = {
            value: {
                "runs": len(everyone[value]),
                "logged": of(whole.logged, everyone[value]),
                "controllers": {k: of(own, some.get(value, [])) for k, own in courses.items()},
            }
            for value in sorted(everyone)
        }
    return found


def _by_value(baseline: Baseline, name: str) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for context, members in baseline.members.items():
        value = baseline.signals.context_values(context)[name]
        groups.setdefault(value, []).extend(members.tolist())
    return groups
