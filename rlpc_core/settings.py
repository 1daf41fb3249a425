"""The settings that controllers share. A controller adds its own in a subclass."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import ge, gt, le, lt
from typing import TypeAlias, cast

import numpy as np

from rlpc_core.errors import suggest
from rlpc_core.signals import Array, Signals

Slopes: TypeAlias = Mapping[str, Mapping[str, float]]
Problem: TypeAlias = tuple[tuple[str, ...], str]
"""The keys that lead to a mistake, and a sentence with its cause and its fix."""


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
        yield from slope_problems(
            "feedforward_gain", self.feedforward_gain, signals.output_names, signals.feedforward
        )


def slope_problems(
    key: str, slopes: Slopes | None, rows: Sequence[str], columns: Sequence[str]
) -> Iterator[Problem]:
    """The mistakes in a table of slopes."""
    if slopes is None:
        return
    if not isinstance(slopes, Mapping) or not all(isinstance(r, Mapping) for r in slopes.values()):
        yield (key,), "must map each output to its slopes by name, as in {depth: {time: 1.5}}"
        return
    for row, entries in slopes.items():
        if row not in rows:
            yield (key, row), f"unknown output {row!r}; {suggest(row, rows)}"
        for column, slope in entries.items():
            if column not in columns:
                yield (key, row, column), f"unknown signal {column!r}; {suggest(column, columns)}"
            elif not (isinstance(slope, int | float) and math.isfinite(slope)):
                yield (key, row, column), f"must be a finite number, not {slope!r}"


def slope_matrix(
    slopes: Slopes | None, rows: Sequence[str], columns: Sequence[str], missing: float = 0.0
) -> Array:
    """A table of slopes as an array."""
    table = slopes or {}
    values = [[table.get(row, {}).get(column, missing) for column in columns] for row in rows]
    return np.array(values, dtype=float).reshape(len(rows), len(columns))


def slope_table(matrix: Array, rows: Sequence[str], columns: Sequence[str]) -> Slopes:
    """An array of slopes by name, without those that are not finite."""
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
