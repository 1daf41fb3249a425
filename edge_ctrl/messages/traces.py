"""A trace as it arrives. Only its features go on, so no sample reaches the store or a log."""

from collections.abc import Callable
from typing import Any

from pydantic_core import to_json

from edge_ctrl.messages.delivery import Delivery
from edge_ctrl.messages.incoming import MAX_TRACE, MAX_VALUES
from edge_ctrl.messages.outgoing import RejectionError
from edge_ctrl.messages.parsing import message_key, parse_trace
from edge_ctrl.messages.payloads import decode
from edge_ctrl.messages.sensors import by_name
from edge_ctrl.messages.strangers import Strangers
from rlpc_core import Signals

SignalsOf = Callable[[str], Signals | None]
"""A tool's signals, by its id. None for a tool that is not known."""


def decode_trace(payload: bytes) -> Any:
    """Time and memory go by the number of values, so that is bounded before any is read."""
    if 2 * MAX_VALUES <= len(payload) <= MAX_TRACE and sum(map(payload.count, b",[{")) > MAX_VALUES:
        detail = f"The payload has over {MAX_VALUES} samples; send fewer, or their features."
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
        return refused(arrived, rejection)
    if not isinstance(signals.sensors, str):
        strangers.check_group(f"{arrived.tool}: sensors", topic, data["sensors"], signals.sensors)
    sensors = {name: by_name(found) for name, found in trace.sensors.items()}
    return arrived._replace(payload=to_json({"run_id": trace.run_id, "sensors": sensors}))


def refused(arrived: Delivery, rejection: RejectionError) -> Delivery:
    """A traceback would keep the samples in memory."""
    bare = RejectionError(rejection.reason, rejection.detail, rejection.key)
    return arrived._replace(payload=b"", refusal=bare)
