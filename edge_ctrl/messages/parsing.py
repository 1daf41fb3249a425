"""From a payload to a message of one tool, or to the reason why not."""

import codecs
from typing import Any

from pydantic import ValidationError
from pydantic_core import from_json

from edge_ctrl.errors import dotted, shorten
from edge_ctrl.messages.incoming import (
    MAX_ID,
    MAX_PAYLOAD,
    MODELS,
    Message,
    Metrology,
    OutOfRangeError,
    TooLargeError,
)
from edge_ctrl.messages.outgoing import RejectionError
from edge_ctrl.messages.topics import BY_RUN
from rlpc_core import Signals

_REASONS: dict[type, str] = {OutOfRangeError: "out_of_range", TooLargeError: "too_large"}


def read_json(payload: bytes) -> Any:
    if len(payload) > MAX_PAYLOAD:
        raise RejectionError("too_large", f"The payload is over {MAX_PAYLOAD} bytes; send less.")
    try:
        return from_json(payload.removeprefix(codecs.BOM_UTF8), cache_strings=False)
    except ValueError as error:
        raise RejectionError("malformed", f"The payload is not UTF-8 JSON: {error}.") from None


def parse(channel: str, data: Any, signals: Signals, *, retained: bool = False) -> Message:
    """Check what `read_json` gave. Signals that the tool does not have are passed over."""
    if type(data) is not dict:
        raise RejectionError("malformed", f"Send a JSON object, not {shorten(data)}.")
    key = message_key(channel, data)
    if retained and channel == "command":
        detail = "A retained command would run again at every start; send it without retain."
        raise RejectionError("retained", detail, key)
    data = _without_unused(channel, data, signals)
    # A misspelt part must not be passed over: the order would then apply to the whole tool.
    for_a_part = signals.hardware and (
        channel == "event" or (channel == "command" and data.get("type") in ("hold", "resume"))
    )
    for field, names in (
        ("inputs", signals.input_names),
        ("outputs", tuple(signals.positions)),
        ("context", signals.context),
        ("feedforward", signals.feedforward),
    ):
        if field == "context" and for_a_part:
            continue
        if type(given := data.get(field)) is dict and tuple(given) != names:
            known = {name: given[name] for name in names if name in given}
            if given and not known and (channel, field) == ("metrology", "outputs"):
                detail = f"outputs has none of {', '.join(names)}, only {shorten(list(given))}."
                raise RejectionError("missing_field", detail, key)
            data = {**data, field: known}
    try:
        message = MODELS[channel].model_validate(data)
    except ValidationError as error:
        raise _rejection(error, key) from None
    if isinstance(message, Metrology):
        _check_sites(message, signals)
    return message


def _check_sites(message: Metrology, signals: Signals) -> None:
    for output in signals.declared:
        sites = message.outputs.get(output.name, ())
        if output.sites and len(sites) != output.sites and any(y is not None for y in sites):
            detail = (
                f"outputs.{output.name} must be a list of {output.sites} sites, not of "
                f"{len(sites)}; send them all in order, with null where one failed."
            )
            raise RejectionError("malformed", detail, message.run_id)


def _without_unused(channel: str, data: dict[str, Any], signals: Signals) -> dict[str, Any]:
    """A field that means nothing to this tool must not cost the message, whatever it holds."""
    if channel == "event" and not signals.hardware:
        return {**data, "context": None}
    if channel == "command" and data.get("type") != "start_from":
        return {**data, "sibling": None, "knowledge": None}
    if channel == "trace" and type(given := data.get("sensors")) is dict:
        names = given if signals.sensors == "auto" else signals.sensors
        return {**data, "sensors": {name: given[name] for name in names if name in given}}
    gauge = data.get("gauge")
    if gauge == "" or not (gauge is None or signals.reference_gauge or _usable(gauge)):
        return {**data, "gauge": None}
    return data


def message_key(channel: str, data: Any) -> str | None:
    """The message's `run_id` or `id`, if it has a usable one."""
    field = "run_id" if channel in BY_RUN else "id"
    value = data.get(field) if type(data) is dict else None
    return str(value) if _usable(value) else None


def _usable(name: Any) -> bool:
    return type(name) in (str, int) and 0 < len(str(name)) <= MAX_ID and "\0" not in str(name)


def _rejection(error: ValidationError, key: str | None) -> RejectionError:
    first = error.errors(include_url=False)[0]
    field = dotted(first["loc"])[:200]
    if first["type"] == "missing" or (first["input"] is None and len(first["loc"]) == 1):
        return RejectionError("missing_field", f"{field} is missing; add it.", key)
    cause = first.get("ctx", {}).get("error")
    text = str(cause or first["msg"]).replace("Input should", "must")
    detail = f"{field} {text}, not {shorten(first['input'])}."
    return RejectionError(_REASONS.get(type(cause), "malformed"), detail, key)
