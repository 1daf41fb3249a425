"""The fit of one output: its coefficients, its σ², and the weight of each disturbance."""

import math
from collections.abc import Mapping
from dataclasses import astuple
from typing import Any, NamedTuple

import numpy as np

from rlpc_core.estimation.change import ResidualMonitor
from rlpc_core.estimation.kalman import FilterBank
from rlpc_core.estimation.mixture import Mixture, rescored
from rlpc_core.estimation.packing import pack, unpack
from rlpc_core.estimation.regression import TINY, regress, student
from rlpc_core.process.disturbances import SLOPE, Family
from rlpc_core.process.prior import GUESS_ERROR, Prior
from rlpc_core.signals import Array

YOUNG, MATURE = 12, 30
"""Readings until the last estimate of σ² can start the next, and until it can call a shock."""
LARGEST_SCORED = 6.0
"""No error counts against a member for more than one of so many standard deviations."""
MONITOR_WEIGHT, CORRELATED = 0.05, 0.55
"""Errors this much alike from run to run, 3.7 standard errors, show that the tool has changed."""
TELLING = 2.0
"""A reading whose forecast had more variance than this, over σ², may tell much of the fit."""
SURE = 0.07
"""A gain whose standard error is this part of it may take the place of the one assumed."""


class Memory(NamedTuple):
    """What is left of the past after each reading, and how much one reading may count."""

    coefficients: float
    scores: float
    shock: float = 0.2
    """Of the evidence on the coefficients, after a shock that may be a change of gain."""
    large: float = 3.0
    """An error of more standard deviations moves the coefficients less, not more."""
    routine: int = 0
    """So many readings in a row that bring nothing unusual may pass without a new fit."""


class OutputFit:
    """A bank of Kalman filters, one for each disturbance, with a regression behind each."""

    def __init__(self, family: Family, sizes: Array, memory: Memory) -> None:
        self.family, self._memory, self.prior = family, memory, Prior(sizes)
        self.readings = 0.0
        """How many readings count in the fit."""
        self._bank = FilterBank.blank(family.model, 1 + len(sizes))
        self._scales = np.ones(len(family.members))  # from which the last fit began
        self._scores = np.zeros(len(family.members))
        self._calibration = 1.0  # the mean squared error, over the variance that was claimed
        self._unfitted = 0  # readings since the last fit
        self.monitor = ResidualMonitor()
        self._refit()

    @property
    def knows_noise(self) -> bool:
        """Whether there were readings to spare, which tell σ."""
        return self.spare > 1.5

    @property
    def usual_sd(self) -> float:
        """The standard deviation for the interval of a run of which all but the noise is known."""
        return math.sqrt(self.mixture.noise * self._calibration)

    @property
    def slopes(self) -> Array:
        """The coefficients of the response's terms."""
        return self.mixture.coefficients[: self.prior.terms]

    def slope_covariance(self) -> Array:
        """Their covariance."""
        return self.mixture.covariance()[: self.prior.terms, : self.prior.terms]

    def scatter(self) -> tuple[float, float]:
        """An upper bound on how far the readings have varied, and the terms' moves over `sizes`."""
        sums = np.abs(self._bank.products()[:, :, 0].diagonal())[: 1 + self.prior.terms]
        scatter = math.sqrt(sums[0]) * student(max(self.readings, 1.0)) if self.readings else 0.0
        return scatter, math.sqrt((sums[1:] / self.prior.leverage).mean())

    def _settle(self, variance: float) -> None:
        """Fit again after a reading that was forecast with this variance, or was unusual if ∞."""
        if abs(self.monitor.correlation) > CORRELATED:
            self._reopen()
        if self.readings > MATURE and self.prior.collapsed(self.slopes):
            self._forget(self._bank, 0.7, 1.0)
        waits = self._unfitted < self._memory.routine and self.readings > MATURE
        if waits and variance < TELLING * self.mixture.noise:
            self._unfitted += 1
            return
        self._rescale()
        self._refit()
        self._adopt_better_gain()

    def _score(self, errors: Array, z: float, variance: float) -> None:
        variance *= max(1.0, z * z / min(max(self.readings, 1.0), LARGEST_SCORED**2))
        self._scores = rescored(self._scores, errors, variance, self._memory.scores)
        if self.spare > 10:
            z /= math.sqrt(self._calibration)
            self._calibration = max(self._calibration * (0.99 + 0.01 * min(z * z, 16.0)), 1e-6)
            self.monitor.learn(z, MONITOR_WEIGHT, 2.0)

    def _forget(self, bank: FilterBank, coefficients: float, noise: float) -> None:
        """Keep these parts of the evidence on the coefficients, and of that on σ²."""
        bank.discount(coefficients, self.mixture.scales * self.readings * (noise - coefficients))
        self.readings *= noise

    def _reopen(self) -> None:
        """The gain or the drift is no longer what it was: keep little but the size of the noise."""
        slope = self._bank.rows(SLOPE)
        slope = self.mixture.contrast(len(slope)) @ slope
        self._bank.inflate(SLOPE, np.minimum(0.1 * slope * slope / self.mixture.scales, 1e6))
        self._forget(self._bank, 0.05, 0.3)
        self._scores, self.monitor = self._scores * 0.3, ResidualMonitor()

    def _rescale(self) -> None:
        """Choose the σ² from which the next fit starts. At first, come down to it from above."""
        self._scales = self.mixture.scales
        if self.readings < YOUNG and self.prior.has_gain:
            contrast = np.concatenate(((1.0,), -self.prior.mean[:, 0]))
            squares = np.abs(contrast @ (contrast @ self._bank.products()))
            self._scales = squares / max(self.readings, 1.0) + TINY
            for _ in range(3):
                self._refit()
                self._scales = self.mixture.scales

    def _refit(self) -> None:
        """Fit the coefficients for the last σ², then σ² for them: one step of EM."""
        self._fit(self._bank.products(), self._scores, self.readings)
        self._unfitted = 0

    def _fit(self, products: Array, scores: Array, readings: float) -> None:
        prior, scales, self._fitted = self.prior, self._scales, (products, scores, readings)
        fit = regress(products, scales * prior.precision + prior.ridge, prior.mean)
        # A prior in the signals' own units depends on σ², so its part is taken at the last value.
        spent = (fit.used * prior.vague).sum(0)
        squares = fit.squares + scales * np.maximum(fit.used.sum(0) - spent, 0.0)
        scales = squares / np.maximum(readings - spent, 1.0)
        log_weights = scores + self.family.log_prior + prior.log_density(fit.values)
        self.mixture = Mixture(fit, scales, log_weights)
        self.spare = readings - float(spent.dot(self.mixture.weights))
        """The degrees of freedom behind σ²."""

    def assume(
        self, slopes: Array, variance: Array | float = 0.0, error: Array | float = GUESS_ERROR
    ) -> None:
        """Take these as the rough coefficients of the response from now on."""
        self.prior.assume(slopes, variance, error)
        self._refit()

    def assume_noise(self, variance: float, readings: float) -> None:
        """Count so many readings that showed this σ², before any real one."""
        self._bank.discount(1.0, variance * readings)
        self.readings, self._scales = readings, np.full(len(self._scales), variance)
        self._refit()

    def trust_fit(self) -> None:
        """`assume` the fitted slopes, give or take twice their standard errors."""
        self.assume(self.slopes, 4 * self.slope_covariance().diagonal())

    def _adopt_better_gain(self) -> None:
        """Keep what a large move taught, which would otherwise fade with its evidence."""
        slopes, prior = self.slopes, self.prior
        if prior.has_gain and self.spare > prior.terms + 3.5 and prior.disagrees(slopes):
            variance = self.slope_covariance().diagonal()
            if (variance - (SURE * slopes) ** 2).dot(prior.leverage) < 0:
                self.assume(slopes)

    def save(self) -> dict[str, Any]:
        """A copy of all that was learned, as JSON data."""
        products, scores, readings = self._fitted
        fitted = self._unfitted and [self._unfitted, pack(products), pack(scores), readings]
        return {
            "prior": self.prior.save(),
            "guess": None if self.prior.guess is None else self.prior.guess.tolist(),
            "bank": self._bank.save(),
            "readings": self.readings,
            "scales": pack(self._scales),
            "scores": pack(self._scores),
            "calibration": self._calibration,
            "monitor": list(astuple(self.monitor)),
            "fitted": fitted or None,
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take up what `save` gave."""
        self.prior.restore(state["prior"])
        self.prior.guess = None if state["guess"] is None else np.array(state["guess"])
        self._bank = FilterBank.load(self._bank.model, state["bank"], 1 + len(self.prior.mean))
        self.readings, self._calibration = float(state["readings"]), float(state["calibration"])
        self._scales = unpack(state["scales"], self._scores.shape)
        self._scores = unpack(state["scores"], self._scores.shape)
        self.monitor = ResidualMonitor(*state["monitor"])
        self._refit()
        if state["fitted"]:
            self._unfitted, products, scores, readings = state["fitted"]
            sums = unpack(products, self._fitted[0].shape)
            self._fit(sums, unpack(scores, self._scores.shape), readings)
