"""Numbers as JSON data: exact, and several times quicker to write than lists of decimals."""

from binascii import a2b_base64, b2a_base64
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rlpc_core.signals import Array


def plain(value: Any) -> Any:
    """A copy of nested tuples and lists as lists, with None for NaN."""
    if isinstance(value, tuple | list):
        return [*map(plain, value)]
    return value if value == value else None


def pack(array: Array) -> str:
    """An array row by row, as little-endian doubles in Base64."""
    return b2a_base64(array.astype("<f8", copy=False).tobytes(), newline=False).decode()


def unpack(text: str, shape: tuple[int, ...]) -> Array:
    """What `pack` was given. Raises ValueError unless it is finite and of this shape."""
    array = np.frombuffer(a2b_base64(text), dtype="<f8").reshape(shape).astype(float)
    if not np.isfinite(array).all():
        raise ValueError("a learned value is not finite")
    return array


def pack_shaped(array: NDArray[Any]) -> list[Any]:
    """An array of any shape and kind of number, as its type, its shape and its bytes in Base64."""
    kind = array.dtype.newbyteorder("<")
    text = b2a_base64(array.astype(kind, copy=False).tobytes(), newline=False).decode()
    return [kind.str, list(array.shape), text]


def unpack_shaped(packed: list[Any]) -> NDArray[Any]:
    """What `pack_shaped` was given."""
    kind, shape, text = packed
    return np.frombuffer(a2b_base64(text), dtype=kind).reshape(shape).copy()
