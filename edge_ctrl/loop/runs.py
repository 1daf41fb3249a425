"""Runs: their announcements and their measurements."""

import math
from typing import Any

from edge_ctrl.loop.advice import make_recipe, publish_action, publish_actions
from edge_ctrl.loop.faults import review_invalid, watch_compliance
from edge_ctrl.loop.learner import Lesson
from edge_ctrl.loop.state import RunRecord
from edge_ctrl.loop.tool import Step
from edge_ctrl.loop.verdicts import heed, new_verdict
from edge_ctrl.messages.incoming import Announcement, Metrology
from edge_ctrl.messages.outgoing import Answer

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
    inputs, feedforward = _inputs(step, message), _given(message.feedforward)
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
    for name, config in step.tool.spec.inputs.items():
        if not config.min <= record.recipe["inputs"].get(name, math.nan) <= config.max:
            detail = f"This run's recipe is outside the new range of {name}; use a new run_id."
            raise step.reject("conflict", detail)
    if correction:
        _require_all(step, inputs := (record.inputs or {}) | inputs)
        step.context(key, said["context"])
        _ran_with(step, key, record, inputs)
        record.announced, step.effects.record = said, record
    else:
        step.effects.outcome = "repeat"


def measure(step: Step, message: Metrology) -> None:
    """Record and learn a measurement, and answer it with an action."""
    state, record = step.tool.state, step.ledger.run(message.run_id)
    inputs = _inputs(step, message)
    outputs = _outputs(step, message, inputs)
    if record is None:
        if message.inputs is None:
            detail = "This run was not announced, so its metrology needs 'inputs'; add them."
            raise step.reject("unknown_run", detail)
        _require_all(step, inputs)
        key, values = step.context_key(message.context)
        record = _new_run(step, message, key, values)
        record.recommended = step.context(key).current
    else:
        if not _is_news(step, record, message, inputs, outputs):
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
    if outputs:
        _count_readings(step, key, record, outputs)
        hold_began = relearn(step, record)
    elif state.unmeasured > step.tool.spec.stale_runs:
        mark_stale(step, f"{step.tool.spec.stale_runs} runs")
    if first_report:
        watch_compliance(step, key, record)
    publish_action(step, key, record.run_id)
    if hold_began:  # the other contexts' retained actions may rest on the fault too
        publish_actions(step, record.run_id, but=key)
    return None


def _count_readings(step: Step, key: str, record: RunRecord, outputs: dict[str, float]) -> None:
    state, context = step.tool.state, step.context(key)
    if not record.outputs:
        state.measured += 1
        state.delay = usual_delay(state.delay, state.run - 1 - record.run)
    state.measured_at, state.unmeasured, state.stale = step.now, 0, False
    record.outputs |= outputs
    context.invalid = {name: n for name, n in context.invalid.items() if name not in outputs}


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
    (mean, sd), verdict = lesson.review.forecast, lesson.verdict
    record.forecast = {
        name: (m, s if math.isfinite(s) else None)
        for name, m, s in zip(step.tool.spec.outputs, mean.tolist(), sd.tolist(), strict=True)
        if math.isfinite(m)
    }
    raised = tuple(record.alarms)
    for alarm in lesson.review.alarms:
        if alarm.type not in raised and not (verdict and alarm == verdict.alarm):
            record.alarms.append(alarm.type)
            step.alarm(alarm.type, alarm.detail, record.run_id)


def _new_run(step: Step, message: Announcement, key: str, values: dict[str, str]) -> RunRecord:
    """The next run. A period that leaps on means runs unheard of; one that halves, maintenance."""
    state, period = step.tool.state, message.period or step.tool.state.period
    if period < state.period and (period == 1 or 2 * period < state.period):
        state.path, state.period = state.path + 1, 1
    if state.run:
        state.run += max(period - state.period, 0)
    step.context(key, values)
    record = RunRecord(
        state.run, message.run_id, state.path, period, step.now, message.time, values
    )
    record.feedforward, record.targets = _given(message.feedforward), step.tool.targets(key)
    state.run, state.period = state.run + 1, period + 1
    state.unmeasured += 1
    step.effects.record = record
    return record


def _ran_with(step: Step, key: str, record: RunRecord, inputs: dict[str, float]) -> None:
    state, contexts, context = step.tool.state, step.tool.contexts, step.context(key)
    record.inputs = inputs
    if record.run >= context.last_run:
        context.last_run, context.last = record.run, inputs
    if state.last_context is None or record.run >= contexts[state.last_context].last_run:
        state.last_context = key


def _is_news(
    step: Step,
    record: RunRecord,
    message: Metrology,
    inputs: dict[str, float],
    outputs: dict[str, float],
) -> bool:
    """Whether metrology for a known run adds anything. It must not contradict what is known."""
    feedforward = _given(message.feedforward)
    same_run = (
        inputs.items() <= (record.inputs or {}).items()
        and feedforward.items() <= record.feedforward.items()
    )
    if outputs and same_run and any(outputs.items() <= old.items() for old in record.withdrawn):
        return False
    claims: list[tuple[str, dict[str, Any], dict[str, Any]]] = [
        ("outputs", outputs, record.outputs),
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
    return not record.reported or not outputs.keys() <= record.outputs.keys()


def _given(values: dict[str, Any] | None) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None} if values else {}


def _inputs(step: Step, message: Announcement) -> dict[str, float]:
    inputs = _given(message.inputs)
    for name, value in inputs.items():
        config = step.tool.spec.inputs[name]
        margin = FAR_OUT * (config.max - config.min)
        if not config.min - margin <= value <= config.max + margin:
            raise step.reject(
                "out_of_range",
                f"inputs.{name} is {value:g}, far outside its range of {config.min:g} to "
                f"{config.max:g}; check its units.",
            )
    return inputs


def _require_all(step: Step, inputs: dict[str, float]) -> None:
    for name in step.tool.spec.inputs:
        if name not in inputs:
            detail = f"inputs.{name} is missing; report the value that the run really used."
            raise step.reject("missing_field", detail)


def _outputs(step: Step, message: Metrology, inputs: dict[str, float]) -> dict[str, float]:
    """The mean of each measured output's sites."""
    outputs = {}
    for name, sites in message.outputs.items():
        config = step.tool.spec.outputs[name]
        for site in sites if config.valid else ():
            if not config.accepts(site):
                review_invalid(step, message, inputs, name)
                detail = f"outputs.{name} reads {site:g}, outside 'valid' {config.valid}."
                raise step.reject("out_of_range", detail)
        if sites:
            outputs[name] = math.fsum(sites) / len(sites)
    return outputs
