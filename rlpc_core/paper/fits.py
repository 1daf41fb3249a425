"""Least squares (2.2) for a user's own model, linear in its parameters or not."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from itertools import combinations_with_replacement
from typing import TypeAlias

import numpy as np

from rlpc_core.errors import SignalError
from rlpc_core.estimation.least_squares import VAGUE, LeastSquares
from rlpc_core.paper.past import Past, Values
from rlpc_core.runs import Forecast
from rlpc_core.signals import Array, named_array

Features: TypeAlias = Callable[[Values, Past], Values]
"""Ψ of Assumption 2.1: from the inputs and the past to named terms. Each output gets them all."""
Function: TypeAlias = Callable[[Values, Past, Values], Values]
"""f̂ of Algorithm 1: from the inputs, the past and named parameters to the outputs."""


def linear(inputs: Values, past: Past) -> Values:
    """The features of (3.1): a constant, the inputs and the period."""
    return {"(constant)": 1.0, **inputs, "(period)": past.period}


def quadratic(inputs: Values, past: Past) -> Values:
    """The features of (4.1): the linear ones, and each product of two inputs."""
    pairs = combinations_with_replacement(inputs, 2)
    return {**linear(inputs, past), **{f"{a}*{b}": inputs[a] * inputs[b] for a, b in pairs}}


class Fit(ABC):
    """One data set, and the parameters that suit it best."""

    def __init__(self, outputs: tuple[str, ...], unknowns: tuple[str, ...]) -> None:
        self.outputs, self.unknowns = outputs, unknowns
        self.readings = np.zeros(len(outputs))
        self.squares = np.zeros(len(outputs))
        """Each output's sum of squared residuals."""

    @property
    def noise(self) -> Array:
        """Each output's residual standard deviation, NaN until there are readings to spare."""
        spare = self.readings - len(self.unknowns)
        return np.sqrt(self.squares / np.where(spare > 0, spare, np.nan))

    @abstractmethod
    def parameters(self) -> dict[str, float]:
        """Θ, by name."""

    @abstractmethod
    def mean(self, inputs: Values, past: Past) -> Array:
        """The outputs that the model expects."""

    def forecast(self, inputs: Values, past: Past) -> Forecast:
        """`mean`, and how far a reading may be from it."""
        return Forecast(self.mean(inputs, past), self.noise)

    @abstractmethod
    def add(self, inputs: Values, past: Past, outputs: Array) -> None:
        """Fit again with one more run. An output that was not measured is NaN."""


class LinearFit(Fit):
    """y = ΘΨ + e, by recursive least squares."""

    def __init__(self, outputs: tuple[str, ...], features: Features, sample: Values) -> None:
        if not isinstance(sample, Mapping) or not sample:
            raise SignalError("features must return its terms by name, as in {'constant': 1.0}")
        super().__init__(outputs, tuple(sample))
        self._features = features
        self._estimators = [LeastSquares(np.zeros(len(sample))) for _ in outputs]
        self._unseen = list(range(len(sample)))

    def _terms(self, inputs: Values, past: Past) -> Array:
        return named_array("feature", self.unknowns, self._features(inputs, past), required=True)

    def parameters(self) -> dict[str, float]:
        return {
            f"{output}.{feature}": value
            for output, estimator in zip(self.outputs, self._estimators, strict=True)
            for feature, value in zip(self.unknowns, estimator.coefficients.tolist(), strict=True)
        }

    def mean(self, inputs: Values, past: Past) -> Array:
        terms = self._terms(inputs, past)
        return np.array([estimator.coefficients.dot(terms) for estimator in self._estimators])

    def forecast(self, inputs: Values, past: Past) -> Forecast:
        row = np.append(self._terms(inputs, past), 0.0)
        errors, leverages = np.array([estimator.check(row) for estimator in self._estimators]).T
        return Forecast(-errors, self.noise * np.sqrt(1 + leverages))

    def add(self, inputs: Values, past: Past, outputs: Array) -> None:
        row = np.append(self._terms(inputs, past), 0.0)
        for index in [i for i in self._unseen if row[i]]:  # a feature's first value gives its units
            self._unseen.remove(index)
            for estimator in self._estimators:
                estimator.assume(index, 0.0, VAGUE / abs(row[index]))
        for i, reading in enumerate(outputs.tolist()):
            if not math.isnan(reading):
                row[-1] = reading
                error, leverage = self._estimators[i].check(row)
                self._estimators[i].update(row)
                self.readings[i] += 1
                self.squares[i] += error**2 / (1 + leverage)


class NonlinearFit(Fit):
    """y = f̂(u, past; Θ) + e. Each fit goes over all the runs again, starting from the last Θ."""

    def __init__(self, outputs: tuple[str, ...], function: Function, guess: Values) -> None:
        super().__init__(outputs, tuple(guess))
        self._function, self._parameters = function, dict(guess)
        self._units = np.array([abs(value) or 1.0 for value in guess.values()])
        self._runs: list[tuple[Values, Past]] = []
        self._readings: list[Array] = []

    def parameters(self) -> dict[str, float]:
        return dict(self._parameters)

    def mean(self, inputs: Values, past: Past) -> Array:
        outputs = self._function(inputs, past, self._parameters)
        return named_array("modelled output", self.outputs, outputs, required=True)

    def add(self, inputs: Values, past: Past, outputs: Array) -> None:
        from scipy.optimize import least_squares

        self.mean(inputs, past)  # raises for a bad function, before anything has changed
        self._runs.append((inputs, past))
        self._readings.append(outputs)
        self.readings += ~np.isnan(outputs)
        if self.readings.sum() <= len(self.unknowns):
            return
        start = np.array(list(self._parameters.values())) / self._units
        # Errors relative to those at the start, so that the solver's tolerances suit any units.
        size = float(np.linalg.norm(self._errors(start))) or 1.0

        def errors(scaled: Array) -> Array:
            # The slight pull keeps parameters that the runs cannot yet tell apart from wandering.
            return np.append(self._errors(scaled) / size, 1e-4 * (scaled - start))

        with np.errstate(all="ignore"):
            best = least_squares(errors, start).x
        self._parameters = self._named(best)
        self.squares = np.square(self._errors(best)).sum(axis=0)

    def _named(self, scaled: Array) -> dict[str, float]:
        return dict(zip(self.unknowns, (scaled * self._units).tolist(), strict=True))

    def _errors(self, scaled: Array) -> Array:
        parameters, readings = self._named(scaled), np.array(self._readings)
        try:
            means = [self._function(*run, parameters) for run in self._runs]
            errors = np.array([[m[name] for name in self.outputs] for m in means], float) - readings
        except (ArithmeticError, TypeError, ValueError):  # outside the function's domain: step back
            return np.full_like(readings, np.inf)
        return np.where(np.isnan(readings), 0.0, errors)
