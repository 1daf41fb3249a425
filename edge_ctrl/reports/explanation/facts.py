"""An explanation as plain data."""

import math
from datetime import UTC, datetime
from typing import Any

import orjson

from edge_ctrl.config.tool import InputConfig, OutputConfig, ToolConfig
from edge_ctrl.errors import UsageError
from edge_ctrl.loop.state import RunRecord, ToolState
from edge_ctrl.reports.explanation.evidence import measurements
from edge_ctrl.reports.explanation.finding import Decision, by_run, by_seq
from edge_ctrl.reports.explanation.words import story
from edge_ctrl.reports.faults import dropped
from edge_ctrl.reports.status import confidence
from edge_ctrl.store.database import DamagedStoreError
from edge_ctrl.store.reader import Entry, Reader
from rlpc_core.controller import Z95


def explain(
    store: Reader | None, tool: str, *, seq: int | None = None, run_id: str | None = None
) -> dict[str, Any]:
    """Of one run's recipe, of one action, or by default of the newest action."""
    state = store.state(tool) if store else None
    if store is None or state is None:
        raise UsageError(f"{tool} has no recipe to explain yet; start 'edge-ctrl run' first")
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
    spec = _configured(store, entry)
    inputs = {name: _input(decision, name, config) for name, config in spec.inputs.items()}
    moves = {name: facts["change"] for name, facts in inputs.items() if facts["change"]}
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
        "context": advice.get("context", {}),
        "measured": grounds["measured"],
        "was_reset": bool(grounds["since"]),
        "inputs": inputs,
        "outputs": {n: _output(decision, n, config, moves) for n, config in spec.outputs.items()},
        "notes": grounds["estimate"]["notes"],
        "measurements": measurements(store, decision, spec.signals, state),
        "run": run
        and {
            "run_id": run.run_id,
            "feedforward": (run.announced or {}).get("feedforward", {}),
            "inputs": run.inputs,
            "outputs": run.outputs,
            "dropped": dropped(state, run),
        },
    }
    return {**facts, "story": story(facts)}


def _configured(store: Reader, entry: Entry) -> ToolConfig:
    """The tool's configuration at the time of an entry."""
    if not (configs := store.marked(entry.tool, "config", 1, entry.id + 1)):
        raise DamagedStoreError(store.database.where, f"{entry.tool}'s configuration is missing")
    return ToolConfig.model_validate(orjson.loads(configs[0].payload) | {"history_format": None})


def _input(decision: Decision, name: str, config: InputConfig) -> dict[str, Any]:
    value, last = decision.advice["inputs"][name], (decision.grounds["last"] or {}).get(name)
    bound = None
    if name in decision.advice["limited"]:
        room = {"min": value - config.min, "max": config.max - value}
        bound = min(room, key=room.__getitem__)
        if room[bound] > 0.999 * (config.resolution or 0):
            bound = "max_step"
    return {
        "value": value,
        "last": last,
        "change": None if last is None else value - last,
        **config.model_dump(include={"min", "max", "max_step", "resolution"}),
        "limited_by": bound,
    }


def _output(
    decision: Decision, name: str, config: OutputConfig, moves: dict[str, float]
) -> dict[str, Any]:
    """`offset` is the miss that was expected had the recipe stayed as in the last run.

    It is the prediction taken back along the gains, and so approximate for a curved model. Its
    error joins those of the prediction and of the gains as if they were independent.
    """
    advice, estimate = decision.advice, decision.grounds["estimate"]
    target, predicted = decision.grounds["targets"][name], advice["predicted"][name]
    gain, gain_sd = estimate["gain"].get(name, {}), estimate["gain_sd"].get(name, {})
    offset = offset_sd = None
    if predicted is not None and moves.keys() <= gain.keys():
        offset = predicted - target - sum(gain[u] * move for u, move in moves.items())
        within = confidence(advice, estimate).get(name, {}).get("within", 0.0)
        if within > 1e-4 * estimate["noise"].get(name, 0.0):  # less is rounding
            offset_sd = math.hypot(within / Z95, *(gain_sd.get(u, 0) * m for u, m in moves.items()))
    return {
        "target": target,
        "weight": config.weight,
        "dead_band": config.dead_band,
        "predicted": predicted,
        "interval": advice["interval"][name],
        "offset": offset,
        "offset_sd": offset_sd,
        "drift": estimate["drift"].get(name),
        "noise": estimate["noise"].get(name),
        "gain": gain,
        "gain_sd": gain_sd,
        "feedforward": estimate["feedforward"].get(name, {}),
    }
