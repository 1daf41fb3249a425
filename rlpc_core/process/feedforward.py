"""Feedforward: its effect on an output, and its values as controllers see them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rlpc_core.process.effect import Effect, Findings, Outlook
from rlpc_core.runs import Place

MEMORY = 200
"""The usual value is the mean of about this many runs."""
MOST_CONTEXTS = 2000
"""Beyond so many contexts, the oldest one gets the tool's usual value again."""
LARGEST_EFFECT = 100.0
"""The prior standard deviation of what a feedforward's first change does, over σ."""


class Feedforward(Effect):
    """reading = … + Σ coefficient × feedforward, each coefficient being given or learned."""

    def __init__(self, names: Sequence[str], given: Mapping[str, float]) -> None:
        self._names, self._given = list(names), dict(given)
        self._slopes = np.array([given.get(name, 0.0) for name in names])
        self._learned = {name: i for i, name in enumerate(names) if name not in given}

    def regressors(self, place: Place) -> dict[str, float]:
        return {
            f"feedforward {name}": place.feedforward.item(i) for name, i in self._learned.items()
        }

    def prior_sd(self, name: str, first: float) -> float:
        return LARGEST_EFFECT / abs(first)

    def known(self, place: Place) -> float:
        return float(self._slopes.dot(place.feedforward[: len(self._slopes)]))

    def explain(self, outlook: Outlook, findings: Findings) -> None:
        for i, (name, slope) in enumerate(zip(self._names, self._slopes.tolist(), strict=True)):
            if slope:
                findings.add(f"feedforward {name}", slope * outlook.place.feedforward.item(i))

    def report(self, coefficients: dict[str, float], findings: Findings) -> None:
        learned = {name: coefficients.get(f"feedforward {name}", 0.0) for name in self._learned}
        findings.feedforward = self._given | learned


class UsualFeedforward:
    """Completes and centres feedforward. A gap gets the context's mean, or else the tool's.

    A rate starts from a feedforward's own value, so those at `bases` follow once more, uncentred.
    """

    def __init__(self, size: int, bases: Sequence[int] = ()) -> None:
        self._size, self._bases = size, bases
        self._centre: list[float | None] = [None] * size
        self._means: dict[str, list[list[float]]] = {}  # context → [count, mean] for each signal

    def complete(self, place: Place) -> Place:
        """The place with its gaps filled, and the first values seen taken as zero."""
        if not self._size:
            return place
        values = place.feedforward.tolist()
        for i, centre in enumerate(self._centre):
            if centre is None:
                values[i] = 0.0
            elif math.isnan(values[i]):
                own = self._means.get(place.context)
                values[i] = (own if own and own[i][0] else self._means[""])[i][1] - centre
            else:
                values[i] -= centre
        values += [values[i] + (self._centre[i] or 0.0) for i in self._bases]
        return place._replace(feedforward=np.array(values))

    def learn(self, place: Place) -> None:
        """Count the values that were given for a run."""
        for i, value in enumerate(place.feedforward.tolist()):
            if math.isnan(value):
                continue
            if self._centre[i] is None:
                self._centre[i] = value
            for context in dict.fromkeys(("", place.context)):
                means = self._means.setdefault(context, [[0.0, 0.0] for _ in self._centre])
                count = min(means[i][0] + 1, MEMORY)
                means[i] = [count, means[i][1] + (value - means[i][1]) / count]
        if len(self._means) > MOST_CONTEXTS:
            del self._means[next(key for key in self._means if key)]

    def save(self) -> list[Any]:
        return [list(self._centre), {key: list(means) for key, means in self._means.items()}]

    def restore(self, state: list[Any]) -> None:
        self._centre = list(state[0])
        self._means = {key: list(means) for key, means in state[1].items()}
