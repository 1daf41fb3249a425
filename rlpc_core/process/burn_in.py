"""A second look at an output's first readings, which no forecast was there to screen.

One outlier among them would spoil the gain and the noise for hundreds of runs.
"""

from typing import Any, NamedTuple

import numpy as np

from rlpc_core.estimation.outliers import find_outliers
from rlpc_core.runs import Place
from rlpc_core.signals import Array

SPARE = 30
"""Readings are kept until there are this many more than twice the regressors."""
EVERY = 4
"""Once forecasts can screen new readings, the kept ones are tested only at every so many."""
SELDOM = 16
"""The same, for the many modes of a profile's shape, whose tests would take most of a step."""


class Reading(NamedTuple):
    """All that an `OutputModel` is told of one run."""

    value: float
    terms: Array
    place: Place
    shifted: bool = False
    weight: float = 1.0


class BurnIn:
    """Keeps the first readings, and tests them against a plain regression on all that is known."""

    def __init__(self, sizes: Array, least: float, *, over: bool, seldom: bool = False) -> None:
        self._sizes, self._least, self._seldom = sizes, least, seldom
        self.kept: list[Reading] | None = None if over else []

    def add(self, reading: Reading) -> bool:
        """Keep a reading. True if earlier ones were found to be outliers, and were dropped."""
        width = len(self._sizes) + len(reading.place.feedforward) + 2
        if self.kept is None or len(self.kept) >= 2 * width + SPARE:
            self.kept = None
            return False
        kept = self.kept = [*self.kept, reading]
        if len(kept) < width + 3 or (len(kept) > 2 * width + 4 and len(kept) % EVERY):
            return False
        if self._seldom and len(kept) % SELDOM:
            return False
        places = [each.place for each in kept]
        table = np.array([[*r.terms, r.place.period, *r.place.feedforward, r.value] for r in kept])
        table -= table[0]
        groups = [
            [own == label for own in labels]
            for labels in zip(*map(_groups, places), strict=True)
            for label in dict.fromkeys(labels)
        ]
        design = table[:, :-1] / np.maximum(np.abs(table[:, :-1]).max(0), 1e-300)
        outliers = find_outliers(np.column_stack([design, *groups]), table[:, -1], self._least)
        self.kept = [each for i, each in enumerate(kept) if i not in outliers]
        return bool(outliers)

    def save(self) -> list[Any] | None:
        """The kept readings, or None once the burn-in is over."""
        return self.kept and [
            [value, terms.tolist(), place.save(), *rest] for value, terms, place, *rest in self.kept
        ]

    def restore(self, state: list[Any] | None) -> None:
        """Take up what `save` gave."""
        self.kept = state and [
            Reading(value, np.array(terms), Place.load(place), *rest)
            for value, terms, place, *rest in state
        ]


def _groups(place: Place) -> list[object]:
    """Each path, each context, each life of a part and each gauge has a level of its own."""
    gauge = [place.gauge] if place.gauge else []
    return [place.path, place.context, *(part[:3] for part in place.parts), *gauge]
