"""From the equipment's own payload to the usual message."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from edge_ctrl.config.maps import SELECTORS, Reading, RunMap, TraceMap, Value
from edge_ctrl.errors import shorten
from edge_ctrl.messages.batches import other_runs
from edge_ctrl.messages.expressions import search
from edge_ctrl.messages.incoming import failed_as_none
from edge_ctrl.messages.mapping import scaled
from edge_ctrl.messages.outgoing import RejectionError
from edge_ctrl.messages.parsing import message_key
from edge_ctrl.messages.payloads import Latin1, alone, name_of
from edge_ctrl.messages.quality import is_good, is_plain
from edge_ctrl.messages.sensors import rescaled
from edge_ctrl.messages.strangers import Kind
from edge_ctrl.messages.trace_maps import whole_sensors

Doubt = Callable[[Kind, str, str | None], None]
"""Hears of what was passed over, with the reason; or with None, that the doubt is cleared."""

_NUMERIC = ("inputs", "outputs", "feedforward", "period")
_BAD = object()


def translate(channel: str, reading: Reading, data: Any, doubt: Doubt) -> dict[str, Any]:
    """The usual message that a mapped one stands for."""
    usual = whole if isinstance(whole := alone(data), dict) else {}
    message: dict[str, Any] = {}
    try:
        for field, source in reading:
            if field in SELECTORS:
                continue
            if isinstance(reading, TraceMap) and field == "sensors" and source is not None:
                message[field] = _sensors(reading, source, data, doubt)
            elif isinstance(source, dict):
                message[field] = _group(field, source, data, doubt)
            elif source is not None:
                message[field] = _read(field, field, source, data, doubt)
            elif field in usual or usual.get(field) is not None:
                message[field] = usual.get(field)
            if field in ("run_id", "id") and type(message.get(field)) is Latin1:
                raise RejectionError("malformed", f"{field} must be encoded as UTF-8.")
        if isinstance(reading, RunMap) and reading.run_id and other_runs(reading, data):
            text = "The payload has other runs, which the map leaves out; give it `each`."
            doubt("runs", reading.run_id.path, text)
    except RejectionError as rejection:
        rejection.key = message_key(channel, message)
        if channel == "trace":  # JMESPath quotes what a function was given, which may be samples
            rejection.detail = re.sub(r"(?s) for value: .*", ".", rejection.detail)
        raise
    message = {field: None if value is _BAD else value for field, value in message.items()}
    return {"type": "maintenance", **message} if channel == "event" else message


def _group(field: str, picks: Mapping[str, Value], data: Any, doubt: Doubt) -> dict[str, Any]:
    values = {n: _read(field, f"{field}.{n}", pick, data, doubt) for n, pick in picks.items()}
    if field == "outputs":
        for name, pick in picks.items():
            if not pick.optional and all(map(_empty, values.values())):
                raise _nothing(f"outputs.{name}", pick, values[name])
            if len(picks) > 1:
                text = f"It has found no {name} in any message so far; check the expression."
                doubt("path", pick.path, text if _empty(values[name]) else None)
    return {name: None if value is _BAD else value for name, value in values.items()}


def _sensors(reading: TraceMap, picks: str | Mapping[str, Value], data: Any, doubt: Doubt) -> Any:
    """A sensor that a message lacks is only missing, unless it lacks them all."""
    if isinstance(picks, str):
        return whole_sensors(reading, picks, data)
    sensors = {name: search(pick.path, data, gaps=True) for name, pick in picks.items()}
    nothing = all(map(_empty, sensors.values()))
    for name, pick in picks.items():
        if nothing and not pick.optional:
            raise _nothing(f"sensors.{name}", pick, sensors[name])
        text = f"It has found no {name} in any message so far; check the expression."
        found = sensors[name]
        doubt("path", pick.path, text if _empty(found) else None)
        if (
            pick.quality
            and (found := _if_good(f"sensors.{name}", pick, found, data, doubt)) is _BAD
        ):
            found = None
        plain = (pick.scale, pick.offset) == (1, 0)
        sensors[name] = found if plain else rescaled(found, pick.scale, pick.offset)
    return sensors


def _empty(value: Any) -> bool:
    return value is None or (type(value) is list and all(site is None for site in value))


def _read(field: str, label: str, pick: Value, data: Any, doubt: Doubt) -> Any:
    found = search(pick.path, data, gaps=bool(pick.quality))
    if pick.quality and (found := _if_good(label, pick, found, data, doubt)) is _BAD:
        return found
    if found is None:
        if pick.optional or field in ("outputs", "time"):
            return None
        raise _nothing(label, pick, found)
    try:
        if field == "outputs" and type(found) is list:
            return [None if site is None else scaled(pick, site) for site in failed_as_none(found)]
        if field in _NUMERIC or (pick.scale, pick.offset) != (1, 0):
            return scaled(pick, found)
        if field != "time" and name_of(found) is None:
            raise ValueError("must be a string or an integer")
    except ValueError as error:
        detail = f"{label}: the expression {pick.path!r} found {shorten(found)}, which {error}."
        several = field == "run_id" and type(found) is list
        hint = " For several runs, give the map `each`." * several
        raise RejectionError("malformed", detail + hint) from None
    return found


def _if_good(label: str, pick: Value, found: Any, data: Any, doubt: Doubt) -> Any:
    """A value with None at each bad site, or `_BAD` if nothing of it is good."""
    quality = search(pick.quality or "", data, gaps=True)
    if _empty(found) and _empty(quality):
        return found
    several = type(quality) is list and bool(quality)
    qualities = quality if several else [quality]
    good = [is_good(each, pick.good) for each in qualities]
    for each in (q for q, ok in zip(qualities, good, strict=True) if not ok):
        if not is_plain(each, pick.good):
            text = (
                f"{label} with this quality is taken as not measured. If it is good, list it under "
                "`good`; if there is none, check the expression."
            )
            doubt("quality", f"{pick.quality} = {shorten(each)}", text)
            break
    if not (several and type(found) is list):
        return found if all(good) else _BAD
    if len(good) != len(found):
        detail = (
            f"{label}: {pick.path!r} found {len(found)} values, and {pick.quality!r} "
            f"{len(good)} qualities; they must be as many."
        )
        raise RejectionError("malformed", detail)
    return (
        [site if ok else None for site, ok in zip(found, good, strict=True)] if any(good) else _BAD
    )


def _nothing(label: str, pick: Value, found: Any) -> RejectionError:
    what = "nothing (null)" if found is None else "an empty list"
    return RejectionError("missing_field", f"{label}: the expression {pick.path!r} found {what}.")
