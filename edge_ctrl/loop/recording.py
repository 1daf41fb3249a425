"""Putting a run on record, whichever message first tells of it."""

from typing import Any

from edge_ctrl.loop.clocks import after_a_wrong_date, set_back, start_clock_anew
from edge_ctrl.loop.counting import count_next_run, counters
from edge_ctrl.loop.faults import watch_bases
from edge_ctrl.loop.gaps import watch_gaps
from edge_ctrl.loop.lateness import insert, neighbours
from edge_ctrl.loop.profiles import means, profiles
from edge_ctrl.loop.records import RunRecord
from edge_ctrl.loop.scales.messages import note_feedforward, watch_scale
from edge_ctrl.loop.tool import Step
from edge_ctrl.loop.uncounted import recall_latest
from edge_ctrl.messages.incoming import Announcement, Metrology
from edge_ctrl.messages.moments import moment
from rlpc_core import Input

FAR_OUT = 10
"""A reported input this many range widths outside its range is a mistake, not a recipe."""


def new_run(step: Step, message: Announcement, key: str, values: dict[str, str]) -> RunRecord:
    """Announced runs are ordered as they come, and the others by their `time`."""
    tool, state, signals = step.tool, step.tool.state, step.tool.spec.signals
    step.context(key, values)
    record = RunRecord(0, message.run_id, 0, 0, step.now, message.time, values)
    record.feedforward, targets = given_values(message.feedforward), tool.targets(key)
    record.targets, record.site_targets = means(signals, targets), profiles(signals, targets)
    made = moment(message.time)
    if made is not None and state.latest is None:
        recall_latest(step)
    around = neighbours(step, made) if isinstance(message, Metrology) else None
    if around and (
        after_a_wrong_date(step, made or 0, around)
        or set_back(step, key, given_values(message.inputs), around)
    ):
        start_clock_anew(step, message.run_id)
        around = None
    if made is not None or state.latest is not None:
        record.count = counters(state)._replace(moment=made, reported=message.period)
    if around and record.count:
        if then := next((run for run in around.later if run.context == values), None):
            record.targets, record.site_targets = then.targets, then.site_targets
        insert(step, record, record.count._replace(maintained=[]), around)
    else:
        leap = count_next_run(state, record, signals.parts(key), message.period)
        watch_gaps(step, record, leap if message.period else None)
        state.count, step.context(key).overtaken = None, None
        if made is not None:
            state.latest = max(made, state.latest or made)
    state.unmeasured, state.conflicts = state.unmeasured + 1, []
    step.effects.record = record
    watch_bases(step, record)
    note_feedforward(step, record)
    return record


def ran_with(step: Step, key: str, record: RunRecord, inputs: dict[str, float]) -> None:
    state, contexts, context = step.tool.state, step.tool.contexts, step.context(key)
    record.inputs = inputs
    if record.run >= context.last_run:
        context.last_run, context.last, context.adopted = record.run, inputs, False
    newest = state.last_context is None or record.run >= contexts[state.last_context].last_run
    if newest and not step.tool.signals(key).own_start:
        state.last_context = key


def given_values(values: dict[str, Any] | None) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None} if values else {}


def reported_inputs(step: Step, message: Announcement, key: str | None) -> dict[str, float]:
    watch_scale(step, message, key)
    inputs = given_values(message.inputs)
    for own, usual in zip(
        step.tool.signals(key).inputs, step.tool.spec.signals.inputs, strict=True
    ):
        if (
            own.name in inputs
            and _far_out(own, value := inputs[own.name])
            and _far_out(usual, value)
        ):
            raise step.reject(
                "out_of_range",
                f"inputs.{own.name} is {value:g}, far outside its range of {own.min:g} to "
                f"{own.max:g}; check its units.",
            )
    return inputs


def _far_out(signal: Input, value: float) -> bool:
    margin = FAR_OUT * (signal.max - signal.min)
    return not signal.min - margin <= value <= signal.max + margin


def require_all(step: Step, inputs: dict[str, float]) -> None:
    for name in step.tool.spec.inputs:
        if name not in inputs:
            detail = f"inputs.{name} is missing; report the value that the run really used."
            raise step.reject("missing_field", detail)
