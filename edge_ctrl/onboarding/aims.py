"""Each product's target and spec: from the flags, from the file's columns or from its readings."""

import math
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np

from edge_ctrl.errors import UsageError
from edge_ctrl.gains.robust import Indices, spread
from edge_ctrl.histories.header import matching
from edge_ctrl.onboarding.candidates import numbers_in
from edge_ctrl.onboarding.evidence import Evidence
from edge_ctrl.onboarding.headings import suggests
from edge_ctrl.onboarding.influence import APART
from edge_ctrl.onboarding.request import Owner
from edge_ctrl.onboarding.writing import rounded
from edge_ctrl.prose import about_times
from rlpc_core import Output
from rlpc_core.description import Limits
from rlpc_core.errors import suggest
from rlpc_core.signals import Array

ANOTHER_SCALE = 3.0
"""A value is off the scale if it is so many times the nearest reading, or so many times less; or if
it lies so many times their spread away, and half their size too."""
SAME_TARGET = 0.05
"""A product whose median is within this part of a target is taken to have had that target."""
NEAR_A_LIMIT = 0.2
"""A median within this part of the spec's width from a limit would make a target that scraps."""
MEDIAN = "CHECK: the median; set the real target"


class Aim(NamedTuple):
    target: float
    spec: Limits | None
    why: str
    """Where the target comes from, unless it was given."""


def product_name(pattern: str) -> str:
    """As a person calls it: without the * of the hardware."""
    return "/".join(unquote(value) for value in pattern.split("/") if value != "*")


def apart(groups: list[Array]) -> bool:
    """Whether these groups of values plainly ran at different levels."""
    usual = np.array([np.median(own) for own in groups])
    within = np.concatenate([own - np.median(own) for own in groups if len(own) > 1] or [usual * 0])
    between = np.average((usual - np.median(usual)) ** 2, weights=[len(own) for own in groups])
    return bool(np.ptp(usual) > APART * spread(within) or between > 2 * spread(within) ** 2)


def choose_aims(evidence: Evidence, name: str) -> tuple[dict[str, Aim], list[str]]:
    """One output's aim for each product, and what to tell the user."""
    request, products = evidence.request, evidence.products
    sites = evidence.history.outputs[:, request.signals.positions[name]]
    means = np.ma.masked_invalid(sites).mean(axis=1).filled(np.nan)
    if not len(whole := _filled(means)):
        target = request.targets.get((name, ""))
        why = "CHECK: it was never measured; set the real target" * (target is None)
        return dict.fromkeys(products, Aim(target or 0, request.specs.get((name, "")), why)), []
    readings = {pattern: _filled(means[runs]) for pattern, runs in products.items()}
    unlike = apart([own for own in readings.values() if len(own)])
    readings = {pattern: own if unlike and len(own) else whole for pattern, own in readings.items()}

    points = {owner: (target, target) for owner, target in request.targets.items()}
    targets, notes = _given(evidence, name, "--target", points, readings)
    specs, more = _given(evidence, name, "--spec", request.specs, readings)
    aims, columns = {}, _columns(evidence, name)
    for pattern, values in readings.items():
        logged = {kind: _latest(cells, products[pattern]) for kind, (_, cells) in columns.items()}
        low, high, stated = logged.get("low"), logged.get("high"), logged.get("target")
        target, spec, why = targets.get(pattern, (None,))[0], specs.get(pattern), ""
        if target is None and stated is not None and not _off_scale((stated, stated), values):
            target, why = stated, f"from the column {columns['target'][0]!r}"
            if not _inside(target, spec):
                target = None
        sound = (low is None) != (high is None) or (low or 0) < (high or 0)
        suits = target is None or _inside(target, (low, high))
        if not spec and sound and suits and not _off_scale((low, high), values):
            spec = low, high
            headings = " and ".join(repr(columns[k][0]) for k in ("low", "high") if k in columns)
            more.append(f"The spec of {name!r} is taken from the latest values of {headings}.")
        product = product_name(pattern)
        aims[pattern] = _aim(f"{name}@{product}" if product else name, target, spec, why, values)
    return aims, [*dict.fromkeys([*notes, *more])]


def _given(
    evidence: Evidence,
    name: str,
    flag: str,
    given: Mapping[Owner, Limits],
    readings: dict[str, Array],
) -> tuple[dict[str, Limits], list[str]]:
    """What a flag says of each product. A target is given as both ends of a spec."""
    patterns = {product_name(pattern): pattern for pattern in readings}
    found = {}
    if common := given.get((name, "")):
        found = dict.fromkeys(_meant(evidence, name, flag, common, readings), common)
    first = next(iter(found), None)
    for (output, product), ends in given.items():
        if output == name and product:
            if (pattern := patterns.get(product)) is None:
                hint = suggest(product, patterns) if any(patterns) else "name its --context too"
                raise UsageError(f"{flag}: the runs have no product {product!r}; {hint}")
            _meant(evidence, f"{name}@{product}", flag, ends, {pattern: readings[pattern]})
            found[pattern] = ends
    other = next((product for product, pattern in patterns.items() if pattern not in found), None)
    if first is None or other is None:
        return found, []
    return found, [
        f"{flag} is taken for {product_name(first)!r} only, and for any product that ran as near "
        f"to it; {other!r} did not. Give each its own, as in {flag} '{name}@{other}=…'."
    ]


def _inside(target: float, spec: Limits | None) -> bool:
    return Output("", target, valid=spec).accepts(target)


def _filled(values: Array) -> Array:
    return values[~np.isnan(values)]


def _aim(name: str, target: float | None, spec: Limits | None, why: str, values: Array) -> Aim:
    low, high = spec or (None, None)
    ends = -math.inf if low is None else low, math.inf if high is None else high
    if target is not None:
        if not _inside(target, spec):
            raise UsageError(
                f"the target of {name!r}, {target:g}, lies outside its spec, {ends[0]:g} to "
                f"{ends[1]:g}; give a --target and a --spec that agree"
            )
        return Aim(target, spec, why)
    noise, median = spread(values - np.median(values)), float(np.median(values))
    edge = NEAR_A_LIMIT * (high - low) if low is not None and high is not None else 0.0
    if ends[0] + edge < (median := rounded(median, noise)) < ends[1] - edge:
        return Aim(median, spec, MEDIAN)
    inside = sum(ends) / 2 if math.isfinite(sum(ends)) else None
    inside = inside or float(np.clip(median, ends[0] + 3 * noise, ends[1] - 3 * noise))
    why = "CHECK: well inside the spec, which the median is not; set the real target"
    return Aim(rounded(inside, min(noise, ends[1] - ends[0])), spec, why)


def _meant(
    evidence: Evidence, name: str, flag: str, ends: Limits, readings: dict[str, Array]
) -> list[str]:
    """The products that a target or a spec is meant for. If it suits none, that is a mistake."""
    usual = {pattern: float(np.median(own)) for pattern, own in readings.items()}
    given = [end for end in ends if end is not None]
    gaps = {p: abs(float(np.clip(m, min(given), max(given))) - m) for p, m in usual.items()}
    nearest = min(gaps, key=gaps.__getitem__)
    far = all(_off_scale(ends, own) for own in readings.values())
    if far and not evidence.request.flags.get("far_target"):
        raise UsageError(_off_scale_message(evidence, name, flag, given, readings[nearest]))
    return [
        pattern
        for pattern, own in readings.items()
        if gaps[pattern]
        <= max(gaps[nearest], SAME_TARGET * abs(usual[pattern]), 3 * spread(own - usual[pattern]))
    ]


def _off_scale(ends: Limits, readings: Array) -> bool:
    """Whether a spec, or a target as both its ends, is far from all these readings."""
    least, most = np.quantile(readings, (0.01, 0.99))
    low, high = ends
    if low is not None and low > most:
        value, nearest = low, most
    elif high is not None and high < least:
        value, nearest = high, least
    else:
        return False
    distance, sizes = abs(value - nearest), sorted((abs(value), abs(nearest)))
    if value * least > 0 and value * most > 0 and sizes[1] >= ANOTHER_SCALE * sizes[0]:
        return True
    return bool(distance > ANOTHER_SCALE * (most - least) and distance > abs(nearest) / 2)


def _off_scale_message(
    evidence: Evidence, name: str, flag: str, given: list[float], readings: Array
) -> str:
    ratio = float(np.mean(given)) / (float(np.median(readings)) or math.nan)
    scaled = ratio >= ANOTHER_SCALE or 0 < ratio <= 1 / ANOTHER_SCALE
    how = about_times(ratio) if scaled else "far from"
    unit = evidence.history.units.get(name.partition("@")[0], "")
    value = " to ".join(f"{end:g}" for end in dict.fromkeys(given))
    seen = f"{readings.min():g} to {readings.max():g} {unit}".strip()
    return (
        f"the {flag[2:]} of {name!r}, {value}, is {how} every reading: they run from {seen}. "
        f"Check its unit, and give {flag} in that of the file. If it is right, add --far-target"
    )


def _columns(evidence: Evidence, name: str) -> dict[str, tuple[str, Array]]:
    """The columns that hold an output's limits and its target, on the scale of its readings."""
    request, found = evidence.request, dict[str, tuple[str, Array]]()
    if len(request.signals.declared) > 1:
        return found
    rate, scale = request.signals.declared[0].rate, 1.0
    if rate and name in (request.options.rates or ()):
        if rate.base or rate.time not in (request.options.fixed or {}):
            return found
        scale = (request.options.fixed or {})[rate.time]
    for heading, cells in evidence.history.others.items():
        ignored = any(matching(other, [heading]) for other in request.flags.get("ignore") or ())
        for kind in ("low", "high", "target"):
            if suggests(heading, kind) and not (ignored or suggests(heading, "time", "setting")):
                found.setdefault(kind, (heading, scale * numbers_in(cells)))
    return found


def _latest(column: Array, runs: Indices) -> float | None:
    return float(values[-1]) if len(values := _filled(column[runs])) else None
