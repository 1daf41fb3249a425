"""Putting a run on record, whichever message first tells of it."""

from typing import Any

from edge_ctrl.loop.counting import count_next_run
from edge_ctrl.loop.faults import watch_bases
from edge_ctrl.loop.profiles import means, profiles
from edge_ctrl.loop.state import RunRecord
from edge_ctrl.loop.tool import Step
from edge_ctrl.messages.incoming import Announcement
from rlpc_core import Input

FAR_OUT = 10
"""A reported input this many range widths outside its range is a mistake, not a recipe."""


def new_run(step: Step, message: Announcement, key: str, values: dict[str, str]) -> RunRecord:
    tool, signals = step.tool, step.tool.spec.signals
    step.context(key, values)
    run, path, period, parts = count_next_run(tool.state, signals.parts(key), message.period)
    record = RunRecord(run, message.run_id, path, period, step.now, message.time, values)
    if parts:
        record.parts, record.tool_period = list(parts), period
        record.period = min(part.period for part in parts)
    record.feedforward, targets = given_values(message.feedforward), tool.targets(key)
    record.targets, record.site_targets = means(signals, targets), profiles(signals, targets)
    tool.state.unmeasured += 1
    step.effects.record = record
    watch_bases(step, record)
    return record


def ran_with(step: Step, key: str, record: RunRecord, inputs: dict[str, float]) -> None:
    state, contexts, context = step.tool.state, step.tool.contexts, step.context(key)
    record.inputs = inputs
    if record.run >= context.last_run:
        context.last_run, context.last = record.run, inputs
    newest = state.last_context is None or record.run >= contexts[state.last_context].last_run
    if newest and not step.tool.signals(key).own_start:
        state.last_context = key


def given_values(values: dict[str, Any] | None) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None} if values else {}


def reported_inputs(step: Step, message: Announcement, key: str | None) -> dict[str, float]:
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
