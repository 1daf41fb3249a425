"""Numbers and lists as people write them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from rlpc_core.controller import Z95

Facts = dict[str, Any]


def listing(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {value:.6g}" for name, value in values.items())


def rounded(value: float, digits: int = 3, sign: str = "") -> str:
    """To so many significant digits, without turning 7510 into 7.51e+03."""
    return f"{float(f'{value:.{digits}g}'):{sign}g}"


def snapped(value: float, interval: Sequence[float] | None) -> float:
    """A prediction, or 0 if it is rounding error beside its interval."""
    return 0.0 if interval and abs(value) < 1e-6 * (interval[1] - interval[0]) else value


def with_margin(value: float | None, sd: float | None, digits: int, sign: str = "") -> str:
    """An estimate and its 95% margin, if it has one, with no more rounding than that margin."""
    if value is None or not sd:
        return "" if value is None else rounded(value, digits, sign)
    needed = math.ceil(math.log10(min(max(abs(value) / sd, 1), 1e5))) + 1
    return f"{rounded(value, max(digits, needed), sign)} ± {rounded(Z95 * sd, 2)}"


def weighted_sum(weights: Mapping[str, float]) -> str:
    """As in "zone_1 - 2 × zone_2"."""
    terms = [
        f"{'+' if weight > 0 else '-'} {f'{abs(weight):g} × ' * (abs(weight) != 1)}{name}"
        for name, weight in weights.items()
        if weight
    ]
    return " ".join(terms).removeprefix("+ ")
