"""From bytes to a payload, within limits, and the payloads that a host sends."""

import time
import zlib
from typing import Any

from google.protobuf.message import DecodeError

from edge_ctrl.bridges.sparkplug.datatypes import DataType
from edge_ctrl.bridges.sparkplug.schema import Payload

LARGEST = 4 * 2**20
"""Bytes, before and after decompression. A birth of 20,000 metrics with properties fits."""
MOST_METRICS = 100_000
REBIRTH = b"Node Control/Rebirth"
BD_SEQ = b"bdSeq"
_COMPRESSED = b"SPBV1.0_COMPRESSED"
"""Not in the specification, but Eclipse Tahu's mark for a payload that is packed into `body`."""
_ZLIB_OR_GZIP = 32 + zlib.MAX_WBITS


def decode(data: bytes) -> Any:
    """Raises ValueError for all that is no payload, or too large."""
    payload = _parse(data)
    if payload.uuid == _COMPRESSED:
        inflater = zlib.decompressobj(_ZLIB_OR_GZIP)
        try:
            data = inflater.decompress(payload.body, LARGEST + 1)
        except zlib.error:
            raise ValueError("its compressed body is damaged") from None
        if not inflater.eof and len(data) <= LARGEST:
            raise ValueError("its compressed body is cut short")
        payload = _parse(data)
    _count(payload.metrics, MOST_METRICS)
    return payload


def _parse(data: bytes) -> Any:
    if len(data) > LARGEST:
        raise ValueError(f"it is over {LARGEST // 2**20} MiB; have the node send less at a time")
    try:
        return Payload.FromString(data)
    except DecodeError:
        raise ValueError("it is no Sparkplug B payload; check what publishes there") from None


def _count(metrics: Any, room: int) -> int:
    """The room that is left after these metrics, their members and their columns."""
    room -= len(metrics)
    for metric in metrics if room >= 0 else ():
        if (field := metric.WhichOneof("value")) == "template_value":
            room = _count(metric.template_value.metrics, room)
        elif field == "dataset_value":
            room -= len(metric.dataset_value.columns)
    if room < 0:
        raise ValueError(f"it has over {MOST_METRICS:,} metrics; have the node send fewer")
    return room


def now() -> int:
    """As a timestamp: milliseconds since 1970."""
    return time.time_ns() // 10**6


def rebirth_request() -> bytes:
    payload = Payload(timestamp=now())
    payload.metrics.add(name=REBIRTH, datatype=DataType.Boolean, boolean_value=True)
    return bytes(payload.SerializeToString())
