"""Numbers as JSON data: exact, and several times quicker to write than lists of decimals."""

from binascii import a2b_base64, b2a_base64
from typing import Any

import numpy as np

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
