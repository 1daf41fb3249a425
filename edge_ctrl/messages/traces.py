"""A trace as it arrives. Only its features go on, so no sample reaches the store or a log."""

import re
from collections.abc import Callable
from typing import Any

from pydantic_core import to_json

from edge_ctrl.messages.delivery import Delivery
from edge_ctrl.messages.incoming import MAX_ID, MAX_PARTS, MAX_TRACE, MAX_VALUES
from edge_ctrl.messages.outgoing import RejectionError
from edge_ctrl.messages.parsing import message_key, parse_trace
from edge_ctrl.messages.payloads import alone, decode
from edge_ctrl.messages.sensors import by_name
from edge_ctrl.messages.strangers import Strangers
from rlpc_core import Signals

SignalsOf = Callable[[str], Signals | None]
"""A tool's signals, by its id. None for a tool that is not known."""
_FIRST_FIELD = re.compile(rb'\s*\{\s*"run_id"\s*:\s*("[ !#-\[\]-~]+"|0|[1-9]\d*)\s*,')
_UNMARKED = bytes(set(range(256)) - set(b',"[{'))


def usual_trace(
    arrived: Delivery, signals: Signals | None, topic: str, strangers: Strangers
) -> Delivery:
    """A trace on the usual topic. One that cannot be read is named if it starts with its id."""
    try:
        data = alone(decode_trace(arrived.payload))
    except RejectionError as rejection:
        if first := _FIRST_FIELD.match(arrived.payload[:MAX_ID]):
            rejection.key = first[1].strip(b'"').decode()
        return _refused(arrived, rejection)
    return compact(arrived, data, signals, topic, strangers)


def decode_trace(payload: bytes) -> Any:
    """Time and memory go by the number of values, so that is bounded before any is read."""
    if 3 * MAX_PARTS < len(payload) <= MAX_TRACE:  # a smaller one has hardly the room
        marks = payload.translate(None, _UNMARKED)
        values = marks.count(b",")
        if values > MAX_VALUES or len(marks) - values - marks.count(b'"') // 2 > MAX_PARTS:
            detail = (
                f"The payload has over {MAX_VALUES} samples, or over {MAX_PARTS} texts, lists and "
                "objects; send fewer samples, as lists of numbers, or each sensor's features."
            )
            raise RejectionError("too_large", detail)
    return decode(payload, MAX_TRACE)


def compact(
    arrived: Delivery, data: Any, signals: Signals | None, topic: str, strangers: Strangers
) -> Delivery:
    """The delivery of a trace, with the features of the tool's sensors in place of its payload."""
    if signals is None:
        return arrived._replace(payload=to_json({"run_id": message_key("trace", data)}))
    try:
        trace = parse_trace(data, signals)
    except RejectionError as rejection:
        return _refused(arrived, rejection)
    if not isinstance(signals.sensors, str):
        strangers.check_group(f"{arrived.tool}: sensors", topic, data["sensors"], signals.sensors)
    sensors = {name: by_name(found) for name, found in trace.sensors.items()}
    return arrived._replace(payload=to_json({"run_id": trace.run_id, "sensors": sensors}))


def _refused(arrived: Delivery, rejection: RejectionError) -> Delivery:
    """A traceback would keep the samples in memory."""
    bare = RejectionError(rejection.reason, rejection.detail, rejection.key)
    return arrived._replace(payload=b"", refusal=bare)
