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
from edge_ctrl.messages.payloads import MAX_PAYLOAD, Latin1, decode
from edge_ctrl.messages.quality import Good, is_good, is_plain

_VALUE, _QUALITY = ("value", "val", "v"), ("quality", "q", "statuscode")
_TIME = ("sourcetimestamp", "timestamp", "ts", "t", "time")
_UNAMBIGUOUS = ("quality", "statuscode", "sourcetimestamp", "timestamp")
_OWNER = re.compile(r"(.+)\.[A-Za-z_]\w*", re.DOTALL)
"""An expression that ends in a key. The quality may stand beside that key."""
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
    if not isinstance(data, dict | list):
        return Sample(data)
    found = _single(search(wrapper.value or "@", _nulls_as_nan(data)))
    owner = _OWNER.fullmatch(wrapper.value or "")
    parts = _parts(data) | _parts(search(owner[1], data) if owner else None) | _parts(found)
    key = _first(_QUALITY, parts)
    quality = search(wrapper.quality, data) if wrapper.quality else parts.get(key)
    good = wrapper.good or ("opc_ua" if key == "statuscode" else None)
    bad = _fault(quality, good) if wrapper.quality or key else None
    if found in (None, []) and (quality in (None, []) or not bad):
        return None
    if isinstance(found, dict):
        name = _first(_VALUE, own := _parts(found))
        found, bad = own.get(name), bad if name else "it has no `value`; set value to where that is"
    sites = found if isinstance(found, list) else [found]
    if any(isinstance(site, dict | list | Latin1) for site in sites):
        found, bad = None, f"{shorten(found)} is no number, UTF-8 text or list of numbers"
    time = _single(search(wrapper.time, data)) if wrapper.time else parts.get(_first(_TIME, parts))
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


def _single(found: Any) -> Any:
    """A filter gives a list, even of one."""
    return found[0] if type(found) is list and len(found) == 1 else found


def _parts(data: Any) -> dict[str | None, Any]:
    """By their names in lower case. Without a `value` beside it, a `t` may be a temperature."""
    if not isinstance(data := _single(data), dict):
        return {}
    parts: dict[str | None, Any] = {key.lower(): value for key, value in data.items()}
    return parts if _first(_VALUE, parts) else {k: parts[k] for k in _UNAMBIGUOUS if k in parts}


def _first(names: tuple[str, ...], parts: dict[str | None, Any]) -> str | None:
    return next((name for name in names if name in parts), None)


def _nulls_as_nan(data: Any) -> Any:
    """An expression gives None both for a null and for what is absent, which differ here."""
    if isinstance(data, dict):
        return {key: _nulls_as_nan(value) for key, value in data.items()}
    if isinstance(data, list):
        return [_nulls_as_nan(value) for value in data]
    return math.nan if data is None else data
