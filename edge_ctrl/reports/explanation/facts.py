"""An explanation as plain data."""

from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import orjson

from edge_ctrl.config.tool import ToolConfig
from edge_ctrl.errors import UsageError
from edge_ctrl.loop.records import RunRecord
from edge_ctrl.loop.state import ToolState
from edge_ctrl.reports.contexts import newest_announced, signals_of
from edge_ctrl.reports.explanation.effects import effect_facts
from edge_ctrl.reports.explanation.evidence import measurements
from edge_ctrl.reports.explanation.finding import Decision, by_run, by_seq
from edge_ctrl.reports.explanation.limits import constraint_facts, input_facts
from edge_ctrl.reports.explanation.outputs import output_facts
from edge_ctrl.reports.explanation.sensors import measure_facts, sensor_facts
from edge_ctrl.reports.explanation.words import story
from edge_ctrl.reports.faults import dropped
from edge_ctrl.reports.predictions import prediction_facts
from edge_ctrl.store.database import DamagedStoreError
from edge_ctrl.store.reader import END, Reader


def explain(
    store: Reader | None, tool: str, *, seq: int | None = None, run_id: str | None = None
) -> dict[str, Any]:
    """Of one run's recipe, of one action, or by default of the newest action.

    For a tool that makes no actions, the default is the newest recipe.
    """
    state = store.state(tool) if store else None
    if store is None or state is None:
        raise UsageError(f"{tool} has no recipe to explain yet; start 'edge-ctrl run' first")
    if seq is None and run_id is None and not _configured(store, tool, END).actions:
        if (newest := newest_announced(store, tool)) is None:
            raise UsageError(f"{tool} has no recent recipe to explain; announce a run first")
        run_id = newest.run_id
    if run_id is not None:
        return _facts(store, state, *by_run(store, tool, run_id))
    if not state.seq:
        raise UsageError(f"{tool} has had no action yet; name an announced run with --run")
    decision = by_seq(store, tool, state.seq if seq is None else seq, state.seq)
    return _facts(store, state, decision, None)


def _facts(
    store: Reader, state: ToolState, decision: Decision, run: RunRecord | None
) -> dict[str, Any]:
    entry, advice, grounds = decision
    spec, context = _configured(store, entry.tool, entry.id + 1), advice.get("context", {})
    signals = signals_of(spec, context)
    constraints = constraint_facts(decision, signals)
    inputs = {each.name: input_facts(decision, each, constraints) for each in signals.inputs}
    moves = {name: facts["change"] for name, facts in inputs.items() if facts["change"]}
    outputs = {each.name: output_facts(decision, each, moves) for each in signals.declared}
    effects = effect_facts(decision, spec, signals, outputs)
    facts = {
        "tool": entry.tool,
        "seq": advice.get("seq"),
        "time": datetime.fromtimestamp(entry.time, UTC).isoformat(timespec="seconds"),
        "cause": {
            "channel": entry.channel,
            "id": advice.get("after", advice.get("run_id")),
            "rejected": entry.outcome == "rejected",
        },
        "controller": spec.controller.kind,
        "history": spec.controller.history if not grounds["since"] else None,
        "mode": spec.mode,
        "status": advice["status"],
        "hold": grounds["hold"],
        "bounded": advice.get("bounded"),
        "period": advice["period"],
        "context": context,
        "parts": {name: context[name] for name in spec.hardware if name in context},
        "measured": grounds["measured"],
        "was_reset": bool(grounds["since"]),
        "units": spec.units,
        "inputs": inputs,
        "constraints": constraints,
        "outputs": outputs,
        "effects": effects,
        "sensors": sensor_facts(store, decision, spec, effects),
        "notes": grounds["estimate"]["notes"],
        "measurements": measurements(store, decision, spec, state),
        "run": run
        and {
            "run_id": run.run_id,
            "feedforward": (run.announced or {}).get("feedforward", {}),
            "inputs": run.inputs,
            "outputs": run.outputs,
            "sites": run.sites,
            "gauges": run.gauges,
            "dropped": dropped(state, run),
            "prediction": prediction_facts(run),
            "measure": measure_facts(run),
        },
    }
    return {**facts, "story": story(facts)}


def _configured(store: Reader, tool: str, before: int) -> ToolConfig:
    """The tool's configuration before an entry of the journal."""
    if not (configs := store.marked(tool, "config", 1, before)):
        raise DamagedStoreError(store.database.where, f"{tool}'s configuration is missing")
    return _parsed(configs[0].payload)


@lru_cache(maxsize=16)
def _parsed(text: bytes) -> ToolConfig:
    """A page asks again every two seconds, and `by_context` may have thousands of patterns."""
    return ToolConfig.model_validate(orjson.loads(text) | {"history_format": None})
