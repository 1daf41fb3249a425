"""A tool's state in plain data."""

import math
from typing import Any

from edge_ctrl.config import ToolConfig
from edge_ctrl.loop.state import ToolState
from edge_ctrl.reports.contexts import newest_action, newest_advice
from edge_ctrl.reports.faults import faults
from edge_ctrl.reports.glance import ignores_recipes, recent_alarm
from edge_ctrl.reports.parts import part_holds, parts
from edge_ctrl.reports.predictions import recent_scores
from edge_ctrl.reports.traces import trace_troubles
from edge_ctrl.store.reader import Reader
from rlpc_core.controller import Z95
from rlpc_core.theory import RecipeDistribution, output_error_bound


def tool_status(store: Reader | None, tool: str, spec: ToolConfig) -> dict[str, Any]:
    stored = store.stored(tool) if store else None
    state, contexts = stored or (ToolState(status="not started"), {})
    if state.withheld:  # its actions were never published
        state.status, contexts = "not taken", {}
    action = newest_action(contexts)
    advice, grounds = newest_advice(store, tool, action) if store else (None, {})
    return {
        "tool": tool,
        "controller": spec.controller.kind,
        "mode": spec.mode,
        "status": state.status,
        "seq": state.seq,
        "runs": state.measured,
        "history_runs": state.history_runs,
        "path": state.path + 1,
        "period": state.period,
        "not_taken": state.withheld and state.withheld.reason,
        "hold": state.hold,
        "parts": parts(state),
        "part_holds": part_holds(state),
        "bounded": state.bounded,
        "faults": faults(store, tool, state) if store else [],
        "recipe_ignored": ignores_recipes(spec, state, contexts),
        "stale": state.stale,
        "saturated": any(context.saturated for context in contexts.values()),
        "last_alarm": state.alarm,
        "recent_alarm": recent_alarm(state, spec),
        "targets": grounds.get("targets", spec.targets_for("")),
        "units": spec.units,
        "action": action,
        "recipe": None if action else advice,
        "contexts": {key: context.action for key, context in contexts.items() if key},
        "estimate": grounds.get("estimate"),
        "confidence": confidence(advice, grounds["estimate"]) if advice and grounds else {},
        **recent_scores(store, tool, spec),
        "sensor_shares": grounds.get("sensor_shares"),
        "trace_troubles": trace_troubles(store, tool, spec),
    }


def confidence(action: dict[str, Any], estimate: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """How sure a recipe is, for each output that the controller can say this of.

    `within` is how far the recipe's mean result may be from the prediction (95%): the interval
    less the noise. `risk` is Theorem 2's bound on its being off by more than one sd of noise,
    taking the input whose gain is best known as the one that steers.
    """
    found = {}
    for output, interval in action["interval"].items():
        if not interval or not (noise := estimate["noise"].get(output)):
            continue
        error = math.sqrt(max(((interval[1] - interval[0]) / 2 / Z95) ** 2 - noise**2, 0))
        gains, sds = estimate["gain"].get(output, {}), estimate["gain_sd"].get(output, {})
        learned = [(gains[name], sd) for name, sd in sds.items() if sd and gains.get(name)]
        risk = None
        if learned and error:
            gain, sd = max(learned, key=lambda pair: abs(pair[0]) / pair[1])
            recipe = RecipeDistribution(gap=0.0, gain=gain, gap_sd=error, gain_sd=sd)
            risk = output_error_bound(recipe, noise)
        found[output] = {"within": Z95 * error, "noise": noise, "risk": risk}
    return found
