"""Between a controller's arrays, which have a position for each site, and values by output."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rlpc_core import Signals
from rlpc_core.signals import Array


def with_values(signals: Signals, base: Array, values: Mapping[str, Any]) -> Array:
    """A copy of `base` with these outputs set, each to a number or a list. None becomes NaN."""
    array = np.array(base)
    for name, value in values.items():
        array[signals.positions[name]] = value
    return array


def means(signals: Signals, array: Array) -> dict[str, float]:
    """A number for each output: for one with `sites`, the mean over them."""
    values = array.tolist()
    return {
        name: values[at.start] if at.stop - at.start == 1 else _mean(values[at])
        for name, at in signals.positions.items()
    }


def profiles(signals: Signals, array: Array) -> dict[str, list[float]]:
    """A list for each output with `sites`."""
    return {o.name: array[signals.positions[o.name]].tolist() for o in signals.declared if o.sites}


def _mean(sites: list[float]) -> float:
    return math.fsum(sites) / len(sites) if all(map(math.isfinite, sites)) else math.nan
