"""The settings that controllers share. A controller adds its own in a subclass."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import ge, gt, le, lt
from typing import TypeAlias, cast

import numpy as np

from rlpc_core.description import Problem
from rlpc_core.mistakes import slope_problems
from rlpc_core.signals import Array, Signals

__all__ = ["Problem", "Settings", "slope_problems"]

Slopes: TypeAlias = Mapping[str, Mapping[str, float]]
SiteSlopes: TypeAlias = Mapping[str, Mapping[str, float | Sequence[float]]]
"""As `Slopes`, but an output with `sites` may have a list with a slope for each."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Each field is a key under `controller` in the daemon's configuration."""

    feedforward_gain: Slopes | None = None
    """Output → feedforward → coefficient. A pair that is left out is learned."""
    screen: bool = True
    """Whether an outlier is set aside."""
    supervise: bool = True
    """Whether corrections are bounded until they are answered, and a fault holds the recipe."""

    def problems(self, signals: Signals) -> Iterator[Problem]:
        """Every mistake in these settings."""
        outputs, given = [*signals.positions], self.feedforward_gain
        yield from slope_problems("feedforward_gain", given, outputs, signals.feedforward)


def slope_matrix(
    slopes: Slopes | None, rows: Sequence[str], columns: Sequence[str], missing: float = 0.0
) -> Array:
    """A table of slopes as an array."""
    table = slopes or {}
    values = [[table.get(row, {}).get(column, missing) for column in columns] for row in rows]
    return np.array(values, dtype=float).reshape(len(rows), len(columns))


def slope_table(matrix: Array, rows: Sequence[str], columns: Sequence[str]) -> Slopes:
    """An array of slopes by name, without those that are not finite."""
    if np.isfinite(matrix).all():  # the same, but quicker for a profile of many sites
        pairs = zip(rows, matrix.tolist(), strict=True)
        return {row: dict(zip(columns, values, strict=True)) for row, values in pairs}
    return {
        row: {c: v for c, v in zip(columns, values, strict=True) if math.isfinite(v)}
        for row, values in zip(rows, matrix.tolist(), strict=True)
    }


def range_problems(key: str, value: object, **bounds: float) -> Iterator[Problem]:
    """The mistake in a number that must be `above`, `at_least`, `below` or `at_most` a bound."""
    tests = {"above": gt, "at_least": ge, "below": lt, "at_most": le}
    number = isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
    if not (number and all(tests[word](cast(float, value), at) for word, at in bounds.items())):
        wanted = " and ".join(f"{word.replace('_', ' ')} {at:g}" for word, at in bounds.items())
        yield (key,), f"must be a number {wanted}, not {value!r}"
