"""Which of many columns a few readings speak for.

Readings and columns come whitened by the level's own covariance, so that two things which merely
both wander do not look related. Columns are then chosen in groups. All those that explain the
readings about equally well join a group together, and so collinear sensors are averaged. The next
group is chosen on what the earlier ones leave.
"""

import math

import numpy as np

from rlpc_core.sensing.columns import KNOWN
from rlpc_core.signals import Array

ROUNDS = 3
"""Groups of sensors. What they miss is left to a ridge regression on all sensors."""
GROUPS = (*(f"group {k}" for k in range(ROUNDS)), "known", "all")
NEAR = 0.35
"""A column joins a group if it has about this share of the best one's evidence, or more."""
DOUBT, INPUT_DOUBT = 1.0, 4.0
"""The log odds against a column, beyond those for its slope and for being one of many. More are
against an input, since the controller has already taken off its effect."""
LEAST_CHANCE = 0.3
"""A column with less is left out, or the group's variance would be fitted to its luck."""


def by_chance(readings: int, columns: int) -> float:
    """The evidence at which one of so many columns is as likely to matter as not."""
    return 0.5 * math.log(readings) + math.log(max(columns, 1)) + DOUBT


def groups(columns: Array, values: Array) -> tuple[Array, Array]:
    """For each of `GROUPS` the columns' shares, and for each column its strongest evidence.

    The columns have length 1, or 0. Inputs and feedforward are only offered what the sensors
    leave: in closed loop they mirror the disturbance, and would pass for its cause.
    """
    count, width = columns.shape
    usable, sensor = columns.any(0), np.arange(width) >= KNOWN
    shares, strongest = np.zeros((len(GROUPS), width)), np.zeros(width)
    shares[-1] = usable * sensor / max((usable * sensor).sum(), 1)
    for k in range(ROUNDS + 1):
        offered = usable & (sensor if k < ROUNDS else ~sensor)
        if not offered.any() or count < 4:
            continue
        lengths = (columns**2).sum(0) + 1 / count
        explained = (values @ columns) ** 2 / (lengths * (values @ values) + 1e-300)
        evidence = -0.5 * (count - 2) * np.log1p(-np.minimum(explained, 1 - 1e-9)) * offered
        doubt = by_chance(count, int(offered.sum())) + INPUT_DOUBT * (k == ROUNDS)
        odds = evidence - max(doubt, NEAR * evidence.max())
        chances = offered / (1 + np.exp(-odds.clip(-30, 30)))
        chances[chances < LEAST_CHANCE] = 0.0
        strongest = np.maximum(strongest, evidence)
        if not chances.any():
            continue
        shares[k] = chances * evidence / (chances @ evidence) * min(chances.sum(), 1.0)
        chosen = np.argsort(-shares[k], kind="stable")[: min(np.count_nonzero(chances), count)]
        scaled = columns[:, chosen] * np.sqrt(count * shares[k, chosen])
        spread, axes = np.linalg.eigh(scaled.T @ scaled)
        basis = scaled @ axes
        taken = (1 - 1 / np.sqrt(1 + np.maximum(spread, 0))) / np.maximum(spread, 1e-12)
        columns = columns - (basis * taken) @ (basis.T @ columns)
        values = values - (basis * taken) @ (values @ basis)
    return shares, strongest
