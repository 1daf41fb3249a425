"""From a payload to a message of one tool, or to the reason why not."""

from typing import Any

from pydantic import ValidationError

from edge_ctrl.errors import dotted, shorten
from edge_ctrl.messages.incoming import (
    MAX_ID,
    MODELS,
    Message,
    Metrology,
    OutOfRangeError,
    TooLargeError,
    TraceMessage,
    identifier,
)
from edge_ctrl.messages.outgoing import RejectionError
from edge_ctrl.messages.payloads import alone, decode, name_of
from edge_ctrl.messages.topics import BY_RUN
from rlpc_core import Signals

_REASONS: dict[type, str] = {OutOfRangeError: "out_of_range", TooLargeError: "too_large"}


def read_json(payload: bytes) -> Any:
    """A usual message's data, also where it came in a list of one."""
    return alone(decode(payload))


def parse(channel: str, data: Any, signals: Signals, *, retained: bool = False) -> Message:
    """Check what `read_json` gave. Signals that the tool does not have are passed over."""
    if channel == "trace":
        return parse_trace(data, signals)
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


def parse_trace(data: Any, signals: Signals) -> TraceMessage:
    """Unlike other rejections, these do not quote what was sent, since that may be samples."""
    if type(data) is not dict:
        raise RejectionError("malformed", "Send a JSON object, with run_id and sensors.")
    if isinstance(given := data.get("sensors"), dict) and signals.sensors != "auto":
        data = {**data, "sensors": {name: given[name] for name in signals.sensors if name in given}}
    try:
        return TraceMessage.model_validate(data)
    except ValidationError as error:
        raise _rejection(error, message_key("trace", data), quote=False) from None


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
    gauge = data.get("gauge")
    if name_of(gauge) == "" or not (gauge is None or signals.reference_gauge or _usable(gauge)):
        return {**data, "gauge": None}
    return data


def message_key(channel: str, data: Any) -> str | None:
    """The message's `run_id` or `id`, if it has a usable one."""
    field = "run_id" if channel in BY_RUN else "id"
    try:
        return identifier(data.get(field)) if type(data) is dict else None
    except ValueError:
        return None


def _usable(value: Any) -> bool:
    return bool(name := name_of(value) or "") and len(name) <= MAX_ID and "\0" not in name


def _rejection(error: ValidationError, key: str | None, *, quote: bool = True) -> RejectionError:
    first = error.errors(include_url=False)[0]
    field = dotted(first["loc"])[:200]
    if first["type"] == "missing" or (first["input"] is None and len(first["loc"]) == 1):
        return RejectionError("missing_field", f"{field} is missing; add it.", key)
    cause = first.get("ctx", {}).get("error")
    text = str(cause or first["msg"]).replace("Input should", "must")
    detail = f"{field} {text}, not {shorten(first['input'])}." if quote else f"{field} {text}."
    return RejectionError(_REASONS.get(type(cause), "malformed"), detail, key)
