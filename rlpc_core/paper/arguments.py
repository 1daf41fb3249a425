"""Checks on a formula's arguments. Each error names the argument."""

import numpy as np
from numpy.typing import ArrayLike

from rlpc_core.signals import Array


def finite(name: str, values: ArrayLike) -> Array:
    """Any number of finite numbers."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers, in rows of one length") from error
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return array


def number(name: str, value: ArrayLike) -> float:
    """One finite number."""
    if (array := finite(name, value)).ndim:
        raise ValueError(f"{name} must be one number, not an array of shape {array.shape}")
    return float(array)


def positive(name: str, value: ArrayLike) -> float:
    """One finite number above 0."""
    if (checked := number(name, value)) <= 0:
        raise ValueError(f"{name} must be above 0, not {checked:g}")
    return checked


def table(name: str, values: ArrayLike) -> Array:
    """One row a run. A flat list is one column."""
    array = finite(name, values)
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"{name} must have one row for each run, not the shape {array.shape}")
    return array.reshape(len(array), -1)


def row(name: str, values: ArrayLike, size: int) -> Array:
    """One more row for a table of `size` columns."""
    array = np.atleast_1d(finite(name, values))
    if array.shape != (size,):
        raise ValueError(f"{name} must hold {size} number(s), not the shape {array.shape}")
    return array
