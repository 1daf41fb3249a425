"""From a server's values to plain ones, and from plain ones to a node's own type."""

import struct
from datetime import datetime
from typing import Any
from uuid import UUID

from asyncua import ua

from edge_ctrl.bridges.assembly.samples import Sample
from edge_ctrl.bridges.opcua import statuses
from edge_ctrl.errors import shorten

WHOLE = {
    "Boolean": range(2),
    "SByte": range(-(2**7), 2**7),
    "Byte": range(2**8),
    **{f"Int{bits}": range(-(2 ** (bits - 1)), 2 ** (bits - 1)) for bits in (16, 32, 64)},
    **{f"UInt{bits}": range(2**bits) for bits in (16, 32, 64)},
}
"""The types without fractions, and what each can hold."""
WRITABLE = (*WHOLE, "Float", "Double", "String")
_NO_TIME = 1601
"""The year of the time 0, which stands for none."""


def code(data: ua.DataValue) -> int:
    return data.StatusCode.value if data.StatusCode else 0


def good(status: int) -> bool:
    """Neither uncertain nor bad."""
    return not status >> 30


def seconds(time: datetime | None) -> float | None:
    return time.timestamp() if time and time.year > _NO_TIME else None


def sample(data: ua.DataValue) -> Sample:
    bad = None if good(code(data)) else statuses.name(code(data))
    try:
        value = _plain(data.Value.Value if data.Value else None)
    except TypeError:
        value, bad = None, bad or "a structure; name the node of one of its members"
    return Sample(value, bad, seconds(data.SourceTimestamp))


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, list):  # a matrix gives its sites row by row
        items = map(_plain, value)
        return [site for item in items for site in (item if isinstance(item, list) else [item])]
    if isinstance(value, ua.Variant):
        return _plain(value.Value)
    if isinstance(value, ua.LocalizedText):
        return value.Text
    if isinstance(value, bytes):
        return value.decode("latin-1")
    if isinstance(value, datetime | UUID):
        return str(value)
    raise TypeError


def typed(value: float | str, type: str) -> ua.DataValue:
    """A value to write. Raises ValueError if the type would change it, beyond a Float's digits.

    It has no time, since many servers refuse a write that has.
    """
    found: Any
    try:
        if type == "String":
            found = str(value)
        else:
            found = int(value) if isinstance(value, str) or type in WHOLE else value
            same = str(found) == value if isinstance(value, str) else found == value
            if not same or (type in WHOLE and found not in WHOLE[type]):
                raise ValueError
            if type not in WHOLE:
                form = "<f" if type == "Float" else "<d"
                (kept,) = struct.unpack(form, struct.pack(form, found))
                if (isinstance(found, int) and kept != found) or (found and not kept):
                    raise ValueError
                found = kept
    except (ValueError, OverflowError, struct.error):
        room = f" ({WHOLE[type][0]} to {WHOLE[type][-1]})" if type in WHOLE else ""
        raise ValueError(f"{shorten(value)} does not fit its type, {type}{room}") from None
    variant = ua.Variant(bool(found) if type == "Boolean" else found, ua.VariantType[type])
    return ua.DataValue(variant, StatusCode=None)
