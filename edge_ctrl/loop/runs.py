"""Runs: their announcements and their measurements."""

import math
from typing import Any

import numpy as np

from edge_ctrl.loop.advice import make_recipe, publish_action, publish_actions
from edge_ctrl.loop.faults import watch_compliance
from edge_ctrl.loop.learner import Lesson
from edge_ctrl.loop.profiles import means
from edge_ctrl.loop.readings import Readings, valid_readings
from edge_ctrl.loop.recording import given_values, new_run, ran_with, reported_inputs, require_all
from edge_ctrl.loop.state import RunRecord
from edge_ctrl.loop.tool import Step
from edge_ctrl.loop.verdicts import heed, new_verdict
from edge_ctrl.messages.incoming import Announcement, Metrology
from edge_ctrl.messages.outgoing import Answer
from rlpc_core import Signals

DELAY_WEIGHT = 0.1
"""Of the EWMA of how late readings are."""
STRAGGLER = 3, 10
"""A reading counts as at most so many times the usual delay, plus so many runs, late. Or else one
that turns up after months would excuse a long silence."""


def announce(step: Step, message: Announcement) -> None:
    """Answer a `run` with its recipe."""
    tool, shadow = step.tool, step.tool.spec.mode == "shadow"
    key, values = step.context_key(message.context)
    inputs, feedforward = reported_inputs(step, message, key), given_values(message.feedforward)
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
            require_all(step, inputs)
        record = new_run(step, message, key, values)
        record.announced, record.recipe = said, make_recipe(step, key, record)
        record.recommended = record.recipe["inputs"]
        if inputs or not shadow:
            ran_with(step, key, record, record.recipe["inputs"] | inputs)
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
        require_all(step, inputs := (record.inputs or {}) | inputs)
        step.context(key, said["context"])
        ran_with(step, key, record, inputs)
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
    inputs = reported_inputs(step, message, known)
    readings = valid_readings(step, message, known, inputs)
    if record is None:
        if message.inputs is None:
            detail = "This run was not announced, so its metrology needs 'inputs'; add them."
            raise step.reject("unknown_run", detail)
        require_all(step, inputs)
        key, values = step.context_key(message.context)
        record = new_run(step, message, key, values)
        record.recommended = step.context(key).current if step.tool.spec.actions else None
    else:
        if not _is_news(step, record, message, inputs, readings):
            return step.repeat()
        key, values = step.context_key({n: record.context.get(n) for n in step.tool.spec.context})
        require_all(step, (record.inputs or {}) | inputs)
        step.context(key, values)
        record.feedforward |= given_values(message.feedforward)
        record.time = record.time or message.time
    step.effects.record = record
    ran_with(step, key, record, (record.inputs or {}) | inputs)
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


def _is_news(
    step: Step,
    record: RunRecord,
    message: Metrology,
    inputs: dict[str, float],
    readings: Readings,
) -> bool:
    """Whether metrology for a known run adds anything. It must not contradict what is known."""
    signals, feedforward = step.tool.spec.signals, given_values(message.feedforward)
    outputs, recorded = readings.claims(signals), Readings.of(record).claims(signals)
    same_run = (
        inputs.items() <= (record.inputs or {}).items()
        and feedforward.items() <= record.feedforward.items()
    )
    if outputs and same_run and any(outputs.items() <= old.items() for old in record.withdrawn):
        return False
    claims: list[tuple[str, dict[str, Any], dict[str, Any]]] = [
        ("outputs", outputs, recorded),
        ("context", given_values(message.context), record.context),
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
