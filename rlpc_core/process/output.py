"""All that is learned of one output:  reading = θᵀ terms(recipe) + effects + disturbance."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rlpc_core.estimation.kalman import Expectation
from rlpc_core.estimation.mixture import Prediction
from rlpc_core.estimation.regression import TINY, student
from rlpc_core.process.disturbances import SLOPE, Family
from rlpc_core.process.effect import Effect, Findings, Lesson, Outlook
from rlpc_core.process.feedforward import Feedforward
from rlpc_core.process.fit import MATURE, Memory, OutputFit
from rlpc_core.process.jumps import Evidence, allow_for_jump
from rlpc_core.runs import Offset, Place
from rlpc_core.signals import Array

UNSEEN = 1e7
"""A forecast with more variance than this, over σ², rests on a vague prior and not on readings."""
SHOCK = 10.0
"""An error of so many standard deviations may come from a change of gain."""
CALM = 3.0
"""A reading within so many standard deviations of its forecast showed no jump."""
KNOWN_NOISE = 5.0
"""With so many readings to spare, σ is known well enough to measure other variances by."""


class _Coming(NamedTuple):
    """What is known of a run before its recipe. Planning it and learning it share this work."""

    key: object
    outlook: Outlook
    expected: Expectation
    regressors: list[float]
    known: float
    priors: list[float]
    """The standard deviation, over σ, of each coefficient that this run is the first to show."""


class OutputModel(OutputFit):
    """Takes each run through the effects and the filters, to forecast it or to learn it.

    Rows of data are [reading, terms…, effects' regressors…], counted from the first reading's.
    """

    def __init__(
        self, family: Family, effects: Sequence[Effect], sizes: Array, memory: Memory
    ) -> None:
        super().__init__(family, sizes, memory)
        self.effects = effects
        self.previous = Place(-1, 0, 1, "", np.zeros(0))
        self.moved = np.zeros(len(sizes))
        """The `innovation` of the terms at the last reading."""
        self._columns: list[str] = []
        self._origin: list[float] = []
        self._last_z = 0.0
        self._next: _Coming | None = None

    @property
    def started(self) -> bool:
        """Whether there has been a reading."""
        return bool(self._origin)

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

    def novel(self, place: Place, *, whole: bool) -> bool:
        """Whether a value of the context is yet to be measured or, with `whole`, the context."""
        outlook = self._coming(place).outlook
        return outlook.novel or (whole and outlook.new_combination)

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

    def steered(self, terms: Array, place: Place) -> float:
        """What the recipe and the feedforward add to a reading, up to a constant."""
        learned = dict(zip(self._columns, self.mixture.coefficients[len(terms) :], strict=False))
        total = float(self.slopes.dot(terms))
        for effect in self.effects:
            if isinstance(effect, Feedforward):
                given = effect.regressors(place).items()
                total += effect.known(place) + sum(learned.get(n, 0.0) * x for n, x in given)
        return float(total)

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
        key = self._bank, self.mixture, place[:4], place.feedforward.tobytes(), vars(place)
        if self._next is not None and self._next.key == key:
            return self._next
        values: dict[str, float] = {}
        columns, priors, known = list(self._columns), [], 0.0
        for effect in self.effects:
            known += effect.known(place)
            latent = dict.fromkeys(effect.latent(place), 0.0)
            for name, value in (effect.regressors(place) | latent).items():
                values[name] = value
                if (value or name in latent) and name not in columns:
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
        usual = informed and abs(z) < CALM and not (shifted or jumped or coming.priors)
        self._settle(prediction.variance if usual else math.inf)

    # Across restarts.

    def save(self) -> dict[str, Any]:
        return super().save() | {
            "columns": list(self._columns),
            "effects": {effect.name: effect.save() for effect in self.effects if effect.name},
            "origin": list(self._origin),
            "previous": list(self.previous[:4]),
            "last_z": self._last_z,
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        for effect in self.effects:
            if effect.name in state["effects"]:
                effect.restore(state["effects"][effect.name])
        self._columns, self._origin = list(state["columns"]), list(state["origin"])
        self.previous = Place._make([*state["previous"], np.zeros(0)])
        self._last_z = float(state["last_z"])
