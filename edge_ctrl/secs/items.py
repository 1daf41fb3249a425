"""SECS-II items as plain Python data, written by secsgem and read here.

secsgem reads a message whole or not at all. Here the parts of a list can be passed over unread.
"""

import struct
from collections.abc import Iterator
from typing import Any, TypeAlias

from secsgem.secs import variables
from secsgem.secs.variables.dynamic import ANYVALUE

DEEPEST = 32
MOST_VALUES = 1_000_000
"""These bound what is read of one message. What is passed over may be of any depth."""

Raw: TypeAlias = bytes | memoryview
"""Bytes that begin with an item."""

_LIST, _ASCII, _JIS8, _WIDE = 0o00, 0o20, 0o21, 0o22
_NUMBERS = {0o10: "B", 0o11: "?", 0o30: "q", 0o31: "b", 0o32: "h", 0o34: "i"}
_NUMBERS |= {0o40: "d", 0o44: "f", 0o50: "Q", 0o51: "B", 0o52: "H", 0o54: "I"}
_ENCODINGS = {1: "utf-16-be", 2: "utf-8", 3: "ascii", 4: "latin-1", 8: "shift_jis", 9: "euc_jp"}
"""By the code with which a text of two-byte characters begins."""


def item(format: str, value: Any) -> Any:
    """A value in a named format: `A`, `B`, `BOOLEAN`, or a number's such as `U4` and `F8`."""
    named = {"A": variables.String, "B": variables.Binary, "BOOLEAN": variables.Boolean}
    return (named.get(format) or getattr(variables, format))(value)


def identifier(value: int | str, format: str = "U4") -> Any:
    return item("A" if isinstance(value, str) else format, value)


def encode(body: Any) -> bytes:
    """Items, in nested lists. None is a message with no body."""
    if body is None:
        return b""
    if isinstance(body, list):
        header = variables.Array(ANYVALUE).encode_item_header(len(body))
        return b"".join([header, *map(encode, body)])
    return bytes(body.encode())


def decode(data: Raw) -> Any:
    """Lists, text and numbers, an array of one being a number. Raises ValueError otherwise."""
    return Decoder().read(data) if data else None


def parts(data: Raw) -> Iterator[memoryview]:
    """The items of a list, unread. Each is passed over only when the next is asked for."""
    view = memoryview(data)
    code, length, at = _header(view, 0)
    if code != _LIST:
        raise ValueError("an item stands where a list should")
    for index in range(length):
        at = _end(view, at) if index else at
        yield view[at:]


class Decoder:
    """Reads items of one message, and refuses at once what would take it past the limits."""

    def __init__(self) -> None:
        self._room = MOST_VALUES

    def read(self, data: Raw) -> Any:
        return self._item(memoryview(data), 0, DEEPEST)[0]

    def _item(self, data: memoryview, at: int, depth: int) -> tuple[Any, int]:
        code, length, at = _header(data, at)
        size = struct.calcsize(">" + _NUMBERS.get(code, "B"))
        self._room -= length // size
        if self._room < 0:
            raise ValueError(f"it has more than {MOST_VALUES:,} values")
        if code != _LIST:
            return _values(code, data[at : at + length], size), at + length
        if not depth:
            raise ValueError(f"its lists are more than {DEEPEST} deep")
        items = []
        for _ in range(length):
            found, at = self._item(data, at, depth - 1)
            items.append(found)
        return items, at


def _values(code: int, data: memoryview, size: int) -> Any:
    if code in (_ASCII, _JIS8):
        return str(data, "latin-1" if code == _ASCII else "shift_jis")
    if code == _WIDE and (encoding := _ENCODINGS.get(int.from_bytes(data[:2]))):
        return str(data[2:], encoding)
    if code not in _NUMBERS or len(data) % size:
        raise ValueError(f"an item of format {code:o} (octal) and {len(data)} bytes is unknown")
    numbers = struct.unpack(f">{len(data) // size}{_NUMBERS[code]}", data)
    return numbers[0] if len(numbers) == 1 else list(numbers)


def _header(data: memoryview, at: int) -> tuple[int, int, int]:
    """An item's format, its length in bytes or for a list in items, and where its content is."""
    if at >= len(data) or not data[at] & 3:
        raise ValueError("an item is missing, or has no length")
    start = at + 1 + (data[at] & 3)
    length = int.from_bytes(data[at + 1 : start])
    if start + length > len(data):
        raise ValueError("an item is longer than its message")
    return data[at] >> 2, length, start


def _end(data: memoryview, at: int) -> int:
    left = 1
    while left:
        code, length, at = _header(data, at)
        left, at = (left - 1 + length, at) if code == _LIST else (left - 1, at + length)
    return at
