"""Sparkplug's data types, and how a value of each lies in a protobuf message."""

import math
import struct
from enum import IntEnum
from typing import Any

import numpy as np

from edge_ctrl.errors import shorten


class DataType(IntEnum):
    Unknown, Int8, Int16, Int32, Int64, UInt8, UInt16, UInt32, UInt64 = range(9)
    Float, Double, Boolean, String, DateTime, Text, UUID = range(9, 16)
    DataSet, Bytes, File, Template = range(16, 20)
    Int8Array, Int16Array, Int32Array, Int64Array = range(22, 26)
    UInt8Array, UInt16Array, UInt32Array, UInt64Array = range(26, 30)
    FloatArray, DoubleArray, BooleanArray, StringArray, DateTimeArray = range(30, 35)

    @classmethod
    def _missing_(cls, value: object) -> "DataType":
        return cls.Unknown


_BITS = (8, 16, 32, 64)
WHOLE = {
    **{DataType[f"Int{bits}"]: range(-(2 ** (bits - 1)), 2 ** (bits - 1)) for bits in _BITS},
    **{DataType[f"UInt{bits}"]: range(2**bits) for bits in _BITS},
    DataType.DateTime: range(2**64),
}
"""The types without fractions, and what each holds."""
FLOATS = (DataType.Float, DataType.Double)
TEXTS = (DataType.String, DataType.Text, DataType.UUID)
SCALARS = (*WHOLE, *FLOATS, DataType.Boolean, *TEXTS)
_PACKED = dict(zip(map(DataType, [*range(22, 32), 34]), "bhiqBHIQfdQ", strict=True))
_WIDTHS = {"int_value": 32, "long_value": 64}


def text(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def read(holder: Any, kind: DataType) -> Any:
    """The value of a metric or a dataset's cell, or None. ValueError if it is not of this type."""
    if (field := holder.WhichOneof("value")) is None:
        return None
    value = getattr(holder, field)
    if kind in WHOLE and field in _WIDTHS:
        return _whole(value, _WIDTHS[field], kind)
    if kind in FLOATS and field == "float_value":
        return float(str(np.float32(value)))  # 0.1, and not 0.10000000149
    if (kind in FLOATS and field == "double_value") or (
        kind is DataType.Boolean and field == "boolean_value"
    ):
        return value
    if kind in TEXTS and field == "string_value":
        return text(value)
    if kind >= DataType.Int8Array and field == "bytes_value":
        return _array(value, kind)
    raise ValueError(f"its {field} cannot be read as the {kind.name} that its birth declares")


def _whole(value: int, width: int, kind: DataType) -> int:
    """A negative number is in two's complement, as wide as its type or as wide as its field."""
    held = WHOLE[kind]
    if held.start and value >= 2 ** (width - 1):
        value -= 2**width
    elif held.stop <= value < held.stop - held.start:
        value -= held.stop - held.start
    if value not in held:
        raise ValueError(f"{value} is no {kind.name}")
    return value


def _array(data: bytes, kind: DataType) -> list[Any]:
    if kind is DataType.StringArray:
        return text(data).removesuffix("\0").split("\0") if data else []
    if kind is DataType.BooleanArray:
        count = int.from_bytes(data[:4], "little")
        if len(data) >= 4 + count / 8:
            bits = np.unpackbits(np.frombuffer(data[4:], np.uint8), count=count)
            return list(map(bool, bits))
    elif len(data) % (size := struct.calcsize(f"<{_PACKED[kind]}")) == 0:
        return list(struct.unpack(f"<{len(data) // size}{_PACKED[kind]}", data))
    raise ValueError(f"{len(data)} bytes make no {kind.name}")


def write(holder: Any, kind: DataType, value: Any, *, wide: bool = False) -> None:
    """Raises ValueError unless the type holds this value. A text may stand for a whole number.

    `wide` puts a whole number in the 64-bit field, where many nodes keep a UInt32.
    """
    try:
        if kind in TEXTS:
            holder.string_value = str(int(value) if isinstance(value, bool) else value).encode()
        elif kind in _PACKED:
            holder.bytes_value = struct.pack(f"<{len(value)}{_PACKED[kind]}", *value)
        else:
            _write_number(holder, kind, value, wide)
    except (ArithmeticError, TypeError, ValueError, struct.error):
        raise ValueError(f"its type, {kind.name}, cannot hold {shorten(value)}") from None


def _write_number(holder: Any, kind: DataType, value: Any, wide: bool) -> None:
    if isinstance(value, str):
        if str(int(value)) != value:
            raise ValueError
        value = int(value)
    if kind is DataType.Double:
        holder.double_value = value
    elif kind is DataType.Float:
        [holder.float_value] = struct.unpack("<f", struct.pack("<f", value))
        if isinstance(value, int) and holder.float_value != value:
            raise ValueError
    elif kind is DataType.Boolean and value in (0, 1):
        holder.boolean_value = bool(value)
    elif kind in WHOLE and value == math.floor(value) and int(value) in WHOLE[kind]:
        field = "long_value" if wide or WHOLE[kind].stop > 2**32 else "int_value"
        setattr(holder, field, int(value) % 2 ** _WIDTHS[field])
    else:
        raise ValueError
