"""Runs: their announcements and their measurements."""

import math
from typing import Any

from edge_ctrl.loop.advice import make_recipe, publish_action, publish_actions
from edge_ctrl.loop.faults import watch_compliance
from edge_ctrl.loop.identity import announced_run, check_limits, context_of, corrects, measured_run
from edge_ctrl.loop.learner import Lesson
from edge_ctrl.loop.profiles import means
from edge_ctrl.loop.readings import Readings, valid_readings
from edge_ctrl.loop.recording import given_values, new_run, ran_with, reported_inputs, require_all
from edge_ctrl.loop.records import RunRecord
from edge_ctrl.loop.sampling import choose, note_reading, stale_runs
from edge_ctrl.loop.tool import Step
from edge_ctrl.loop.verdicts import heed, new_verdict
from edge_ctrl.messages.incoming import Announcement, Metrology
from edge_ctrl.messages.outgoing import Answer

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
    if record := announced_run(step, message, said):
        _announce_again(step, key, record, said)
    else:
        step.refuse_replay()
        if shadow and inputs:
            require_all(step, inputs)
        record = new_run(step, message, key, values)
        record.announced = said | ({"time": message.time} if message.time else {})
        record.recipe = make_recipe(step, key, record)
        record.recommended = record.recipe["inputs"]
        if tool.spec.sampling:
            record.recipe["measure"] = choose(step, key, record)
        if inputs or not shadow:
            ran_with(step, key, record, record.recipe["inputs"] | inputs)
        _watch_silence(step)
    step.effects.answers.append(Answer("shadow" if shadow else "recipe", record.recipe))


def _announce_again(step: Step, key: str, record: RunRecord, said: dict[str, Any]) -> None:
    """A repeat, or else the inputs that a tool fell back on when its recipe came too late."""
    check_limits(step, step.tool.signals(key), (record.recipe or {})["inputs"])
    if corrects(record, said):
        require_all(step, inputs := (record.inputs or {}) | said["inputs"])
        step.context(key, said["context"])
        ran_with(step, key, record, inputs)
        record.announced, step.effects.record = (record.announced or {}) | said, record
        if record.trace is not None:
            relearn(step, record)
    else:
        step.effects.outcome = "repeat"


def measure(step: Step, message: Metrology) -> None:
    """Record and learn a measurement, and answer it with an action."""
    record = step.ledger.run(message.run_id)
    if record is None:
        step.refuse_replay()
    known = step.tool.key_of(context_of(step, record, message))
    inputs = reported_inputs(step, message, known)
    readings = valid_readings(step, message, known, inputs)
    if record:
        record, news = measured_run(step, record, message, inputs, readings)
        if not news:
            return step.repeat()
        if step.tool.spec.reuse_ids_after:  # even an announced run's id says nothing of its age
            step.refuse_replay()
    if record is None:
        if message.inputs is None:
            detail = "This run was not announced, so its metrology needs 'inputs'; add them."
            raise step.reject("unknown_run", detail)
        require_all(step, inputs)
        key, values = step.context_key(message.context)
        record = new_run(step, message, key, values)
        if step.tool.spec.actions and not step.effects.moved:
            record.recommended = step.context(key).current
    else:
        key, values = step.context_key({n: record.context.get(n) for n in step.tool.spec.context})
        require_all(step, (record.inputs or {}) | inputs)
        step.context(key, values)
        record.feedforward |= given_values(message.feedforward)
        record.time = record.time or message.time
    step.effects.record = record
    ran_with(step, key, record, (record.inputs or {}) | inputs)
    record.confirmed += [name for name in inputs if name not in record.confirmed]
    first_report, record.reported, record.failed = not record.reported, True, step.bypass
    if readings.outputs:
        _count_readings(step, key, record, readings)
        hold_began = relearn(step, record)
    else:
        hold_began = record.trace is not None and relearn(step, record)  # its inputs may be news
        _watch_silence(step)
    note_reading(step, record)
    if first_report and not step.effects.moved:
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
    """Let the controller learn a run that has changed. Tells whether that began a hold."""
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


def _watch_silence(step: Step) -> None:
    if step.tool.state.unmeasured > (most := stale_runs(step.tool.spec)):
        mark_stale(step, f"{most} runs")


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
