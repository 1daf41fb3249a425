"""A part that does not answer from a loop's very start, while all parts still share one trial.

The others' answers would pass for its own, and σ is not known yet, so it is found by proportion.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from rlpc_core.signals import Signals
from rlpc_core.supervision.step_test import Point

FEWEST = 3
"""So many of a part's readings can cast doubt on it."""
STEADY = 0.3
"""Its misses vary by less than this part of the moves that were made, which a healthy gain exceeds,
and of their own size, so that they are not the noise around a target that is met."""


class Deaf(NamedTuple):
    """A part whose readings stay off target, whatever the recipe."""

    readings: int
    moved: float
    parts: dict[str, str]


def deaf_part(signals: Signals, points: list[Point]) -> Deaf | None:
    """Of the parts that seem not to answer, the one with the most readings."""
    by_part, found = defaultdict(list), []
    for point in points:
        for part in signals.parts(point.context).items():
            by_part[part].append((point.expected, point.miss - point.excused))
    for (name, value), pairs in by_part.items():
        expected, misses = np.array(pairs).T
        if len(pairs) >= FEWEST and misses.std() < STEADY * min(expected.std(), abs(misses.mean())):
            found.append(Deaf(len(pairs), float(np.ptp(expected)), {name: value}))
    return max(found, key=lambda deaf: deaf.readings, default=None)
