"""Readings far from their prediction. One is doubted, and a second like it shows a step."""

import numpy as np

from rlpc_core.sensing import history as h
from rlpc_core.signals import Array

DOUBTFUL = 4.0
"""What an error has beyond so many σ is put down to extra noise in that one reading."""
HINDSIGHT = 8.0
"""A reading that all the others miss by so many σ is wild, though it was believed at the time."""
RAMP, LENIENCE = 1.5, 3.0
"""After an error of so many σ, one the same way must be so many times larger to be doubted."""
ABSURD = 30.0
"""An error of so many σ takes three readings to be believed, unless the controller believes it."""


def extra_noise(history: h.History, error: float, sd: float) -> float:
    """The variance that keeps a reading with this error from pulling a fit far.

    It takes a larger error to be doubted where the last reading already erred the same way, as on
    a ramp, and where surprises have more often been steps than not.
    """
    steps, doubted = (np.count_nonzero(history.facts[:, each]) for each in (h.STEP, h.NOISE))
    last = history.facts[-1]
    ramp = not last[h.NOISE] and last[h.ERROR] * np.sign(error) > RAMP * sd
    limit = DOUBTFUL * (LENIENCE if ramp or steps > doubted + 1 else 1)
    return error**2 - (DOUBTFUL * sd) ** 2 if abs(error) > limit * sd else 0.0


def mark_step(history: h.History, facts: Array, sd: float, prior_error: float) -> bool:
    """Whether the last row confirms a step, of the tool or of its context. If so, it is entered."""
    error = facts[h.ERROR]
    needed = 3 if abs(error) > ABSURD * sd and not abs(prior_error) < abs(error) / 2 else 2
    for rows in np.arange(len(history))[-needed:], history.rows_of(facts)[-needed:]:
        errors, doubted = history.facts[rows, h.ERROR], history.facts[rows[0], h.NOISE] > 0
        if len(rows) == needed and doubted and (errors / errors[0]).min() > 0.5:
            history.step_at(rows, errors[0] ** 2)
            return True
    return False
