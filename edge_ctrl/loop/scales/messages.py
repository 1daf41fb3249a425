"""Messages in another unit than the configuration's.

An input would move the anchor of `max_step`, and a feedforward the recipe itself, so they are
rejected. A reading is left to the supervisor, unless it is in the unit that the tool has just left.
"""

import math
from collections.abc import Iterator

import numpy as np

from edge_ctrl.config.units import (
    DECIMAL_OR_TIME,
    FAR,
    KELVIN,
    TEMPERATURES,
    Conversion,
    apart,
    usual_factor,
)
from edge_ctrl.loop.profiles import means
from edge_ctrl.loop.records import RunRecord
from edge_ctrl.loop.scales.signs import VERY_FAR
from edge_ctrl.loop.state import FormerScale
from edge_ctrl.loop.tool import Step
from edge_ctrl.messages.incoming import Announcement, Metrology, site_mean
from rlpc_core import Input

ROUNDING = 0.02
"""By this share an input may differ from its recipe in another unit, since tools round."""
DEGREES = 10
"""A temperature may differ by that share of so many degrees."""
SURPRISE = 6.0
"""Standard deviations by which a reading must contradict the input that came with it."""
KNOWN_AFTER = 8
"""Runs after which a feedforward's size is known."""
WANDER = 0.05
"""By this share a feedforward may lie beyond its earlier values, once it is converted."""
QUIET_RUNS = 10
"""After so many runs with no message in another unit, the next one raises the alarm again."""

Finding = tuple[str, str, float, str]
"""A message's field, the signal, its value, and why that is in another unit."""


def watch_scale(step: Step, message: Announcement, key: str | None) -> None:
    """Reject a message that is in another unit. One alarm stands for all that follow."""
    tool, state = step.tool, step.tool.state
    if tool.lean or not state.run:  # a replay has screened its runs
        return
    findings = (*_former(step, message, key), *_inputs(step, message, key))
    for field, name, value, why in (*findings, *_feedforward(step, message, key)):
        detail = f"{field}.{name} is {value:g}, {why}"
        step.effects.changed = True
        if state.run - state.off_scale.get(name, -QUIET_RUNS) >= QUIET_RUNS:
            way = f"; if it is right, write `rescaled: {{{name}: 1}}`" * (field == "feedforward")
            step.alarm(
                "wrong_unit",
                f"{detail}. Such messages are rejected. Mend the sender or its map's `scale`, or "
                f"change the configuration to the new unit{way}.",
                message.run_id,
            )
        state.off_scale[name] = state.run
        raise step.reject("out_of_range", f"{detail}; send it again in the configured unit.")


def note_feedforward(step: Step, record: RunRecord) -> None:
    seen = step.tool.state.feedforward_seen
    for name, value in record.feedforward.items():
        count, low, high = seen.get(name, (0, value, value))
        seen[name] = count + 1, min(low, value), max(high, value)


def _values(message: Announcement) -> Iterator[tuple[str, str, float]]:
    outputs = message.outputs if isinstance(message, Metrology) else {}
    for field, group in (
        ("inputs", message.inputs),
        ("feedforward", message.feedforward),
        ("outputs", {name: site_mean(sites) for name, sites in outputs.items()}),
    ):
        yield from ((field, name, v) for name, v in (group or {}).items() if v is not None)


def _former(step: Step, message: Announcement, key: str | None) -> Iterator[Finding]:
    """Values in the unit that a signal had until lately, as in messages that were queued."""
    tool, scales = step.tool, step.tool.state.former_scales
    for field, name, value in _values(message) if scales else ():
        if name not in scales or tool.state.run > (former := scales[name]).until:
            continue
        context = tool.contexts.get(key or "")
        meant = {each.name: each.initial for each in tool.signals(key).inputs}
        meant |= means(tool.spec.signals, tool.targets(key or ""))
        meant |= (context and context.current) or {}
        bands = [
            (former.low, former.high),
            *([(meant[name], meant[name])] if name in meant else []),
        ]
        converted = Conversion(former.factor, former.offset).level(value)
        if _near(converted, bands, former) and not _near(value, bands, former):
            yield field, name, value, f"which is on its old scale, and would now be {converted:g}"


def _near(value: float, bands: list[tuple[float, float]], former: FormerScale) -> bool:
    """Whether a value is in a band, or less than a third of the conversion's way from it."""
    nearest = [min(max(value, low), high) for low, high in bands]
    if former.offset:
        back = Conversion(former.factor, former.offset).inverse()
        return any(abs(value - each) <= abs(back.level(each) - each) / 3 for each in nearest)
    reach: float = apart(former.factor, 1) ** (1 / 3)
    if any(low <= 0 <= high for low, high in bands):  # it says nothing of small values
        return abs(value) <= reach * max(abs(end) for band in bands for end in band)
    return any(value * each > 0 and apart(value, each) <= reach for each in nearest)


def _inputs(step: Step, message: Announcement, key: str | None) -> Iterator[Finding]:
    """Inputs that are the recipe, or the last run's, in another unit."""
    context = step.tool.contexts.get(key) if key is not None else None
    if not (context and message.inputs):
        return
    for signal in step.tool.signals(key).inputs:
        name, value = signal.name, message.inputs.get(signal.name)
        if value is None or (context.current or {}).get(name) == value:
            continue
        known = [each[name] for each in (context.current, context.last) if each and name in each]
        if not any(_other_unit(signal, each, value, 0.25) for each in known):
            continue
        record = step.ledger.run(message.run_id)
        own = (record.recommended, record.inputs) if record else ()
        known[:0] = [each[name] for each in own if each and name in each]
        if any(math.isclose(value, each, rel_tol=ROUNDING) for each in known[: len(own) + 1]):
            continue
        for meant in known:
            if (conversion := _other_unit(signal, meant, value, ROUNDING)) and (
                not signal.min <= value <= signal.max
                or _contradicted(step, message, key or "", name, meant)
            ):
                yield "inputs", name, value, f"which is {meant:g} in another unit ({conversion})"


def _other_unit(signal: Input, meant: float, value: float, within: float) -> Conversion | None:
    if signal.min <= value <= signal.max:
        return usual_factor(meant, value, within)
    shifts = (c for c in TEMPERATURES if abs(c.level(meant) - value) <= within * DEGREES)
    return usual_factor(meant, value, within) or next(shifts, None)


def _contradicted(step: Step, message: Announcement, key: str, name: str, meant: float) -> bool:
    """Whether the readings show that the run was not made with the input that it reports."""
    tool, signals = step.tool, step.tool.spec.signals
    if not (isinstance(message, Metrology) and step.controlling):
        return False
    given = {n: value for field, n, value in _values(message)}
    ran = {each.name: each.initial for each in tool.signals(key).inputs}
    ran |= (tool.contexts[key].current or {}) | {n: given[n] for n in ran.keys() & given}
    step.effects.changed = True
    tool.learner.catch_up(step.ledger, step.effects)
    place = tool.next_place(key, given)
    reported, intended = (
        tool.learner.controller.forecast(signals.input_array(each), place)
        for each in (ran, ran | {name: meant})
    )
    said, due, sd = (means(signals, each) for each in (reported[0], *intended))
    return any(
        abs(said[y] - due[y]) > (limit := SURPRISE * np.nan_to_num(sd[y]))
        and abs(given[y] - said[y]) > max(limit, 0.75 * abs(said[y] - due[y]))
        for y in given.keys() & said
    )


def _feedforward(step: Step, message: Announcement, key: str | None) -> Iterator[Finding]:
    """Values far from all earlier ones, which a usual conversion would put among them."""
    seen = step.tool.state.feedforward_seen
    for name, value in (message.feedforward or {}).items():
        count, low, high = seen.get(name, (0, 0.0, 0.0))
        if value is None or count < KNOWN_AFTER or low <= value <= high or low * high <= 0:
            continue
        width, gap = high - low, min(apart(value, low), apart(value, high))
        # A new product may well be ten times as thick, and a value that varies may vary more.
        least = max(FAR if key in step.tool.contexts else VERY_FAR, apart(low, high) ** 2)
        ways = [(c, width / 2 + WANDER * abs(high)) for c in DECIMAL_OR_TIME if gap >= least]
        if min(abs(value - low), abs(value - high)) > FAR**2 * max(width, 1):
            ways += [(KELVIN, width), (KELVIN.inverse(), width)]
        for conversion, slack in ways:
            if low - slack <= conversion.level(value) <= high + slack:
                text = f"and was always {low:g} to {high:g}, so it seems to be in another unit"
                yield "feedforward", name, value, text
