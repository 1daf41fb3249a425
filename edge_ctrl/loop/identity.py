"""Whether a message is about a run that is on record, repeats what is known, or contradicts it."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from edge_ctrl.loop.readings import Readings
from edge_ctrl.loop.recording import given_values
from edge_ctrl.loop.records import RunRecord
from edge_ctrl.loop.tool import Step
from edge_ctrl.messages.incoming import Announcement, Metrology, TraceMessage
from edge_ctrl.messages.moments import moment
from edge_ctrl.messages.outgoing import RejectionError
from rlpc_core import Signals

RESENT_WITHIN = 300
"""Seconds. A tool may stamp each try at its newest `run` anew, and gives up well before this."""
NAMESAKES = 16
"""So many earlier runs under one id are searched for the one that a message repeats."""
CONFLICTS = 2
"""So many ids in a row must conflict to raise the alarm. One may be a wafer measured twice."""


def announced_run(step: Step, message: Announcement, said: dict[str, Any]) -> RunRecord | None:
    """The run that a `run` repeats or corrects, or None if it announces a new one."""
    if (record := step.ledger.run(message.run_id)) is None:
        return None
    if not step.tool.spec.reuse_ids_after:
        if problem := _other_run(step, record, message, said):
            raise _conflict(step, record, message, problem)
        return record
    for each in _namesakes(step, record, message):
        over = _is_over(step, each) and not (message.time and message.time == each.time)
        if not (over or _other_run(step, each, message, said)):
            return each
    return None


def _is_over(step: Step, record: RunRecord) -> bool:
    """Whether this run or a later one has had metrology, so that no tool awaits its recipe."""
    return record.reported or any(run.reported for run in step.ledger.runs_from(record.run))


def _other_run(
    step: Step, record: RunRecord, message: Announcement, said: dict[str, Any]
) -> str | None:
    """Why a `run` cannot be the one that is on record, if it cannot."""
    if (first := record.announced) is None:
        return "This run was measured already; give the next a new run_id."
    correction = corrects(record, said)
    for field, value in said.items():
        if value != first[field] and not (field == "inputs" and (correction or not value)):
            return f"This run was announced with {field} {first[field]}; use a new run_id."
    apart = _seconds_apart(first.get("time"), message.time)
    state = step.tool.state
    come_round = len(state.conflicts) == CONFLICTS
    waiting = record.run == state.run - 1 and not (record.reported or come_round)
    if apart and not (waiting and (correction or apart <= RESENT_WITHIN)):
        return f"This run was announced with time {first['time']}; use a new run_id."
    return None


def corrects(record: RunRecord, said: dict[str, Any]) -> bool:
    """Whether a `run` gives the inputs that a tool fell back on when its recipe came too late."""
    return bool(said["inputs"] and not (record.announced or {})["inputs"] and not record.reported)


def _seconds_apart(one: str | None, other: str | None) -> float:
    """0 unless both are given, and infinite for two that differ and cannot be read."""
    if one is None or other is None or one == other:
        return 0
    first, second = moment(one), moment(other)
    return math.inf if first is None or second is None else abs(first - second)


def check_limits(step: Step, signals: Signals, inputs: dict[str, float]) -> None:
    """Refuse to repeat a recipe that breaks a limit, because it was made before a reload."""
    limit = None
    for signal in signals.inputs:
        if not signal.min <= inputs.get(signal.name, math.nan) <= signal.max:
            limit = limit or f"range of {signal.name}"
    if not limit:
        broken = signals.limits.constraints.broken(
            np.array([inputs[n] for n in signals.input_names])
        )
        if broken.any():
            limit = f"constraint on {', '.join(signals.constraints[broken.argmax()].sum)}"
    if limit:
        detail = f"This run's recipe is outside the new {limit}; use a new run_id."
        raise step.reject("conflict", detail)


def traced_run(step: Step, message: TraceMessage) -> RunRecord:
    """The run that a trace is of. If that has a trace already, this one repeats it."""
    newest = record = step.ledger.run(message.run_id)
    if newest is None:
        detail = "This run was not announced; send its `run` message before its trace."
        raise step.reject("unknown_run", detail)
    for _ in range(NAMESAKES if step.tool.spec.reuse_ids_after else 1):
        if record and record.trace == message.sensors and (record is newest or newest.trace):
            return record
        record = record and step.ledger.run(message.run_id, record.run)
    if newest.trace is not None:
        raise step.reject("conflict", "This run has another trace already; send one for each run.")
    return newest


def context_of(step: Step, newest: RunRecord | None, message: Metrology) -> Mapping[str, Any]:
    """The context whose limits apply to metrology. A run that shares its id may be of another."""
    given = given_values(message.context)
    if newest and step.tool.spec.reuse_ids_after:
        return newest.context | given
    return newest.context if newest else given


def measured_run(
    step: Step, newest: RunRecord, message: Metrology, inputs: dict[str, float], readings: Readings
) -> tuple[RunRecord | None, bool]:
    """The run that metrology under a known id is for, or None for a new one; and if it is news."""
    reused = step.tool.spec.reuse_ids_after
    candidates = list(_namesakes(step, newest, message)) if reused else [newest]
    if newest.announced and newest not in candidates:  # metrology may come at any time
        candidates.append(newest)
    found = [(each, _compare(step, each, message, inputs, readings)) for each in candidates]
    for verdict in (False, True):
        for each, news in found:
            if news is verdict and (not news or each is newest or _same_time(each, message)):
                return each, verdict
    if reused and (message.inputs is not None or not found):
        return None, True
    raise _conflict(step, newest, message, next(str(n) for _, n in found if isinstance(n, str)))


def _same_time(record: RunRecord, message: Announcement) -> bool:
    return bool(message.time and record.time and not _seconds_apart(record.time, message.time))


def _namesakes(step: Step, newest: RunRecord, message: Announcement) -> Iterator[RunRecord]:
    """The runs under this id that a message may mean, where ids come round. Newest first."""
    oldest = step.tool.state.run - (step.tool.spec.reuse_ids_after or 0)
    record: RunRecord | None = newest
    for _ in range(NAMESAKES):
        if record is None:
            return
        if record.run > oldest or _same_time(record, message):
            yield record
        elif not message.time:
            return
        record = step.ledger.run(message.run_id, record.run)


def _compare(
    step: Step, record: RunRecord, message: Metrology, inputs: dict[str, float], readings: Readings
) -> bool | str:
    """Whether metrology adds anything to a run, or else how it contradicts what is known."""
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
                return (
                    f"{field}.{name} of this run is {known[name]!r} already, not {value!r}. Use "
                    f"a new run_id{other}."
                )
    if outputs and not same_run:
        return True
    return not record.reported or not outputs.keys() <= recorded.keys()


def _conflict(step: Step, record: RunRecord, message: Announcement, detail: str) -> RejectionError:
    """A rejection, and once until the next new run, an alarm if the ids seem to have come round."""
    state = step.tool.state
    if len(state.conflicts) < CONFLICTS and message.run_id not in state.conflicts:
        step.effects.changed = True
        state.conflicts = [*state.conflicts, message.run_id]
        timed = record.announced is None or not isinstance(message, Metrology)
        if timed and record.run < state.run - 1 and _seconds_apart(record.time, message.time):
            state.conflicts = [message.run_id] * CONFLICTS
        if len(state.conflicts) == CONFLICTS:
            alarm = (
                "New runs seem to come under the ids of old ones, so they are rejected and the "
                "loop is open. If the tool's counter has wrapped or restarted, set "
                "reuse_ids_after, or put the lot or the date into run_id."
            )
            step.alarm("reused_id", alarm, message.run_id)
    return step.reject("conflict", detail)
