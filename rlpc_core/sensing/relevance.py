"""Which of many columns a few readings speak for.

Readings and columns come whitened by the level's own covariance, so that two things which merely
both wander do not look related. Columns are then chosen in groups. All those that explain the
readings about equally well join a group together, and so collinear sensors are averaged. The next
group is chosen on what the earlier ones leave.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rlpc_core.estimation.gaussian_process import whitener
from rlpc_core.sensing.columns import KNOWN
from rlpc_core.signals import Array

ROUNDS = 3
"""Groups of sensors. What they miss is left to ridge regressions: one on the sensors that wander,
which are the likelier causes of a level that does, and one on all."""
RIDGES = 0.5, 3.0
"""How much a ridge regression may explain, over what it leaves."""
FEWEST = 5
GROUPS = (*(f"group {k}" for k in range(ROUNDS)), "known", "wandering", "all")
NEAR = 0.35
"""A column joins a group if it has about this share of the best one's evidence, or more."""
DOUBT, INPUT_DOUBT = 1.0, 4.0
"""The log odds against a column, beyond those for its slope and for being one of many. More are
against an input, since the controller has already taken off its effect."""
LEAST_CHANCE = 0.3
"""A column with less is left out, or the group's variance would be fitted to its luck."""


class Choice(NamedTuple):
    """What the readings say of the columns."""

    groups: Array
    """For each of `GROUPS`, each column's share."""
    evidence: Array
    """For each column, the largest log likelihood ratio that it reached."""
    proof: float
    """The log odds that sensors matter at all, or 0 if that is unlikely."""

    def offered(self, varying: NDArray[np.bool_], most: int, bonus: Array) -> NDArray[np.intp]:
        """The best of the varying columns. An input is among them only if it has earned that."""
        allowed = self.groups[GROUPS.index("known")] > 0
        allowed[KNOWN:] = True
        columns = np.flatnonzero(allowed & varying[: len(allowed)])
        merit = self.evidence[columns] + bonus[columns]
        return np.sort(columns[np.argsort(-merit, kind="stable")[:most]])


def choose(columns: Array, values: Array, wandering: NDArray[np.bool_]) -> Choice:
    """The columns have length 1, or 0. Inputs are only offered what the sensors leave."""
    count, width = columns.shape
    usable, sensor = columns.any(0), np.arange(width) >= KNOWN
    shares, strongest, proof = np.zeros((len(GROUPS), width)), np.zeros(width), 0.0
    for k, members in (-1, usable & sensor), (-2, usable & sensor & wandering):
        shares[k] = members / max(members.sum(), 1)
        if members.any() and count >= FEWEST:
            proof = max(proof, _joint_evidence(columns[:, members], values) - 2 * DOUBT)
    for k in range(ROUNDS + 1):
        offered = usable & (sensor if k < ROUNDS else ~sensor)
        if not offered.any() or count < FEWEST:
            continue
        lengths = (columns**2).sum(0) + 1 / count
        explained = (values @ columns) ** 2 / (lengths * (values @ values) + 1e-300)
        evidence = _evidence(explained, count) * offered
        strongest = np.maximum(strongest, evidence)
        rivals = np.where(wandering, (offered & wandering).sum(), (offered & ~wandering).sum())
        doubt = np.log(np.sqrt(count) * np.maximum(rivals, 1)) + DOUBT + INPUT_DOUBT * ~sensor
        odds = evidence - np.maximum(doubt, NEAR * evidence.max())
        chances = offered / (1 + np.exp(-odds.clip(-30, 30)))
        chances[chances < LEAST_CHANCE] = 0.0
        if chances.any():
            proof = max(proof, float((evidence - doubt)[KNOWN:].max(initial=0)))
            shares[k] = chances * evidence / (chances @ evidence) * min(chances.sum(), 1.0)
            columns, values = _left_by(shares[k], columns, values)
    return Choice(shares, strongest, proof)


def _evidence(explained: Array, count: int) -> Array:
    """The log likelihood ratio of a fit that explains this share of so many readings."""
    evidence: Array = -0.5 * (count - 2) * np.log1p(-np.minimum(explained, 1 - 1e-9))
    return evidence


def _joint_evidence(columns: Array, values: Array) -> float:
    """The log Bayes factor of a ridge regression on all these columns, at the best of `RIDGES`."""
    count, width = columns.shape
    gram, found = columns @ columns.T * (count / width), []
    for ridge in RIDGES:
        whiten = whitener(np.eye(count) + ridge * gram)
        left = ((whiten @ values) ** 2).sum() / (values @ values + 1e-300)
        found.append(_evidence(1 - left, count) + np.log(whiten.diagonal()).sum())
    return float(np.max(found)) if values.any() else 0.0


def _left_by(shares: Array, columns: Array, values: Array) -> tuple[Array, Array]:
    """The columns and the values, whitened once more for a group's share in them."""
    count = len(values)
    chosen = np.argsort(-shares, kind="stable")[: min(np.count_nonzero(shares), count)]
    scaled = columns[:, chosen] * np.sqrt(count * shares[chosen])
    spread, axes = np.linalg.eigh(scaled.T @ scaled)
    basis = scaled @ axes
    taken = basis * (1 - 1 / np.sqrt(1 + np.maximum(spread, 0))) / np.maximum(spread, 1e-12)
    return columns - taken @ (basis.T @ columns), values - taken @ (values @ basis)
