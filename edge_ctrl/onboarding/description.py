"""The inputs, outputs and `by_context` of a derived configuration."""

from dataclasses import asdict, replace
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np

from edge_ctrl.gains.robust import Indices
from edge_ctrl.histories.header import listed
from edge_ctrl.onboarding.aims import Aim, apart, choose_aims, product_name
from edge_ctrl.onboarding.checks import two_scales, unmarked_products
from edge_ctrl.onboarding.evidence import Evidence
from edge_ctrl.onboarding.limits import Runs
from edge_ctrl.onboarding.slopes import slope_keys, usable_slopes
from edge_ctrl.onboarding.writing import Noted, number
from rlpc_core.patterns import Patterns, split


class Description(NamedTuple):
    keys: dict[str, Any]
    by_context: dict[str, Any]
    notes: list[str]


def describe(evidence: Evidence) -> Description:
    """The tool's own values are those of its commonest product, but its range holds them all."""
    signals, history = evidence.request.signals, evidence.history
    chosen = {name: choose_aims(evidence, name) for name in signals.positions}
    notes = [note for _, own in chosen.values() for note in own]
    slopes, studies = usable_slopes(evidence, evidence.study), evidence.own_gains
    products = {
        pattern: Runs(
            evidence,
            runs,
            usable_slopes(evidence, studies[pattern]) if pattern in studies else slopes,
            {name: aims[pattern] for name, (aims, _) in chosen.items()},
        )
        for pattern, runs in evidence.products.items()
    }
    lead = next(iter(products.values()))
    unlike = bool(studies) or any(own.aims != lead.aims for own in products.values())
    unlike |= any(apart([u[own.runs] for own in products.values()]) for u in history.inputs.T)
    if not unlike:
        products = {"/".join("*" * len(signals.context)): replace(lead, runs=history.measured)}

    by_context: dict[str, Any] = {}
    inputs, shared = {}, _shared_specs(products)
    for pattern, contexts in _contexts_by_product(evidence, [*products]).items():
        own, usual = products[pattern], max(contexts.values(), key=len)
        parts = {key: replace(own, runs=runs) for key, runs in contexts.items()}
        if not any(apart([u[runs] for runs in contexts.values()]) for u in history.inputs.T):
            parts, usual = {}, own.runs
        inputs[pattern] = _inputs(own, *replace(own, runs=usual).start())
        notes += _out_of_reach(own, product_name(pattern))
        if unlike:
            by_context[pattern] = {
                "inputs": inputs[pattern],
                "outputs": {name: _aim(aim, name not in shared) for name, aim in own.aims.items()},
                "gain": slope_keys(evidence, studies[pattern]) if pattern in studies else None,
            }
        for key, part in parts.items():
            start, why = part.start()
            pairs = zip(signals.input_names, start.tolist(), strict=True)
            starts = {name: _start(u, why, inputs[pattern][name]) for name, u in pairs}
            by_context[key] = {"inputs": starts}
    if unmeasured := sorted(history.by_context.keys() - evidence.contexts.keys() - {""}):
        notes += [
            f"{listed(map(unquote, unmeasured), 5)} never gave a reading. Give any that is a "
            "product of its own a start and a target under by_context before it runs."
        ] * unlike
    notes += [] if signals.context else unmarked_products(evidence)
    notes += two_scales(evidence)
    if unlike:
        notes.append(
            f"The {len(products):,} products ran apart, so each has its own start, range and "
            "target under by_context. Add any new product there before it runs."
        )
    keys = {"inputs": _tool_inputs(evidence, inputs), "outputs": _outputs(evidence, lead, shared)}
    count = len(signals.context)
    return Description(keys, {_readable(p, count): own for p, own in by_context.items()}, notes)


def _contexts_by_product(evidence: Evidence, products: list[str]) -> dict[str, dict[str, Indices]]:
    count = len(evidence.request.signals.context)
    if len(products) == 1:
        return {products[0]: evidence.contexts}
    patterns, found = Patterns(products, count), {p: dict[str, Indices]() for p in products}
    for key, runs in evidence.contexts.items():
        found[patterns.matching(split(key, count))[-1]][key] = runs
    return found


def _shared_specs(products: dict[str, Runs]) -> set[str]:
    """The outputs whose spec is the same for all. Another's would be passed on to new products."""
    first, *rest = products.values()
    return {n for n, aim in first.aims.items() if all(o.aims[n].spec == aim.spec for o in rest)}


def _inputs(own: Runs, start: np.ndarray, why: str) -> dict[str, dict[str, Any]]:
    found = {}
    for column, name in enumerate(own.evidence.request.signals.input_names):
        low, high, reason = own.range_of(column)
        ends = {"min": Noted(low, above=[f"CHECK: {reason}. Set the real limits."]), "max": high}
        found[name] = ends | _start(start[column], why, ends) | own.steps(column, high - low)
    return found


def _start(value: float, why: str, ends: dict[str, Any]) -> dict[str, Any]:
    return {"initial": Noted(min(max(value, ends["min"].value), ends["max"]), why)}


def _tool_inputs(evidence: Evidence, products: dict[str, dict[str, Any]]) -> dict[str, Any]:
    found = {}
    for name, keys in next(iter(products.values())).items():
        found[name] = {"unit": evidence.history.units.get(name), **keys}
        if len(products) > 1:
            why = "CHECK: the range of all the products together. Set the tool's real limits."
            low = min(own[name]["min"].value for own in products.values())
            found[name] |= {
                "min": Noted(low, above=[why]),
                "max": max(own[name]["max"] for own in products.values()),
                "initial": Noted(keys["initial"].value, "that of the commonest product"),
            }
    return found


def _aim(aim: Aim, with_spec: bool) -> dict[str, Any]:
    return {"target": Noted(aim.target, aim.why), "spec": aim.spec if with_spec else None}


def _outputs(evidence: Evidence, lead: Runs, shared: set[str]) -> dict[str, Any]:
    found = {}
    for output in evidence.request.signals.declared:
        aim = lead.aims[output.name]
        hints = ["spec: [LOW, HIGH] gives the limits for charts, Cpk and cautious steps."]
        hints = [*hints * (not aim.spec), "valid: [LOW, HIGH] rejects impossible readings."]
        found[output.name] = {
            "unit": evidence.history.units.get(output.name),
            **_aim(aim, output.name in shared),
            "rate": output.rate and asdict(output.rate),
            "sites": output.sites,
            "valid": Noted(None, above=hints),
        }
    return found


def _out_of_reach(own: Runs, product: str) -> list[str]:
    if (wanted := own.wanted()) is None:
        return []
    low, high, _ = own.range_of(0)
    if low <= wanted[1] <= high:
        return []
    name = own.evidence.request.signals.input_names[0]
    return [
        f"The target{f' of {product!r}' * bool(product)} needs {name!r} near {wanted[1]:.4g}, "
        f"which is outside the range written, {number(low)} to {number(high)}. Check the target, "
        "and widen the range only if the tool may go there."
    ]


def _readable(pattern: str, names: int) -> str:
    """With only those characters encoded that would be misread."""
    values = (unquote(value).replace("%", "%25") for value in pattern.split("/"))
    return "/".join(value.replace("/", "%2F") if names > 1 else value for value in values)
