"""Telling a tool which of its runs to measure."""

import math

import numpy as np

from edge_ctrl.config import ToolConfig
from edge_ctrl.loop.records import RunRecord
from edge_ctrl.loop.state import ContextState
from edge_ctrl.loop.tool import Step, Tool
from rlpc_core.virtual.sampling import Candidate, Sampler, longest_gap

FADING = 0.995
"""How often a context is run is judged on about the last 200 runs."""


def choose(step: Step, key: str, record: RunRecord) -> bool:
    """The `measure` of a run's recipe."""
    state, sampling = step.tool.state, step.tool.spec.sampling
    assert sampling
    state.sampler = state.sampler or Sampler()
    patience = 2 * state.delay + longest_gap(sampling.rate)
    context = step.context(key)
    context.often = context.often * FADING ** max(record.run - context.last_run, 1) + 1
    run = _candidate(step, key, record)
    if chosen := state.sampler.choose(run, sampling.rate, patience):
        context.chosen = record.run
    return chosen


def reconsider(step: Step, record: RunRecord, odd: bool, risk: float | None) -> bool:
    """The `measure` of a run's prediction."""
    sampler, recipe = step.tool.state.sampler, record.recipe or {}
    key, chosen = step.tool.key_of(record.context), bool(recipe.get("measure"))
    if sampler is None or key not in step.tool.contexts or record.outputs:
        return chosen
    run, late = _candidate(step, key, record), step.tool.state.run - 1 - record.run
    measure = sampler.reconsider(run, chosen=chosen, odd=odd, risk=risk, late=late)
    if measure and not chosen:
        step.context(key).chosen = max(record.run, step.context(key).chosen)
    return measure


def _candidate(step: Step, key: str, record: RunRecord) -> Candidate:
    tool, place = step.tool, step.tool.learner.place_of(record, key)
    variance, signals = math.nan, tool.signals(key)
    if step.controlling and (recipe := record.recipe):
        inputs = np.array([recipe["inputs"].get(u.name, u.initial) for u in signals.inputs])
        squares = tool.learner.controller.forecast(inputs, place).sd ** 2
        if np.isfinite(squares[signals.weights > 0]).any():  # one may never be measured
            variance = float(np.nansum(signals.weights * squares))
    life = repr([place.path, *(part[1:3] for part in place.parts)])
    fresh = place.age <= longest_gap(tool.spec.sampling.rate) if tool.spec.sampling else False
    context = tool.contexts[key]
    idle, confounded = record.run - context.chosen, _new_values(tool, context) > 1
    return Candidate(record.run, key, life, fresh, variance, idle, context.often, confounded)


def _new_values(tool: Tool, context: ContextState) -> int:
    """How many of a context's values no chosen run has had."""
    if context.chosen >= 0:
        return 0
    return sum(
        not any(c.chosen >= 0 and c.values.get(name) == value for c in tool.contexts.values())
        for name, value in context.values.items()
    )


def note_reading(step: Step, record: RunRecord) -> None:
    """Tell the sampler that a run's metrology has come, and how surprising it was."""
    if sampler := step.tool.state.sampler:
        errors = [
            abs(record.outputs[name] - mean) / sd
            for name, (mean, sd) in record.forecast.items()
            if sd and name in record.outputs
        ]
        sampler.measured(record.run, max(errors, default=0.0))


def stale_runs(spec: ToolConfig) -> int:
    """`stale_runs`, or more where the daemon itself asks for measurements so seldom."""
    return max(spec.stale_runs, 2 * longest_gap(spec.sampling.rate) if spec.sampling else 0)
