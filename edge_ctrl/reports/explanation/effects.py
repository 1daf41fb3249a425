"""Which effect accounts for how much of a recipe.

An effect moves the outputs by e. The move of the inputs that it calls for is the Δu that
minimises Σ weight × (gain · Δu + e)², and the smallest such in parts of the inputs' ranges.
A rate × time is linear in logarithms, so there e and Δu are converted to and from those.
"""

import math
from collections.abc import Mapping

import numpy as np

from edge_ctrl.config import ToolConfig
from edge_ctrl.prose import series
from edge_ctrl.reports.explanation.finding import Decision
from edge_ctrl.reports.explanation.wording import Facts
from rlpc_core import Signals
from rlpc_core.process.links import LARGEST_LOG
from rlpc_core.signals import Array

NEGLIGIBLE, ROUNDING = 1e-2, 1e-9
"""An effect of less than the first part of the noise is not worth a line, and a target that has
moved by less than the second part of itself has not."""
TARGET = "target"
"""The cause that stands for a target other than the tool's usual one. It moves the aim."""
SENSORS = "sensors"
"""The cause that stands for what traces have shown since the last reading."""


def steers(output: Facts) -> bool:
    """Whether an output bore on the recipe. A goal that is met by more than the noise does not."""
    return bool(output["weight"]) and (output["slack"] or 0) <= (output["noise"] or 0)


def effect_facts(
    decision: Decision, spec: ToolConfig, signals: Signals, outputs: dict[str, Facts]
) -> list[Facts]:
    """Each cause, the weightiest first: what it does to the outputs, and what that calls for."""
    estimate, recipe = decision.grounds["estimate"], decision.advice["inputs"]
    causes: dict[str, dict[str, float]] = {}
    for name, y in outputs.items():
        for cause, size in estimate.get("effects", {}).get(name, {}).items():
            if abs(size or 0) > NEGLIGIBLE * (y["noise"] or 0):
                causes.setdefault(cause, {})[name] = size
    for output in spec.signals.declared:
        moved = outputs[output.name]["target"] - float(np.mean(output.target))
        if abs(moved) > ROUNDING * abs(outputs[output.name]["target"]):
            causes.setdefault(TARGET, {})[output.name] = moved
    if not causes:
        return []
    inverse, labels = _inverse(estimate, signals, outputs), _labels(decision, spec)
    times = {y["rate"]["time"] for y in outputs.values() if y["rate"] and steers(y)}
    found = []
    for cause, sizes in causes.items():
        linear = np.zeros(len(signals.outputs))
        rates: dict[str, float] = {}
        for name, size in sizes.items():
            miss = -size if cause == TARGET else size
            on_rate = cause != TARGET and not _moves_base(spec, name, cause)
            linear[signals.positions[name]], change = _linearised(outputs[name], miss, on_rate)
            rates |= {} if change is None else {name: change}
        moves = {
            u: _time_moved(recipe[u], move) if u in times else move
            for u, move in zip(signals.input_names, (-inverse @ linear).tolist(), strict=True)
            if move
        }
        label = labels.get(cause, cause)
        found.append(
            {"cause": cause, "label": label, "outputs": sizes, "rates": rates, "inputs": moves}
        )
    return sorted(found, key=lambda effect: -_cost(effect, outputs))


def _cost(effect: Facts, outputs: dict[str, Facts]) -> float:
    sizes = effect["outputs"].items()
    return math.fsum(outputs[y]["weight"] * size**2 for y, size in sizes if steers(outputs[y]))


def _inverse(estimate: Facts, signals: Signals, outputs: dict[str, Facts]) -> Array:
    """Inputs × sites: the weighted pseudo-inverse of the gain, over the outputs that steer."""
    rows = [estimate["gain"].get(site, {}) for site in signals.output_names]
    gain = np.array([[row.get(u) or 0.0 for u in signals.input_names] for row in rows])
    roots = np.sqrt(signals.weights)
    for name, at in signals.positions.items():
        roots[at] *= steers(outputs[name])
    inverse = np.linalg.pinv(roots[:, None] * gain * signals.span)
    inverse[np.abs(inverse) < 1e-12 * np.abs(inverse).max()] = 0.0
    return np.asarray(signals.span[:, None] * inverse * roots)


def _moves_base(spec: ToolConfig, output: str, cause: str) -> bool:
    """Whether a cause moves what a rate starts from, and not the rate."""
    rate = spec.outputs[output].rate
    given: Mapping[str, float] = (spec.controller.settings.get("feedforward_gain") or {}).get(
        output, {}
    )
    names = [rate.removes_from or rate.adds_to, *given] if rate else []
    return any(cause == f"feedforward {name}" for name in names)


def _linearised(output: Facts, size: float, on_rate: bool) -> tuple[float, float | None]:
    """The size that stands for an effect on the tangent, and the part by which it moves a rate."""
    if not ((rate := output["rate"]) and rate["amount"]):
        return size, None
    amount = -rate["amount"] if rate["removes_from"] else rate["amount"]
    ratio = 1 - size / amount if on_rate else 1 + size / amount
    if ratio <= 0:  # without this effect there would be nothing to remove or to add
        return size, None
    if on_rate:
        return -amount * math.log(ratio), 1 / ratio - 1
    return amount * math.log(ratio), None


def _time_moved(time: float, move: float) -> float:
    """How much longer a time is than it would have been, given the move on its tangent."""
    return -time * math.expm1(min(-move / time, LARGEST_LOG)) if time > 0 else move


def _labels(decision: Decision, spec: ToolConfig) -> dict[str, str]:
    """What people call each cause. A user's value is never parsed, since it may hold any text."""
    labels = {"drift": "the tool's drift", "wear": "wear since maintenance"}
    labels[SENSORS] = "what the sensors showed since the last reading"
    labels[TARGET] = "a target other than the usual one"
    labels |= {f"{name} wear": f"wear since the {name}'s maintenance" for name in spec.hardware}
    if spec.context:
        labels["combination"] = f"this combination of {series(spec.context)}"
    for name, value in decision.advice.get("context", {}).items():
        labels[f"{name}={value}"] = f"{name} {value}"
        labels[f"{name}={value} drift"] = f"the drift of {name} {value}"
    return labels
