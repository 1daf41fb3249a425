"""All that is learned of one output:  reading = θᵀ terms(recipe) + effects + disturbance."""

import math
from collections.abc import Sequence
from dataclasses import astuple
from typing import Any, NamedTuple, TypedDict

import numpy as np

from rlpc_core.estimation.change import ResidualMonitor
from rlpc_core.estimation.kalman import BankState, Expectation, FilterBank
from rlpc_core.estimation.mixture import Mixture, Prediction, rescored
from rlpc_core.estimation.packing import pack, unpack
from rlpc_core.estimation.regression import TINY, regress, student
from rlpc_core.process.disturbances import SLOPE, Family
from rlpc_core.process.effect import Effect, Findings, Lesson, Outlook
from rlpc_core.process.jumps import Evidence, allow_for_jump
from rlpc_core.process.prior import GUESS_ERROR, Prior
from rlpc_core.runs import Offset, Place
from rlpc_core.signals import Array

UNSEEN = 1e7
"""A forecast with more variance than this, over σ², rests on a vague prior and not on readings."""
YOUNG, MATURE = 12, 30
"""Readings until the last estimate of σ² can start the next, and until it can call a shock."""
SHOCK = 10.0
"""An error of so many standard deviations may come from a change of gain."""
LARGEST_SCORED = 6.0
"""No error counts against a member for more than one of so many standard deviations."""
MONITOR_WEIGHT, CORRELATED = 0.05, 0.55
"""Errors this much alike from run to run, 3.7 standard errors, show that the tool has changed."""
CALM = 3.0
"""A reading within so many standard deviations of its forecast showed no jump."""
TELLING = 2.0
"""A reading whose forecast had more variance than this, over σ², may tell much of the fit."""
KNOWN_NOISE = 5.0
"""With so many readings to spare, σ is known well enough to measure other variances by."""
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


class OutputState(TypedDict):
    """An `OutputModel`, as JSON data."""

    prior: list[list[float]]
    guess: list[float] | None
    bank: BankState
    columns: list[str]
    effects: dict[str, object]
    origin: list[float]
    previous: list[Any]
    readings: float
    scales: str
    scores: str
    calibration: float
    monitor: list[float]
    last_z: float
    fitted: list[Any] | None


class _Coming(NamedTuple):
    """What is known of a run before its recipe. Planning it and learning it share this work."""

    key: object
    outlook: Outlook
    expected: Expectation
    regressors: list[float]
    known: float
    priors: list[float]
    """The standard deviation, over σ, of each coefficient that this run is the first to show."""


class OutputModel:
    """A bank of Kalman filters, one for each disturbance, with a regression behind each.

    Rows of data are [reading, terms…, effects' regressors…], counted from the first reading's.
    """

    def __init__(
        self, family: Family, effects: Sequence[Effect], sizes: Array, memory: Memory
    ) -> None:
        self.family, self.effects, self._memory = family, effects, memory
        self.prior = Prior(sizes)
        self.readings = 0.0
        """How many readings count in the fit."""
        self.previous = Place(-1, 0, 1, "", np.zeros(0))
        self.moved = np.zeros(len(sizes))
        """The `innovation` of the terms at the last reading."""
        self._bank = FilterBank.blank(family.model, 1 + len(sizes))
        self._columns: list[str] = []
        self._origin: list[float] = []
        self._scales = np.ones(len(family.members))  # from which the last fit began
        self._scores = np.zeros(len(family.members))
        self._calibration = 1.0  # the mean squared error, over the variance that was claimed
        self._last_z = 0.0
        self._unfitted = 0  # readings since the last fit
        self.monitor = ResidualMonitor()
        self._next: _Coming | None = None
        self._refit()

    @property
    def started(self) -> bool:
        """Whether there has been a reading."""
        return bool(self._origin)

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

    def findings(self, terms: Array, place: Place) -> Findings:
        """The drift, what the effects have learned, and how far each moves this run."""
        mixture, bank, coming = self.mixture, self._bank, self._coming(place)
        found = Findings(float(mixture.row(bank, SLOPE) @ mixture.contrast(bank.columns)))
        learned = mixture.coefficients[self.prior.terms :].tolist()
        coefficients = dict(zip(self._columns, learned, strict=True))
        regressors = self._regressors(coming, terms)
        moved = dict(zip(self._columns, regressors[len(terms) :].tolist(), strict=False))
        for effect in self.effects:
            effect.report(coefficients, found)
            effect.explain(coming.outlook, found)
            for name in effect.regressors(place):
                found.add(effect.cause(name), coefficients.get(name, 0.0) * moved.get(name, 0.0))
        rest = self._predict(coming, terms).mean + coming.known - sum(found.causes.values())
        found.add("drift", rest + found.first - float(self.slopes.dot(regressors[: len(terms)])))
        return found

    def offsets(self, place: Place) -> dict[str, dict[str, Offset]]:
        """What each product, part and gauge does."""
        outlook = self._coming(place).outlook
        return {name: own for e in self.effects for name, own in e.offsets(outlook).items()}

    def novel(self, place: Place) -> bool:
        """Whether one of the context's values has not been measured yet."""
        return self._coming(place).outlook.novel

    # Looking ahead.

    def forecast(self, terms: Array, place: Place) -> tuple[float, float]:
        """The expected reading, and the standard deviation for its 95% interval. NaN if unknown."""
        if not self._origin:
            return math.nan, math.nan
        coming = self._coming(place)
        *_, mean, variance = self._predict(coming, terms)
        mean += self._origin[0] + coming.known
        if not self._informed(coming, variance) or self.readings < 3:
            return mean, math.nan
        return mean, student(self.spare) * math.sqrt(variance * self._calibration)

    def innovation(self, terms: Array, place: Place) -> Array:
        """The regressors less those that the filters expect: what the coefficients multiply."""
        coming, mixture = self._coming(place), self.mixture
        expected = coming.expected.projection[coming.outlook.bank.states + 1 :].dot(mixture.weights)
        return (self._regressors(coming, terms) - expected)[: len(mixture.coefficients)]  # type: ignore[no-any-return]

    def _informed(self, coming: _Coming, variance: float) -> bool:
        """Whether a forecast of this variance is more than a guess."""
        return (
            not coming.outlook.unknown
            and self.knows_noise
            and TINY**0.9 < variance < UNSEEN * self.mixture.noise * coming.expected.variance.max()
        )

    def _coming(self, place: Place) -> _Coming:
        key = place[:4], place.feedforward.tobytes(), place.parts, place.gauge
        if self._next is not None and self._next.key == key:
            return self._next
        values: dict[str, float] = {}
        columns, priors, known = list(self._columns), [], 0.0
        for effect in self.effects:
            known += effect.known(place)
            for name, value in effect.regressors(place).items():
                values[name] = value
                if value and name not in columns:
                    columns.append(name)
                    priors.append(effect.prior_sd(name, value))
        previous = self.previous if self._origin else place
        bank = self._bank.widened(self._bank.columns + len(priors)) if priors else self._bank
        ahead = bank.ahead(max(place.run - previous.run, 0))
        outlook = Outlook(place, previous, self._bank, ahead, self.mixture, columns)
        for effect in self.effects:
            effect.enter(outlook)
        regressors = [values.get(name, 0.0) for name in columns]
        self._next = _Coming(key, outlook, outlook.expect(), regressors, known, priors)
        self._predicted: tuple[list[float], Prediction] | None = None
        return self._next

    def _regressors(self, coming: _Coming, terms: Array) -> Array:
        regressors = np.array(terms.tolist() + coming.regressors)
        regressors[: len(self._origin) - 1] -= self._origin[1:]
        return regressors

    def _predict(self, coming: _Coming, terms: Array) -> Prediction:
        if self._predicted is None or self._predicted[0] != terms.tolist():
            (projection, variance), regressors = coming.expected, self._regressors(coming, terms)
            if coming.outlook.offset is not None:
                variance = variance + coming.outlook.variance
            if coming.priors:
                variance = (
                    variance + np.square(regressors[-len(coming.priors) :] * coming.priors).sum()
                )
            expected = projection[coming.outlook.bank.states :]
            self._predicted = terms.tolist(), self.mixture.predict(expected, variance, regressors)
        return self._predicted[1]

    # Learning.

    def update(
        self, reading: float, terms: Array, place: Place, *, shifted: bool, weight: float = 1.0
    ) -> None:
        """Learn a reading, with this `weight` in the fit. `shifted` says that the level jumped."""
        coming = self._coming(place)
        outlook, expected, bank = coming.outlook, coming.expected, coming.outlook.bank
        if first := not self._origin:
            self._origin = [reading - coming.known, *terms.tolist(), *coming.regressors]
        reading -= coming.known + self._origin[0]
        prediction = self._predict(coming, terms)
        error, errors = reading - prediction.mean, reading - prediction.means
        z = error / math.sqrt(prediction.variance)
        informed = self._informed(coming, prediction.variance)
        square = min(error * error / self.mixture.noise, 1e12)
        for effect in self.effects:
            effect.prepare(outlook, square if self.knows_noise else 0.0)
        told, calm = z if informed else 0.0, abs(self._last_z) < CALM
        jumped = informed and allow_for_jump(
            outlook, Evidence(square, z, shifted, calm, self.spare)
        )
        if jumped or outlook.unknown or outlook.offset is not None:
            expected = outlook.expect()
        if informed and weight and not jumped:
            self._score(errors, z, prediction.variance)
            weight *= min((self._memory.large / z) ** 2, 1.0) if z and self.spare > 5 else 1.0
            if self.family.heavy_tailed and abs(z) > 1.2 and self.readings > 5:
                squares = np.minimum(errors * errors / prediction.variances, 1e12)
                expected = self.family.allow_for_jump(bank, expected, squares)
        shock = informed and weight and not outlook.disturbed and (shifted or abs(z) > SHOCK)
        if shock and self.readings > MATURE:
            self._forget(bank, self._memory.shock, 0.7)
        bank.discount(self._memory.coefficients)
        row = np.concatenate(((reading,), self._regressors(coming, terms)))
        self.moved = self.innovation(terms, place)[: len(terms)]
        counted = 1.0
        share: Array | float = 1.0
        if outlook.offset is not None:
            # An error that is mostly a new offset's would only confirm whatever σ is believed.
            share = expected.variance / (expected.variance + outlook.variance)
            counted = min(2 * float(np.dot(share, self.mixture.weights)), 1.0)
        self._bank = bank.updated(row, expected, weight * share * counted)
        lesson = Lesson(row, expected, self._bank, error, told, jumped, self.spare > KNOWN_NOISE)
        for effect in self.effects:
            effect.learn(outlook, lesson)
        self._columns, self.previous, self._last_z = outlook.columns, place, told
        for sd in coming.priors:
            self.prior.add(sd)
        self.readings *= self._memory.coefficients
        self.readings += 0.0 if first or outlook.unknown else counted
        if abs(self.monitor.correlation) > CORRELATED:
            self._reopen()
        if self.readings > MATURE and self.prior.collapsed(self.slopes):
            self._forget(self._bank, 0.7, 1.0)
        usual = informed and abs(z) < CALM and not (shifted or jumped or coming.priors)
        if usual and self._routine(prediction.variance):
            self._next, self._unfitted = None, self._unfitted + 1
            return
        self._rescale()
        self._refit()
        self._adopt_better_gain()

    def _routine(self, variance: float) -> bool:
        """Whether the last fit will do after a reading that was forecast with this variance."""
        waits = self._unfitted < self._memory.routine and self.readings > MATURE
        return waits and variance < TELLING * self.mixture.noise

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
        self._next = None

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

    # Across restarts.

    def blank_bank(self, columns: int) -> FilterBank:
        """Filters of this model's kind that have seen nothing."""
        return FilterBank.blank(self._bank.model, columns)

    def save(self) -> OutputState:
        """A copy of all that was learned."""
        products, scores, readings = self._fitted
        fitted = (
            [self._unfitted, pack(products), pack(scores), readings] if self._unfitted else None
        )
        return {
            "prior": self.prior.save(),
            "guess": None if self.prior.guess is None else self.prior.guess.tolist(),
            "bank": self._bank.save(),
            "columns": list(self._columns),
            "effects": {effect.name: effect.save() for effect in self.effects if effect.name},
            "origin": list(self._origin),
            "previous": list(self.previous[:4]),
            "readings": self.readings,
            "scales": pack(self._scales),
            "scores": pack(self._scores),
            "calibration": self._calibration,
            "monitor": list(astuple(self.monitor)),
            "last_z": self._last_z,
            "fitted": fitted,
        }

    def restore(self, state: OutputState) -> None:
        """Take up what `save` gave."""
        self.prior.restore(state["prior"])
        self.prior.guess = None if state["guess"] is None else np.array(state["guess"])
        self._bank = FilterBank.load(self._bank.model, state["bank"], 1 + len(self.prior.mean))
        for effect in self.effects:
            if effect.name in state["effects"]:
                effect.restore(state["effects"][effect.name])
        self._columns, self._origin = list(state["columns"]), list(state["origin"])
        self.previous = Place._make([*state["previous"], np.zeros(0)])
        self.readings, self._calibration = float(state["readings"]), float(state["calibration"])
        self._scales = unpack(state["scales"], self._scores.shape)
        self._scores = unpack(state["scores"], self._scores.shape)
        self.monitor = ResidualMonitor(*state["monitor"])
        self._last_z = float(state["last_z"])
        self._refit()
        if state["fitted"]:
            self._unfitted, products, scores, readings = state["fitted"]
            sums = unpack(products, self._fitted[0].shape)
            self._fit(sums, unpack(scores, self._scores.shape), readings)
