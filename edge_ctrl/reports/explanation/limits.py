"""A recipe among the limits of its own context, and which of them held it back."""

import math

import numpy as np

from edge_ctrl.reports.explanation.finding import Decision
from edge_ctrl.reports.explanation.wording import Facts
from rlpc_core import Input, Signals

NEAR = 0.999
"""An input that is within this part of its `resolution` from a limit cannot come any closer."""


def constraint_facts(decision: Decision, signals: Signals) -> list[Facts]:
    """Each constraint, its sum in this recipe, and the bound that it `binds` at, if any."""
    advice, arrays = decision.advice, signals.limits.constraints
    recipe = np.array([advice["inputs"][name] for name in signals.input_names])
    touched = arrays.touched(recipe, NEAR * signals.grid)
    found = []
    for i, each in enumerate(signals.constraints):
        value, binds = round(float(arrays.rows[i] @ recipe), 12) + 0.0, None
        if touched[i] and any(each.sum.get(name) for name in advice["limited"]):
            binds = "min" if value - arrays.lower[i] < arrays.upper[i] - value else "max"
        limits = {"sum": dict(each.sum), "min": each.min, "max": each.max}
        found.append({**limits, "value": value, "binds": binds})
    return found


def input_facts(decision: Decision, signal: Input, constraints: list[Facts]) -> Facts:
    """An input's value, its move, and its limits."""
    name = signal.name
    value, last = decision.advice["inputs"][name], (decision.grounds["last"] or {}).get(name)
    change, bound = None if last is None else value - last, None
    if name in decision.advice["limited"]:
        bound = _bound(signal, value, change, constraints)
    return {
        "value": value,
        "last": last,
        "change": change,
        **{key: getattr(signal, key) for key in ("min", "max", "max_step", "resolution")},
        "move_penalty": signal.move_penalty,
        "limited_by": bound,
    }


def _bound(signal: Input, value: float, change: float | None, constraints: list[Facts]) -> str:
    """The limit that a limited input stands on. The strongest is named if there are several."""
    near = NEAR * (signal.resolution or 0)
    room = {"min": value - signal.min, "max": signal.max - value}
    if room[end := min(room, key=room.__getitem__)] <= near:
        return end
    own = [each for each in constraints if each["sum"].get(signal.name)]
    stepped = abs(change or 0) >= NEAR * (signal.max_step or math.inf) - near
    if any(each["binds"] for each in own) or (own and not stepped):
        return "constraints"
    return "max_step" if signal.max_step else end
