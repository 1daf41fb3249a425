"""Which runs of a long log the controllers are run on.

The daemon's loop takes up to a millisecond for a run, so seven controllers on 100,000 runs take
minutes. They are run on stretches instead, and meet the gaps as a daemon meets an outage.
"""

from typing import Any, NamedTuple

import numpy as np

from edge_ctrl.histories import History
from edge_ctrl.histories.order import Indices
from edge_ctrl.replay.scores import STRETCHES
from rlpc_core.signals import Mask

WHOLE_UP_TO = 4000
"""A log of so many measured runs is replayed whole. That takes about twice as long as a sample."""
SCORED = 140
"""Measured runs in a stretch. Over all stretches, they give a steady loop's MSE to about ±8%."""
WARM_UP = 25
"""Measured runs for a controller to find the tool again after a gap."""
WARM_UP_A_DELAY, WARM_UP_A_CONTEXT, WARMED_CONTEXTS = 4, 5, 20
"""So many more for each run of delay, and for each further context, up to so many of those."""


class Sample(NamedTuple):
    """Evenly spread stretches. Each is one of the parts that the intervals leave out in turn."""

    played: Indices
    """The runs that the controllers make."""
    scored: Mask
    """For each of those, whether it comes after its stretch's warm-up."""
    warm_up: int
    length: int

    def summary(self) -> dict[str, Any]:
        return {"stretches": STRETCHES, "length": self.length, "warm_up": self.warm_up}


def choose_sample(history: History, delay: int) -> Sample | None:
    """None if a sample would save too little."""
    measured, others = history.measured, min(len(history.by_context) - 1, WARMED_CONTEXTS)
    warm_up = WARM_UP + WARM_UP_A_DELAY * delay + WARM_UP_A_CONTEXT * others
    whole = warm_up + (length := max(SCORED, warm_up))
    if len(measured) <= max(WHOLE_UP_TO, 2 * STRETCHES * whole):
        return None
    played, scored = [], []
    for start in _starts(len(measured), whole):
        played.append(runs := np.arange(measured[start], measured[start + whole - 1] + 1))
        scored.append(runs >= measured[start + warm_up])
    return Sample(np.concatenate(played), np.concatenate(scored), warm_up, length)


def _starts(runs: int, whole: int) -> list[int]:
    """One stretch in each tenth of the log, and the first at its start, as a new loop's is.

    The others lie at uneven places in their tenths, so as not to keep step with maintenance.
    """
    tenth, golden = runs // STRETCHES, (5**0.5 - 1) / 2
    return [i * tenth + int(i * golden % 1 * (tenth - whole)) for i in range(STRETCHES)]
