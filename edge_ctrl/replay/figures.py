"""A course's figures: as a whole, for each output and input, and for each product or chamber."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from edge_ctrl.capability import cpk
from edge_ctrl.replay.baseline import THIN, Baseline
from edge_ctrl.replay.scores import Course, Figure, figure, mean, mse, site_means
from rlpc_core import Output
from rlpc_core.estimation.packing import plain
from rlpc_core.signals import Array


def score(course: Course, baseline: Baseline) -> dict[str, Any]:
    signals, previous = baseline.signals, baseline.previous
    whole = figure(lambda errors: mse(errors, signals.weights), course.errors, ratio=True)
    outputs = {output.name: _output(course, baseline, output) for output in signals.declared}
    moves = np.abs(course.inputs - course.inputs[previous])
    moves[np.arange(len(moves)) == previous] = np.nan
    inputs = {
        name: figure(mean, moves[:, i], ratio=True).named("movement")
        | {"min": float(course.inputs[:, i].min()), "max": float(course.inputs[:, i].max())}
        for i, name in enumerate(signals.input_names)
    }
    return whole.named("mse") | {"outputs": outputs, "inputs": inputs}


def _output(course: Course, baseline: Baseline, output: Output) -> dict[str, Any]:
    at = baseline.signals.positions[output.name]
    offsets = course.offsets[:, at]

    def summed(errors: Array) -> float | None:
        return None if np.isnan(errors).all() else mse(errors, np.ones(errors.shape[1]))

    scores = figure(summed, course.errors[:, at], ratio=True).named("mse")
    scores |= figure(mean, offsets).named("mean_offset")
    scores |= _lowest_cpk(course.outputs[:, at], baseline.specs[output.name]).named("cpk")
    if output.sites:
        spread = np.sqrt(site_means(np.square(offsets - site_means(offsets)[:, None])))
        scores |= figure(mean, spread, ratio=True).named("spread")
        scores["profile"] = plain(site_means(offsets.T).tolist())
    return scores


def _lowest_cpk(readings: Array, specs: Mapping[tuple[float | None, ...], list[int]]) -> Figure:
    """Of the specs that apply to enough runs, the one that is kept least well."""
    enough = min(THIN, max(map(len, specs.values())))
    groups = [(readings[sorted(runs)], spec) for spec, runs in specs.items() if len(runs) >= enough]
    values = [cpk(own, *spec) for own, spec in groups]
    own, spec = groups[int(np.argmin([np.inf if value is None else value for value in values]))]
    return figure(lambda some: cpk(some, *spec), own)


def by_context(baseline: Baseline, courses: Mapping[str, Course]) -> dict[str, Any]:
    """A context name → each of its values → its runs and its MSEs. Combinations are too many."""
    signals = baseline.signals
    groups: dict[str, dict[str, list[int]]] = {name: {} for name in signals.context}
    for context, members in baseline.members.items():
        for name, value in signals.context_values(context).items():
            groups[name].setdefault(value, []).extend(members.tolist())

    def scores(runs: list[int]) -> dict[str, Any]:
        def of(course: Course) -> dict[str, float]:
            return {"mse": mse(course.errors[runs], signals.weights)}

        controllers = {kind: of(course) for kind, course in courses.items()}
        return {"runs": len(runs), "logged": of(baseline.logged), "controllers": controllers}

    return {name: {v: scores(own[v]) for v in sorted(own)} for name, own in groups.items()}
