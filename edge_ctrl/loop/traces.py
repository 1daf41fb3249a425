"""Traces: what a run's sensors read, and the prediction that answers it."""

from typing import Any

from edge_ctrl.loop.advice import publish_actions
from edge_ctrl.loop.identity import traced_run
from edge_ctrl.loop.records import RunRecord
from edge_ctrl.loop.runs import relearn
from edge_ctrl.loop.sampling import reconsider
from edge_ctrl.loop.tool import Step
from edge_ctrl.messages.incoming import TraceMessage
from edge_ctrl.messages.outgoing import Answer
from rlpc_core.virtual.prediction import Prediction

NAMED = 8
"""So many sensors are named in an alarm."""
QUIET = 20
"""A sensor that was unlike those known raises no new alarm until so many runs without that."""
MOST_ODD = 64
"""So many such sensors are kept in mind, since they are written with every message."""


def sense(step: Step, message: TraceMessage) -> None:
    """Record a trace, and answer it with a prediction."""
    tool = step.tool
    if not tool.spec.sensors:
        detail = "This tool has no `sensors` in its configuration; add `sensors: auto`."
        raise step.reject("no_sensors", detail)
    record = traced_run(step, message)
    if record.prediction:
        step.effects.answers.append(Answer("prediction", record.prediction))
        return step.repeat(channel="trace")
    step.refuse_replay()
    record.trace, record.trace_failed = message.sensors, step.bypass
    step.effects.record, tool.learner.prediction = record, None
    if relearn(step, record):  # a late trace changes how the readings after it are judged
        publish_actions(step, record.run_id)
    unknown: dict[str, Any] = dict.fromkeys(tool.spec.outputs)
    found = tool.learner.prediction or Prediction(unknown, unknown)
    record.predicted_at, record.unsensed = step.now, found.unsensed
    record.prediction = {
        "tool": tool.id,
        "run_id": record.run_id,
        "outputs": found.outputs,
        "interval": found.interval,
        "spec_risk": found.spec_risk,
        "trusted": found.trusted,
    }
    record.prediction |= {"unlike": list(found.unlike[:NAMED])} if found.unlike else {}
    record.prediction |= {"mattered": found.mattered} if found.mattered else {}
    odd = _watch_sensors(step, record, found.unlike)
    if tool.spec.sampling:
        record.prediction["measure"] = reconsider(step, record, odd, found.spec_risk)
    step.effects.answers.insert(0, Answer("prediction", record.prediction))
    return None


def _watch_sensors(step: Step, record: RunRecord, unlike: tuple[str, ...]) -> bool:
    """Raise one alarm for each spell in which the same sensors are odd. Tells if one began."""
    state = step.tool.state
    odd = {name: run for name, run in state.odd_sensors.items() if record.run - run <= QUIET}
    began = bool(unlike) and unlike[0] not in odd
    newest = dict.fromkeys(unlike[:MOST_ODD], record.run)
    older = [(name, run) for name, run in odd.items() if name not in newest]
    state.odd_sensors = dict([*newest.items(), *older][:MOST_ODD])
    if began:
        more = f" and {len(unlike) - NAMED} more" * (len(unlike) > NAMED)
        record.alarms.append("unlike_trace")
        step.alarm(
            "unlike_trace",
            f"This run's trace is unlike any known, in {', '.join(unlike[:NAMED])}{more}. Recipes "
            "do not follow its prediction. Check those sensors, and measure the wafer.",
            record.run_id,
            record.context,
        )
    return began
