"""Many nearly constant offsets behind a bank of filters: the second stage of a two-stage filter.

A reading holds a few of the offsets b, as xᵀb with x made of ones and zeros. The bank filters the
readings less xᵀb, and carries V, the sensitivity of its states to b. With d = x − Vᵀh and the
bank's gain K (Friedland, "Treatment of bias in recursive filtering", 1969):

    V ← V + Kdᵀ          G ← G + ddᵀ/S          C = (G + Λ)⁻¹
    Δb = C(de/S − ΔΛ b)                         states ← states − VΔb

The members share G and b, each adding its part by its weight, so the cost does not multiply. The
prior's precisions Λ are kept apart from G, so that a better prior also corrects the past. Like the
bank's states, each offset is a row of data, and stays right when the gain is corrected.
"""

from typing import Any

import numpy as np

from rlpc_core.estimation.kalman import Expectation, FilterBank
from rlpc_core.estimation.packing import pack, unpack
from rlpc_core.signals import Array

FLAT = 1e9
"""The prior variance, over σ², of an offset that is not shrunk towards 0."""
PINNED = 1e3
"""The information, in readings, on a sum that is taken as known."""


class OffsetFilter:
    """All variances are over σ². Only `update` moves the offsets."""

    def __init__(self) -> None:
        self.rows: Array = np.zeros((0, 0))
        """b, as offsets × columns."""
        self.priors = np.zeros(0)
        self.covariance: Array = np.zeros((0, 0))
        self._information = np.zeros((0, 0))
        self._pull: Array = np.zeros((0, 0))  # the log posterior's gradient: 0 after `update`

    def leverage(self, bank: FilterBank, held: list[int]) -> Array:
        """For each member, dᵀCd: what the offsets' errors add to the variance of a forecast."""
        loads = self._loads(bank, held)
        return np.abs((self.covariance.dot(loads) * loads).sum(0))  # type: ignore[no-any-return]

    def _loads(self, bank: FilterBank, held: list[int]) -> Array:
        """d, as offsets × members, for a reading that holds these offsets."""
        sensitivity = self._sensitivity(bank)
        loads: Array = -bank.observed.dot(sensitivity.reshape(bank.states, -1))
        loads = loads.reshape(sensitivity.shape[1:])
        loads[held] += 1.0
        return loads

    def _sensitivity(self, bank: FilterBank) -> Array:
        if bank.sensitivity is None:
            return np.zeros((bank.states, 0, bank.matrix.shape[2]))
        return bank.sensitivity

    def add(self, bank: FilterBank, row: Array, information: float, prior: float) -> None:
        """Take in an offset that is independent of the others, with so much known of it."""
        count = len(self.priors) + 1
        self.rows, self._pull = (padded(each, count, len(row)) for each in (self.rows, self._pull))
        self.covariance = padded(self.covariance, count, count)
        self._information = padded(self._information, count, count)
        self.priors = np.append(self.priors, prior)
        self.rows[-1], self._information[-1, -1] = row, information
        self.covariance[-1, -1] = 1 / (information + 1 / prior)
        sensitivity = self._sensitivity(bank)
        new = np.zeros((bank.states, 1, sensitivity.shape[2]))
        bank.sensitivity = np.concatenate((sensitivity, new), 1)

    def remove(self, bank: FilterBank, offset: int) -> tuple[Array, float]:
        """Marginalise an offset. Gives its row, and the information with which to `add` it back."""
        row, precision = self.rows[offset], 1 / self.priors.item(offset)
        information = max(1 / self.covariance.item(offset, offset) - precision, 0.0)
        self._sweep(bank, offset, precision)
        kept = np.flatnonzero(np.arange(len(self.priors)) != offset)
        self.rows, self.priors, self._pull = self.rows[kept], self.priors[kept], self._pull[kept]
        self.covariance = self.covariance.take(kept, 0).take(kept, 1)
        self._information = self._information.take(kept, 0).take(kept, 1)
        bank.sensitivity = self._sensitivity(bank).take(kept, 1)
        return row, information

    def pin(self, weights: Array) -> None:
        """Take this weighted sum of the offsets as known, at its present estimate."""
        self._information = self._information + PINNED * weights[:, None] * weights
        self._information = (self._information + self._information.T) * 0.5
        self._invert()

    def wander(self, bank: FilterBank, offset: int, variance: float) -> None:
        """Let an offset take a step of this variance. Its prior still bounds it."""
        pull = self.rows[offset] / self.priors[offset] + self._pull[offset]
        pull /= abs(self._information.item(offset, offset)) + 1 / variance
        self._pull -= self._information[offset][:, None] * pull
        for state, sensitivity in enumerate(self._sensitivity(bank)[:, offset]):
            bank.shift(state, -padded(pull[:, None], bank.columns, 1) * sensitivity)
        self._sweep(bank, offset, 1 / variance)

    def jump(self, bank: FilterBank, offset: int, variance: float) -> None:
        """The same, for a step that may take it anywhere: it is no longer shrunk."""
        self._information[offset, offset] += 1 / self.priors[offset]
        self._sweep(bank, offset, 1 / variance)
        self.priors[offset] = FLAT
        self.covariance[offset, offset] += variance

    def exchange(self, bank: FilterBank, offset: int, state: int, variance: float) -> None:
        """A `jump` that one state makes up for, so that no forecast which holds both changes."""
        self._sensitivity(bank)[state, offset] -= 1.0
        self.jump(bank, offset, variance)
        self._sensitivity(bank)[state, offset] += 1.0

    def _sweep(self, bank: FilterBank, offset: int, precision: float) -> None:
        """Hand the uncertainty of one offset's past value to the other offsets and to the bank."""
        column, sensitivity = self._information[offset], self._sensitivity(bank)
        root = (abs(column.item(offset)) + precision) ** -0.5
        column, own = root * column, root * sensitivity[:, offset]
        self._information = self._information - column[:, None] * column
        bank.sensitivity = sensitivity - own[:, None] * column[:, None]
        bank.matrix[: bank.states, : bank.states] += own[:, None] * own

    def update(
        self,
        bank: FilterBank,
        held: list[int],
        row: Array,
        expected: Expectation,
        weights: Array,
        priors: Array,
    ) -> Array:
        """Count the row that the bank has just counted, and take up new priors. Gives Δb."""
        states, loads = bank.states, self._loads(bank, held)
        rows = padded(self.rows, len(self.rows), len(row))
        weighted = loads * (weights / expected.variance)
        information = self._information + weighted.dot(loads.T)
        self._information = (information + information.T) * 0.5
        pull = weighted.dot((row[:, None] - expected.projection[states:]).T)
        pull += (1 / self.priors - 1 / priors)[:, None] * rows + padded(
            self._pull, len(rows), len(row)
        )
        self.priors, self._pull = priors, np.zeros(rows.shape)
        self._invert()
        change: Array = self.covariance.dot(pull)
        self.rows = rows + change
        gain = expected.projection[:states] / expected.variance
        bank.sensitivity = self._sensitivity(bank) + gain[:, None] * loads
        bank.matrix[:states, states:] -= change.T @ bank.sensitivity
        bank.matrix[states:, :states] = bank.matrix[:states, states:].transpose(1, 0, 2)
        return change

    def _invert(self) -> None:
        # The small part of the diagonal keeps rounding from making a sum of offsets look known.
        diagonal = 1 / self.priors + 1e-12 * np.abs(self._information.diagonal())
        self.covariance = np.asarray(np.linalg.inv(self._information + np.diag(diagonal)), float)

    def save(self) -> list[Any]:
        """A copy of all that was learned, as JSON data."""
        return [list(self.rows.shape), *map(pack, (self.rows, self.priors, self._information))]

    def restore(self, state: list[Any]) -> None:
        """Take up what `save` gave."""
        (count, columns), rows, priors, information = state
        self.rows, self.priors = unpack(rows, (count, columns)), unpack(priors, (count,))
        self._information, self._pull = unpack(information, (count, count)), 0 * self.rows
        self._invert()


def padded(table: Array, rows: int, columns: int) -> Array:
    """A copy of a table with zeros below it and to its right."""
    whole = np.zeros((rows, columns))
    whole[: len(table), : table.shape[1]] = table
    return whole
