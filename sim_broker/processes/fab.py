"""One deposition chamber, under each of the disturbances that a fab meets."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from itertools import count
from types import MappingProxyType

import numpy as np
from numpy.random import Generator

from rlpc_core import Input, Output
from rlpc_core.signals import Array
from sim_broker.processes.base import Process


class Chamber(Process):
    """thickness = 2500 + gain × (dep_time − 200) + σ × (offset + disturbance).

    A keyword replaces the class's parameter of that name. Sizes are in units of σ.
    """

    inputs = (Input("dep_time", 0, 400, initial=200, explore=2),)
    outputs = (Output("thickness", 2500),)
    path_length = 400
    controller = MappingProxyType({"kind": "adaptive", "gain": {"thickness": {"dep_time": 10.0}}})
    gain = 12.5
    sigma = 2.0
    offset = 3.0
    """How far from the target the initial recipe lands."""
    input_unit, output_unit = 1.0, 1.0
    """Each multiplies all numbers on its side, as a change of units would."""

    def __init__(self, seed: int = 0, **parameters: float) -> None:
        for name, value in parameters.items():
            if not isinstance(getattr(self, name, None), int | float):
                raise ValueError(f"{type(self).__name__} has no parameter {name!r}")
            setattr(self, name, value)
        a, b = self.input_unit, self.output_unit
        self.inputs = (Input("dep_time", 0, 400 * a, initial=200 * a, explore=2 * a),)
        self.outputs = (Output("thickness", 2500 * b),)
        self.gain, self.sigma = self.gain * b / a, self.sigma * b
        self.floor = self.sigma**2 * self.unpredictable()
        super().__init__(seed)

    def unpredictable(self) -> float:
        """The variance of a run's fresh draws, in units of σ²."""
        return 1.0

    @abstractmethod
    def series(self, random: Generator) -> Iterator[float]:
        """The disturbance over one path, in units of σ."""

    def response(self, inputs: Array) -> Array:
        return self.signals.targets + self.gain * (inputs - self.signals.initial)

    def disturbances(self, random: Generator) -> Iterator[Array]:
        for value in self.series(random):
            yield np.array([self.sigma * (self.offset + value)])


class Drift(Chamber):
    """A steady drift under white noise."""

    drift = 0.2

    def series(self, random: Generator) -> Iterator[float]:
        for period in count(1):
            yield self.drift * period + random.standard_normal()


class WhiteNoise(Drift):
    """A stable tool, which any feedback can only make worse."""

    drift = 0.0


class SlowDrift(Drift):
    """A drift so slight that the tool stays in spec while its recipe is held for some time."""

    drift = 0.05


class Arima(Chamber):
    """ARIMA(1,1,1) with drift: (1 − φB)(Δd − drift) = (1 − θB)ε."""

    phi, theta, drift = 0.6, 0.3, 0.0

    def series(self, random: Generator) -> Iterator[float]:
        level = change = shock = 0.0
        while True:
            previous, shock = shock, random.standard_normal()
            change = self.phi * change + shock - self.theta * previous
            level += change + self.drift
            yield level


class Ima(Arima):
    """IMA(1,1), for which an EWMA with λ = 1 − θ is the best controller."""

    phi, theta = 0.0, 0.6


class RandomWalk(Arima):
    """A random walk with drift."""

    phi, theta, drift = 0.0, 0.0, 0.3


class Autoregressive(Chamber):
    """AR(1): the tool strays, and comes back by itself."""

    phi = 0.7

    def series(self, random: Generator) -> Iterator[float]:
        level = 0.0
        while True:
            level = self.phi * level + random.standard_normal()
            yield level


class GammaWear(Chamber):
    """Wear that only grows: mostly by little, now and then by much."""

    shape = 0.36

    def series(self, random: Generator) -> Iterator[float]:
        level = 0.0
        while True:
            level += random.gamma(self.shape) / math.sqrt(self.shape)
            yield level


class Shifts(Chamber):
    """White noise, and at `rate` a lasting shift whose standard deviation is `size`."""

    rate, size = 0.02, 5.0

    def unpredictable(self) -> float:
        return 1 + self.rate * self.size**2

    def series(self, random: Generator) -> Iterator[float]:
        level = 0.0
        while True:
            if random.random() < self.rate:
                level += self.size * random.standard_normal()
            yield level + random.standard_normal()


class Maintenance(Chamber):
    """Each new part starts a little differently, breaks in along a curve, then wears steadily."""

    path_length = 50
    scatter, break_in, settling, drift = 1.5, 8.0, 6.0, 0.15

    def unpredictable(self) -> float:
        return 1 + self.scatter**2 / self.path_length

    def series(self, random: Generator) -> Iterator[float]:
        start = self.scatter * random.standard_normal()
        for period in count(1):
            wear = self.break_in * (1 - math.exp(-period / self.settling)) + self.drift * period
            yield start + wear + random.standard_normal()


class Products(Arima):
    """Products with offsets of their own, on a tool that drifts and wanders. The last is rare."""

    context = ("product",)
    phi, theta, drift = 0.0, 0.8, 0.1
    products, rare, spread = 8, 0.02, 10.0
    lot = 1
    """How many runs of one product come in a row."""

    def __init__(self, seed: int = 0, **parameters: float) -> None:
        super().__init__(seed, **parameters)
        self._schedule = np.random.default_rng([seed, 1])
        self._offsets = self.sigma * self.spread * self._schedule.standard_normal(self.products)
        self._runs = 0
        self._product = self._draw()

    def _draw(self) -> int:
        common = self.products - 1
        rare = self._schedule.random() < self.rare
        return common if rare else int(self._schedule.integers(common))

    def upcoming(self) -> tuple[dict[str, str], dict[str, float]]:
        return {"product": f"P{self._product + 1}"}, {}

    def step(self, inputs: Array) -> Array:
        outputs: Array = super().step(inputs) + self._offsets[self._product]
        self._runs += 1
        if self._runs % self.lot == 0:
            self._product = self._draw()
        return outputs


class FourProducts(Products):
    """Four products, equally common and a few σ apart, under a slow drift and white noise."""

    theta, drift = 1.0, SlowDrift.drift
    products, rare, spread = 4, 0.25, 3.0


class Feedforward(Ima):
    """The incoming film, measured before the run, carries over into the thickness."""

    feedforward = ("incoming",)
    usual, spread, carry_over = 100.0, 4.0, 0.8

    def __init__(self, seed: int = 0, **parameters: float) -> None:
        super().__init__(seed, **parameters)
        self._wafers = np.random.default_rng([seed, 1])
        self._excess = self._draw()

    def _draw(self) -> float:
        return self.sigma * self.spread * self._wafers.standard_normal()

    def upcoming(self) -> tuple[dict[str, str], dict[str, float]]:
        return {}, {"incoming": self.usual + self._excess}

    def step(self, inputs: Array) -> Array:
        outputs = super().step(inputs) + self.carry_over * self._excess
        self._excess = self._draw()
        return outputs
