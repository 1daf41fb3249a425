"""Runs: their announcements and their measurements."""

import math
from typing import Any

import numpy as np

from edge_ctrl.loop.advice import make_recipe, publish_action, publish_actions
from edge_ctrl.loop.counting import count_next_run
from edge_ctrl.loop.faults import watch_bases, watch_compliance
from edge_ctrl.loop.learner import Lesson
from edge_ctrl.loop.profiles import means, profiles
from edge_ctrl.loop.readings import Readings, valid_readings
from edge_ctrl.loop.state import RunRecord
from edge_ctrl.loop.tool import Step
from edge_ctrl.loop.verdicts import heed, new_verdict
from edge_ctrl.messages.incoming import Announcement, Metrology
from edge_ctrl.messages.outgoing import Answer
from rlpc_core import Input, Signals

FAR_OUT = 10
"""A reported input this many range widths outside its range is a mistake, not a recipe."""
DELAY_WEIGHT = 0.1
"""Of the EWMA of how late readings are."""
STRAGGLER = 3, 10
"""A reading counts as at most so many times the usual delay, plus so many runs, late. Or else one
that turns up after months would excuse a long silence."""


def announce(step: Step, message: Announcement) -> None:
    """Answer a `run` with its recipe."""
    tool, shadow = step.tool, step.tool.spec.mode == "shadow"
    key, values = step.context_key(message.context)
    inputs, feedforward = _inputs(step, message, key), _given(message.feedforward)
    said: dict[str, Any] = {
        "context": values,
        "feedforward": feedforward,
        "period": message.period,
        "inputs": inputs,
    }
    if record := step.ledger.run(message.run_id):
        _announce_again(step, key, record, said)
    else:
        if shadow and inputs:
            _require_all(step, inputs)
        record = _new_run(step, message, key, values)
        record.announced, record.recipe = said, make_recipe(step, key, record)
        record.recommended = record.recipe["inputs"]
        if inputs or not shadow:
            _ran_with(step, key, record, record.recipe["inputs"] | inputs)
        if tool.state.unmeasured > tool.spec.stale_runs:
            mark_stale(step, f"{tool.spec.stale_runs} runs")
    step.effects.answers.append(Answer("shadow" if shadow else "recipe", record.recipe))


def _announce_again(step: Step, key: str, record: RunRecord, said: dict[str, Any]) -> None:
    """A repeat, or else the inputs that a tool fell back on when its recipe came too late."""
    first, inputs = record.announced, said["inputs"]
    if first is None or record.recipe is None:
        raise step.reject("conflict", "This run was measured already; give the next a new run_id.")
    correction = inputs and not first["inputs"] and not record.reported
    for field, value in said.items():
        if value != first[field] and not (field == "inputs" and (correction or not inputs)):
            detail = f"This run was announced with {field} {first[field]}; use a new run_id."
            raise step.reject("conflict", detail)
    if limit := _broken_limit(step.tool.signals(key), record.recipe["inputs"]):
        detail = f"This run's recipe is outside the new {limit}; use a new run_id."
        raise step.reject("conflict", detail)
    if correction:
        _require_all(step, inputs := (record.inputs or {}) | inputs)
        step.context(key, said["context"])
        _ran_with(step, key, record, inputs)
        record.announced, step.effects.record = said, record
    else:
        step.effects.outcome = "repeat"


def _broken_limit(signals: Signals, inputs: dict[str, float]) -> str | None:
    """The limit that a recipe breaks, because it was made before a reload."""
    for signal in signals.inputs:
        if not signal.min <= inputs.get(signal.name, math.nan) <= signal.max:
            return f"range of {signal.name}"
    broken = signals.limits.constraints.broken(np.array([inputs[n] for n in signals.input_names]))
    return (
        f"constraint on {', '.join(signals.constraints[broken.argmax()].sum)}"
        if broken.any()
        else None
    )


def measure(step: Step, message: Metrology) -> None:
    """Record and learn a measurement, and answer it with an action."""
    state, record = step.tool.state, step.ledger.run(message.run_id)
    known = step.tool.key_of(record.context if record else message.context or {})
    inputs = _inputs(step, message, known)
    readings = valid_readings(step, message, known, inputs)
    if record is None:
        if message.inputs is None:
            detail = "This run was not announced, so its metrology needs 'inputs'; add them."
            raise step.reject("unknown_run", detail)
        _require_all(step, inputs)
        key, values = step.context_key(message.context)
        record = _new_run(step, message, key, values)
        record.recommended = step.context(key).current if step.tool.spec.actions else None
    else:
        if not _is_news(step, record, message, inputs, readings):
            return step.repeat()
        key, values = step.context_key({n: record.context.get(n) for n in step.tool.spec.context})
        _require_all(step, (record.inputs or {}) | inputs)
        step.context(key, values)
        record.feedforward |= _given(message.feedforward)
        record.time = record.time or message.time
    step.effects.record = record
    _ran_with(step, key, record, (record.inputs or {}) | inputs)
    record.confirmed += [name for name in inputs if name not in record.confirmed]
    first_report, record.reported, record.failed = not record.reported, True, step.bypass
    hold_began = False
    if readings.outputs:
        _count_readings(step, key, record, readings)
        hold_began = relearn(step, record)
    elif state.unmeasured > step.tool.spec.stale_runs:
        mark_stale(step, f"{step.tool.spec.stale_runs} runs")
    if first_report:
        watch_compliance(step, key, record)
    publish_action(step, key, record.run_id)
    if hold_began:  # the other contexts' retained actions may rest on the fault too
        publish_actions(step, record.run_id, but=key)
    if not step.tool.spec.actions:
        step.reply()
    return None


def _count_readings(step: Step, key: str, record: RunRecord, readings: Readings) -> None:
    state, context = step.tool.state, step.context(key)
    if not record.outputs:
        state.measured += 1
        state.delay = usual_delay(state.delay, state.run - 1 - record.run)
    state.measured_at, state.unmeasured, state.stale = step.now, 0, False
    readings.add_to(record)
    for name in readings.outputs:
        context.invalid.pop(name, None)


def usual_delay(before: float, late: int) -> float:
    """How late readings usually are, after one that came so many runs late."""
    factor, runs = STRAGGLER
    return before + DELAY_WEIGHT * (min(late, factor * before + runs) - before)


def relearn(step: Step, record: RunRecord) -> bool:
    """Let the controller learn a run whose outputs changed. Tells whether that began a hold."""
    if not step.controlling:
        step.tool.learner.owe(record.run)
        return False
    lessons = step.tool.learner.take(record, step.ledger, step.effects)
    if record.run in lessons:
        _note_lesson(step, record, lessons[record.run])
    if (verdict := new_verdict(step, lessons, record.run)) is None:
        return False
    if record.outputs:
        record.alarms.append(verdict.alarm.type)
    return heed(step, verdict, record.run_id)


def mark_stale(step: Step, span: str) -> None:
    step.stale(f"No measurement for {span}, so recipes rest on old data. Check the gauge.")


def _note_lesson(step: Step, record: RunRecord, lesson: Lesson) -> None:
    """Keep the forecast, and raise the alarms that are no verdict and are new for this run."""
    mean, sd = (means(step.tool.spec.signals, each) for each in lesson.review.forecast)
    verdict = lesson.verdict
    record.forecast = {
        name: (m, sd[name] if math.isfinite(sd[name]) else None)
        for name, m in mean.items()
        if math.isfinite(m)
    }
    raised = tuple(record.alarms)
    for alarm in lesson.review.alarms:
        if alarm.type not in raised and not (verdict and alarm == verdict.alarm):
            record.alarms.append(alarm.type)
            step.alarm(alarm.type, alarm.detail, record.run_id, record.context)


def _new_run(step: Step, message: Announcement, key: str, values: dict[str, str]) -> RunRecord:
    tool, signals = step.tool, step.tool.spec.signals
    step.context(key, values)
    run, path, period, parts = count_next_run(tool.state, signals.parts(key), message.period)
    record = RunRecord(run, message.run_id, path, period, step.now, message.time, values)
    if parts:
        record.parts, record.tool_period = list(parts), period
        record.period = min(part.period for part in parts)
    record.feedforward, targets = _given(message.feedforward), tool.targets(key)
    record.targets, record.site_targets = means(signals, targets), profiles(signals, targets)
    tool.state.unmeasured += 1
    step.effects.record = record
    watch_bases(step, record)
    return record


def _ran_with(step: Step, key: str, record: RunRecord, inputs: dict[str, float]) -> None:
    state, contexts, context = step.tool.state, step.tool.contexts, step.context(key)
    record.inputs = inputs
    if record.run >= context.last_run:
        context.last_run, context.last = record.run, inputs
    newest = state.last_context is None or record.run >= contexts[state.last_context].last_run
    if newest and not step.tool.signals(key).own_start:
        state.last_context = key


def _is_news(
    step: Step,
    record: RunRecord,
    message: Metrology,
    inputs: dict[str, float],
    readings: Readings,
) -> bool:
    """Whether metrology for a known run adds anything. It must not contradict what is known."""
    signals, feedforward = step.tool.spec.signals, _given(message.feedforward)
    outputs, recorded = readings.claims(signals), Readings.of(record).claims(signals)
    same_run = (
        inputs.items() <= (record.inputs or {}).items()
        and feedforward.items() <= record.feedforward.items()
    )
    if outputs and same_run and any(outputs.items() <= old.items() for old in record.withdrawn):
        return False
    claims: list[tuple[str, dict[str, Any], dict[str, Any]]] = [
        ("outputs", outputs, recorded),
        ("context", _given(message.context), record.context),
    ]
    if record.outputs:
        confirmed = {n: v for n, v in (record.inputs or {}).items() if n in record.confirmed}
        claims.append(("inputs", inputs, confirmed))
        claims.append(("feedforward", feedforward, record.feedforward))
    for field, given, known in claims:
        for name, value in given.items():
            if known.get(name, value) != value:
                other = "" if field == "context" else ", or first withdraw the measurement"
                raise step.reject(
                    "conflict",
                    f"{field}.{name} of this run is {known[name]!r} already, not {value!r}. Use "
                    f"a new run_id{other}.",
                )
    if outputs and not same_run:
        return True
    return not record.reported or not outputs.keys() <= recorded.keys()


def _given(values: dict[str, Any] | None) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None} if values else {}


def _inputs(step: Step, message: Announcement, key: str | None) -> dict[str, float]:
    inputs = _given(message.inputs)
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


def _require_all(step: Step, inputs: dict[str, float]) -> None:
    for name in step.tool.spec.inputs:
        if name not in inputs:
            detail = f"inputs.{name} is missing; report the value that the run really used."
            raise step.reject("missing_field", detail)
