"""A production tool whose errors are a sum of effects: of products, chambers, wear and chance."""

from collections.abc import Iterator, Mapping
from itertools import cycle
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rlpc_core import Signals
from rlpc_core.signals import Array
from sim_broker.processes.base import Process
from sim_broker.processes.effects import Effect, Mix


class Wafer(NamedTuple):
    """What is known of a run before it starts."""

    context: dict[str, str]
    feedforward: dict[str, float]


class Plant(Process):
    """outputs = targets + gain × (inputs − initial) + carry-over + Σ effects + noise

    Targets, `initial` and the gain are those of the run's context. The description holds nominal
    gains, as a data sheet would. The true gains and all effects are drawn from the seed.
    """

    effects: tuple[Effect, ...]
    noise: Array
    """The standard deviation of each output's own noise."""
    mix: Mapping[str, Mix] = MappingProxyType({})
    """For each context name."""
    gain_spread = 0.2
    """The standard deviation of the logarithm of a true gain over its nominal one."""
    incoming: tuple[float, float] = (0.0, 0.0)
    """The mean and the standard deviation of the feedforward."""
    carry_over = 0.0
    """The share of the feedforward's excess that shows in the outputs."""
    cleaned_after = (40, 80)
    """The fewest and the most of its own runs between two cleans of a `hardware` part."""
    gauge_offset = 0.0
    """How far each further gauge reads from the first, either way, in units of the noise."""
    spell = (20, 60)
    """The fewest and the most runs in a row that one gauge measures."""

    def __init__(self, seed: int = 0) -> None:
        self._forget()
        self._gains: dict[bytes, Array] = {}
        super().__init__(seed)
        streams = np.random.default_rng([seed, *b"plant"])
        self._makes, self._films, self._cleans, spells = streams.spawn(4)
        self._schedule, self._spells = self._contexts(streams), self._gauge_spells(spells)
        self._usual_shape = np.diag(self.noise)
        self._advance()
        self._sigma = np.sqrt(self._unforeseen())
        self.floor = float(self.signals.weights @ self._sigma**2)

    # The structure, which a filter may know.

    def shape(self, effect: Effect) -> Array:
        """Outputs × modes."""
        return self._usual_shape if effect.shape is None else effect.shape

    def own(self, wafer: Wafer) -> Signals:
        """The signals of a wafer's context."""
        return self.signals.at(self.signals.context_key(wafer.context))

    def expected(self, wafer: Wafer, inputs: Array, disturbance: Array) -> Array:
        """The outputs without their noise, where the effects add up to `disturbance`."""
        own = self.own(wafer)
        excess = sum(value - self.incoming[0] for value in wafer.feedforward.values())
        moved = self._gain(own) @ (inputs - own.initial)
        return own.targets + moved + self.carry_over * excess + disturbance

    def implied(self, wafer: Wafer, inputs: Array, outputs: Array) -> tuple[Array, Array]:
        """The disturbance that explains these outputs, and the outputs' slopes against it."""
        calm = self.expected(wafer, inputs, np.zeros_like(outputs))
        return outputs - calm, np.ones_like(outputs)

    # The simulation.

    def upcoming(self) -> Wafer:
        return self._wafer

    def gauge(self) -> tuple[str | None, Array]:
        return self._gauge

    def due(self) -> list[dict[str, str]]:
        return [{name: value} for (name, value), left in self._runs_left.items() if left <= 0]

    def new_path(self) -> None:
        super().new_path()
        self.maintain({})

    def maintain(self, part: Mapping[str, str]) -> None:
        for (effect, values), level in self._levels.items():
            if effect.renewed_by(values, part):
                level[:] = effect.spread * self._random.standard_normal(len(level))
        for name, value in list(self._runs_left):
            if not part or part.get(name) == value:
                del self._runs_left[name, value]

    def response(self, inputs: Array) -> Array:
        """The next run's outputs but for its fresh draws."""
        return self.expected(self._wafer, inputs, self._disturbance())

    def disturbances(self, random: Generator) -> Iterator[Array]:
        while True:
            for effect, values in self._acting:
                level = self._levels[effect, values]
                level += effect.wander * random.standard_normal(len(level))
            disturbance = self._disturbance()
            for key in self._acting:
                self._levels[key] = key[0].memory * self._levels[key] + self._slopes[key]
            yield disturbance

    def step(self, inputs: Array) -> Array:
        outputs = self.expected(self._wafer, inputs, super().disturb(self._wafer.context))
        outputs += self.noise * self._random.standard_normal(len(outputs))
        for name in self.hardware:
            life = int(self._cleans.integers(*self.cleaned_after, endpoint=True))
            part = name, self._wafer.context[name]
            self._runs_left[part] = self._runs_left.get(part, life) - 1
        self._advance()
        return outputs

    def output_noise(self) -> dict[str, float]:
        return dict(zip(self.signals.output_names, self._sigma.tolist(), strict=True))

    def disturbance_unit(self) -> Array:
        own = self.own(self._wafer)
        return self.noise / self.implied(self._wafer, own.initial, own.targets)[1]

    def disturb(self, context: Mapping[str, str]) -> Array:
        self._meet(context)
        return super().disturb(context)

    def _forget(self) -> None:
        self._levels: dict[tuple[Effect, tuple[str, ...]], Array] = {}
        self._slopes: dict[tuple[Effect, tuple[str, ...]], Array] = {}
        self._runs_left: dict[tuple[str, str], int] = {}

    def _advance(self) -> None:
        """Draw the next wafer."""
        context = next(self._schedule)
        films = {name: self._incoming(context, self._films) for name in self.feedforward}
        self._wafer, self._gauge = Wafer(context, films), next(self._spells)
        self._meet(context)
        self._gain(self.own(self._wafer))

    def _meet(self, context: Mapping[str, str]) -> None:
        """Find the effects that act on a run of this context, and draw those that are new."""
        self._acting = [(effect, effect.values(context)) for effect in self.effects]
        for effect, values in self._acting:
            if (effect, values) not in self._levels:
                level, slope = self._random.standard_normal((2, self.shape(effect).shape[1]))
                self._levels[effect, values] = effect.spread * level
                self._slopes[effect, values] = effect.wear + effect.wear_spread * slope

    def _contexts(self, random: Generator) -> Iterator[dict[str, str]]:
        orders = {name: self.mix[name].sequence(random.spawn(1)[0]) for name in self.context}
        while True:
            yield {name: next(values) for name, values in orders.items()}

    def _incoming(self, context: Mapping[str, str], random: Generator) -> float:
        return float(random.normal(*self.incoming))

    def _disturbance(self) -> Array:
        return np.asarray(sum(self.shape(key[0]) @ self._levels[key] for key in self._acting))

    def _gain(self, own: Signals) -> Array:
        given = own.own_gain or self.controller.get("gain")
        nominal = own.slope_matrix(given, own.input_names)
        if (key := nominal.tobytes()) not in self._gains:
            self._gains[key] = self._true_gain(nominal, self._makes)
        return self._gains[key]

    def _true_gain(self, nominal: Array, random: Generator) -> Array:
        errors: Array = np.exp(self.gain_spread * random.standard_normal(nominal.shape[1]))
        return nominal * errors

    def _gauge_spells(self, random: Generator) -> Iterator[tuple[str | None, Array]]:
        """The gauges take turns, the reference first."""
        sides = [0, *random.choice((-1, 1), len(self.gauges[1:]))]
        for name, side in cycle(zip(self.gauges or (None,), sides, strict=True)):
            offset = side * self.gauge_offset * self.noise
            yield from [(name, offset)] * random.integers(*self.spell, endpoint=True)

    def _unforeseen(self) -> Array:
        """The variance of a run's fresh draws, for the first wafer's product."""
        own = self.own(self._wafer)
        fresh = sum(np.square(e.wander * self.shape(e)).sum(1) for e in self.effects)
        slopes = self.implied(self._wafer, own.initial, own.targets)[1]
        return np.asarray(self.noise**2 + fresh * slopes**2)


class RatePlant(Plant):
    """amount = rate × time × exp(gain × (inputs − initial) ÷ target + Σ effects)

    The output is that amount or, with `removes_from`, what it leaves of the incoming film.
    """

    rate: float
    """The nominal amount in one unit of time."""

    def expected(self, wafer: Wafer, inputs: Array, disturbance: Array) -> Array:
        own, (time, base, sign) = self.own(wafer), self._terms(wafer, inputs)
        moved = self._gain(own) @ (inputs - own.initial) / self.signals.targets
        return np.asarray(base + sign * self.rate * time * np.exp(moved + disturbance))

    def implied(self, wafer: Wafer, inputs: Array, outputs: Array) -> tuple[Array, Array]:
        base = self._terms(wafer, inputs)[1]
        calm = self.expected(wafer, inputs, np.zeros_like(outputs))
        return np.log((outputs - base) / (calm - base)), outputs - base

    def _terms(self, wafer: Wafer, inputs: Array) -> tuple[float, float, int]:
        rate = self.outputs[0].rate
        assert rate
        base = wafer.feedforward[rate.base] if rate.base else 0.0
        time = inputs[self.signals.input_names.index(rate.time)]
        return time, base, -1 if rate.removes_from else 1
