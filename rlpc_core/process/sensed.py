"""The effect of the sensors: the level has moved by as much as predictions have shown.

    level ← level + (1 + β) × (index − the index at the last reading)

The index comes with the `Place`. The filters take it as a known input, so a recipe that follows it
does not pass for one that has no effect, and only readings ever correct the level or the gain. β is
learned around 0. Without it, an index that shows too little would be put down to a smaller gain.
"""

import math
from typing import Any

import numpy as np

from rlpc_core.process.effect import Effect, Findings, Lesson, Outlook
from rlpc_core.runs import Place
from rlpc_core.signals import Array

CAUSE = "sensors"
SCALE_ERROR = 0.5
"""The prior standard deviation of β."""


def track_of(place: Place) -> str:
    """Each value of the first `hardware` name has an index of its own. Else the tool has one."""
    return place.parts[0].value if place.parts else ""


class Sensed(Effect):
    """Shifts the level of one declared output, or that of the run's part."""

    name = "sensed"

    def __init__(self, output: int) -> None:
        self._output = output
        self._index: dict[str, float] = {}  # at each track's last reading

    def _shift(self, place: Place) -> float:
        if not place.sensed:
            return 0.0
        return place.sensed[self._output] - self._index.get(track_of(place), 0.0)

    def latent(self, place: Place) -> tuple[str, ...]:
        return (CAUSE,) if self._shift(place) else ()

    def prior_sd(self, name: str, first: float) -> float:
        return SCALE_ERROR

    def _row(self, outlook: Outlook) -> Array:
        """The shift as a row of data. Priors are counted in σ, and so is β's part of it."""
        row, shift = np.zeros(outlook.bank.columns), self._shift(outlook.place)
        at = outlook.columns.index(CAUSE) - len(outlook.columns)
        row[0], row[at] = shift, -shift / math.sqrt(outlook.mixture.noise)
        return row

    def enter(self, outlook: Outlook) -> None:
        if self._shift(outlook.place):
            outlook.bank.shift(outlook.level, self._row(outlook))

    def learn(self, outlook: Outlook, lesson: Lesson) -> None:
        if outlook.place.sensed:
            self._index[track_of(outlook.place)] = outlook.place.sensed[self._output]

    def explain(self, outlook: Outlook, findings: Findings) -> None:
        if self._shift(outlook.place):
            findings.add(CAUSE, outlook.size(self._row(outlook)))

    def save(self) -> dict[str, float]:
        return dict(self._index)

    def restore(self, state: Any) -> None:
        self._index = dict(state)
