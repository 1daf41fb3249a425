"""From the bytes of a payload to plain data, with the habits of PLCs and their gateways allowed."""

import codecs
import re
from typing import Any

from pydantic_core import from_json

from edge_ctrl.messages.outgoing import RejectionError

MAX_PAYLOAD = 1 << 20
MAX_DEPTH = 200
"""Lists and objects within each other. This is the parser's own limit."""
EXACT = 1 << 53
"""From here on a float no longer holds every whole number, so two ids could look alike."""

_STRING = re.compile(rb'("(?:[^"\\]++|\\.)*+"?)', re.DOTALL)
_NO_NUMBER = re.compile(
    rb"([\[,:])\s*+[-+]?(?i:nan(?:\(\w*+\))?|inf(?:inity)?|1\.#(?:[qs]nan|in[df])0*+)"
)
"""How C and its relatives print a float that is no number."""
_MARK = "\ufdd0\ufdef"
"""Unicode keeps these for a program's own use. They start a text that was mended."""


class Latin1(str):
    """A text that was not UTF-8, read as Latin-1. That is a guess, so it cannot serve as an id."""

    __slots__ = ()


def decode(payload: bytes, limit: int = MAX_PAYLOAD) -> Any:
    """Any JSON value, a bare number too. Raises RejectionError, `too_large` or `malformed`.

    It ends at the first NUL, as in a fixed buffer. NaN and infinities are given as floats.
    """
    if len(payload) > limit:
        raise RejectionError("too_large", f"The payload is over {limit} bytes; send less.")
    text = _before_nul(payload).removeprefix(codecs.BOM_UTF8)
    try:
        return from_json(text, cache_strings=False)
    except ValueError as error:
        cause = str(error)
    if payload[:4].count(0) in (1, 2) and payload[4:8].count(0) == 2:
        raise RejectionError("malformed", "The payload looks like UTF-16; send it as UTF-8.")
    if cause.startswith("recursion"):
        detail = f"The payload is nested more than {MAX_DEPTH} deep; send a flatter one."
        raise RejectionError("malformed", detail)
    if not cause.startswith(("EOF", "trailing")) and (mended := _mended(text)) != text:
        try:
            data = from_json(mended, cache_strings=False)
            return _unmarked(data) if _MARK.encode() in mended else data
        except ValueError as error:
            cause = str(error)
    raise RejectionError("malformed", f"The payload is not UTF-8 JSON: {cause}.")


def alone(data: Any) -> Any:
    """The object in a list of one. Anything else is left as it is."""
    return data[0] if type(data) is list and len(data) == 1 and type(data[0]) is dict else data


def name_of(value: Any) -> str | None:
    """The text that an id or another name stands for, if any. 7, 7.0 and "7" are one name."""
    if isinstance(value, str):
        return value.rstrip("\0")  # a string of fixed length is padded with these
    if type(value) is int or (type(value) is float and value.is_integer() and abs(value) < EXACT):
        return str(int(value))
    return None


def _before_nul(payload: bytes) -> bytes:
    """What follows a NUL is left over from a longer message, unless it is a whole one itself."""
    text, _, rest = payload.partition(b"\0")
    if not (rest := rest.lstrip(b"\0 \t\r\n")).startswith((b"{", b"[")):
        return text
    try:
        follower = alone(from_json(_mended(rest.partition(b"\0")[0]), cache_strings=False))
    except ValueError:
        return text
    if type(follower) is dict:
        detail = "The payload has a second message after a NUL; publish each by itself."
        raise RejectionError("malformed", detail)
    return text


def _mended(text: bytes) -> bytes:
    """Each string in UTF-8, and outside the strings, one spelling for what is no number."""
    parts = _STRING.split(text)
    rest = b"\0".join(parts[::2])
    if b"n" in rest or b"N" in rest:  # every spelling has one
        parts[::2] = _NO_NUMBER.sub(rb"\1NaN", b":" + rest)[1:].split(b"\0")
    recoded = {each: _recoded(each) for each in set(parts[1::2]) if not each.isascii()}
    return b"".join(map(recoded.get, parts, parts))


def _recoded(string: bytes) -> bytes:
    if string.decode(errors="ignore").encode() == string:
        return string
    return f'"{_MARK}{string[1:].decode("latin-1")}'.encode()


def _unmarked(data: Any) -> Any:
    if type(data) is dict:
        return {key.removeprefix(_MARK): _unmarked(value) for key, value in data.items()}
    if type(data) is list and not {str, list, dict}.isdisjoint(map(type, data)):
        return [_unmarked(value) for value in data]
    return Latin1(data[len(_MARK) :]) if type(data) is str and data.startswith(_MARK) else data
