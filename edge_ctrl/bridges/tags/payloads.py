"""A tag's payload, bare or in a gateway's JSON wrapper."""

import json
import math
import re
from typing import Any

from edge_ctrl.bridges.assembly.samples import Sample
from edge_ctrl.bridges.tags.config import Wrapper
from edge_ctrl.errors import shorten
from edge_ctrl.messages.expressions import search
from edge_ctrl.messages.moments import moment
from edge_ctrl.messages.outgoing import RejectionError
from edge_ctrl.messages.payloads import MAX_PAYLOAD, Latin1, alone, decode
from edge_ctrl.messages.quality import Good, is_good, is_plain

_VALUE, _QUALITY = ("value", "val", "v"), ("quality", "q", "statuscode")
_TIME = ("sourcetimestamp", "timestamp", "ts", "t", "time")
_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,29})(\.0*)?")
_JSON_START = ("{", "[", '"')
_WORDS = {"true": True, "false": False, "null": None}


def parse(payload: bytes) -> Any:
    """Raises RejectionError. Bare text stays as it is, so that lot 12E4 or 007 keeps its name."""
    text = payload[: MAX_PAYLOAD + 1].partition(b"\0")[0].decode("utf-8-sig", "replace").strip()
    if len(payload) > MAX_PAYLOAD or text.startswith(_JSON_START):
        return decode(payload)
    # "1\0002\0" would read as 1, and raw bytes as some text.
    utf16 = len(text) <= 1 and payload[1:2] == payload[3:4] == b"\0" and payload[2:3].strip(b"\0")
    if utf16 or "\ufffd" in text or not text.isprintable():
        raise RejectionError("malformed", "The payload is no text in UTF-8.")
    if whole := _WHOLE.fullmatch(text):
        return int(whole[1])
    return _WORDS.get(text, text)


def sample(data: Any, wrapper: Wrapper) -> Sample | None:
    """One tag's part of a parsed payload; None if it has none. Raises RejectionError."""
    outer = alone(data)
    if not isinstance(outer, dict | list):
        return Sample(outer)
    found = search(wrapper.value, _nulls_as_nan(data)) if wrapper.value else _nulls_as_nan(outer)
    found = alone(found)
    parts = _by_lower_case(outer) | _by_lower_case(found)
    bad = None
    if wrapper.quality:
        bad = _fault(search(wrapper.quality, data), wrapper.good)
    elif key := _first(_QUALITY, parts):
        bad = _fault(parts[key], wrapper.good or ("opc_ua" if key == "statuscode" else None))
    if found is None and not (
        bad and wrapper.quality and search(wrapper.quality, data) is not None
    ):
        return None
    if isinstance(found, dict):
        if key := _first(_VALUE, own := _by_lower_case(found)):
            found = own[key]
        else:
            found, bad = None, bad or "it has no `value`; set value to where that is"
    sites = found if isinstance(found, list) else [found]
    if any(isinstance(site, dict | list | Latin1) for site in sites):
        found, bad = None, f"{shorten(found)} is no number, UTF-8 text or list of numbers"
    time = search(wrapper.time, data) if wrapper.time else parts.get(_first(_TIME, parts))
    return Sample(found, bad, moment(None if time is None else str(time)[:100]))


def payload(value: Any, wrapper: Wrapper) -> bytes:
    """What is written. A whole number has no decimal point, which an integer tag would refuse."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    if wrapper.write:
        return json.dumps({wrapper.write: value}).encode()
    return (value if isinstance(value, str) else json.dumps(value)).encode()


def _fault(quality: Any, good: Good) -> str | None:
    if all(is_good(each, good) for each in (quality if type(quality) is list else [quality])):
        return None
    hint = "" if is_plain(quality, good) else "; if that means good, add it to `good`"
    return f"its quality is {shorten(quality)}{hint}"


def _by_lower_case(data: Any) -> dict[str | None, Any]:
    return {key.lower(): value for key, value in data.items()} if isinstance(data, dict) else {}


def _first(names: tuple[str, ...], parts: dict[str | None, Any]) -> str | None:
    return next((name for name in names if name in parts), None)


def _nulls_as_nan(data: Any) -> Any:
    """An expression gives None both for a null and for what is absent, which differ here."""
    if isinstance(data, dict):
        return {key: _nulls_as_nan(value) for key, value in data.items()}
    if isinstance(data, list):
        return [_nulls_as_nan(value) for value in data]
    return math.nan if data is None else data
