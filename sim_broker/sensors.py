"""A tool's own sensors, which any simulated process can be given.

The tool's disturbance d is split into k causes that the sensors see, and a rest that they do not.
With shares p₁ … pₖ₊₁ that add up to 1, and the disturbances d′ⱼ of k + 1 twins of the process,

    zⱼ = √pⱼ d′ⱼ        causeⱼ = zⱼ + pⱼ (d − Σ z)

The causes add up to d, and are uncorrelated. Each drifts, wanders and is renewed as d is, with the
share pⱼ of its variance. So the process's own draws stay as they are.
"""

from collections.abc import Mapping
from typing import Annotated, TypeAlias

import numpy as np
from pydantic import Field

from edge_ctrl.config.section import Number, Positive, Section
from rlpc_core.signals import Array
from sim_broker.processes import Process

Sensed: TypeAlias = Mapping[str, float | list[float]]
"""As in a `trace` message: by sensor, a summary number or a list of samples."""

_Several = Annotated[int, Field(ge=0, le=1000)]
_Size = Annotated[Number, Field(ge=0, le=1e6)]

READBACK_NOISE = 1e-4
"""Of an input's range."""
RIPPLE, SETTLING = 3.0, 0.1
"""Samples scatter by so many σ about the run's level, and settle in this share of the run."""


class SensorOptions(Section):
    """Which sensors a tool has. Sizes are in σ of the process's noise."""

    useful: _Several = 6
    """Each reads a mixture of the causes."""
    causes: Annotated[int, Field(ge=1, le=20)] = 3
    """For each output."""
    share: Annotated[Number, Field(ge=0, le=1)] = 0.8
    """The share of the disturbance's variance that lies in those causes."""
    noise: Annotated[Positive, Field(le=1e6)] = 0.2
    """A useful sensor's own."""
    follow_recipe: _Size = 0
    """How far a useful sensor typically moves when the recipe moves an output by 1σ."""
    follow_context: _Size = 0
    """How far it typically differs between products, layers or chambers."""
    copies: _Several = 2
    """Each repeats a useful sensor exactly, in other units."""
    readbacks: bool = True
    """Whether each input has a sensor that reads it back."""
    counters: _Several = 1
    """Each counts a consumable's use, and falls at maintenance."""
    constant: _Several = 1
    irrelevant: _Several = 4
    """Each reads pure noise."""
    samples: Annotated[int, Field(ge=0, le=100_000)] = 0
    """So many raw samples of each sensor are sent for a run. With 0, one number is."""

    def kinds(self, process: Process) -> dict[str, list[str]]:
        """The sensors' names, by kind."""

        def numbered(stem: str, count: int) -> list[str]:
            return [f"{stem}_{number + 1}" for number in range(count)]

        return {
            "useful": numbered("useful", self.useful),
            "copy": numbered("copy", self.copies if self.useful else 0),
            "readback": [f"readback_{i.name}" for i in process.inputs if self.readbacks],
            "counter": numbered("counter", self.counters),
            "constant": numbered("constant", self.constant),
            "irrelevant": numbered("irrelevant", self.irrelevant),
        }

    def names(self, process: Process) -> list[str]:
        return [name for names in self.kinds(process).values() for name in names]


class Causes:
    """The parts of a process's disturbance that sensors can see."""

    def __init__(
        self, process: Process, count: int, share: float, random: np.random.Generator
    ) -> None:
        self._process = process
        self._shares = np.array([*[share / count] * count, 1 - share])[:, None]
        self._twins = [process.twin(stream) for stream in random.spawn(count + 1)]
        self._unit = process.disturbance_unit()

    def maintain(self, part: Mapping[str, str]) -> None:
        for twin in self._twins:
            twin.maintain(part)

    def of_last_run(self, context: Mapping[str, str]) -> Array:
        """Causes × outputs, in σ. Call it once after each run, with that run's context."""
        draws = np.sqrt(self._shares) * [twin.disturb(context) for twin in self._twins]
        causes = draws + self._shares * (self._process.disturbance - draws.sum(0))
        return np.asarray(causes[:-1] / self._unit)


class Sensors:
    """Call `read` once after each run of the process, and `maintain` whenever it is maintained."""

    def __init__(self, process: Process, options: SensorOptions, seed: int = 0) -> None:
        self._options, self._signals, self._seed = options, process.signals, seed
        self._kinds, self.names = options.kinds(process), options.names(process)
        # One stream for each purpose, so that further sensors leave the useful ones' draws alone.
        streams = np.random.default_rng([seed, *b"sensors"]).spawn(6)
        causes, design, units, self._useful, self._others, self._ripple = streams
        self._causes = Causes(process, options.causes, options.share, causes)
        self._noise = process.signals.output_array(process.output_noise())
        outputs = len(process.outputs)
        self._loadings = _mixtures(options.useful, options.causes * outputs, design)
        self._slopes = options.follow_recipe * design.standard_normal((options.useful, outputs))
        self._copied = np.arange(len(self._kinds["copy"])) % max(options.useful, 1)
        self._read_back = slice(None if options.readbacks else 0)

        sizes, zeros = units.uniform((-2, 20), (2, 200), (len(self.names), 2)).T
        natural = self._by_kind(readback=1, counter=1) > 0
        self._unit = np.where(natural, 1, 10**sizes)
        self._zero = np.where(natural, 0, zeros * self._unit)
        self._use = units.uniform(0.5, 5, options.counters)
        noise, readback = options.noise, READBACK_NOISE * process.signals.span[self._read_back]
        self._own = self._by_kind(useful=noise, copy=noise, readback=readback, irrelevant=1)
        sigma = np.where(self._own > 0, self._own, 1) * self._unit
        self.sigma = dict(zip(self.names, sigma.tolist(), strict=True))
        """Each one's own noise, in its units. For one that has none, it is one unit."""

    def maintain(self, part: Mapping[str, str]) -> None:
        self._causes.maintain(part)

    def read(
        self, context: Mapping[str, str], period: int, inputs: Array, moved: Array
    ) -> dict[str, float]:
        """Each sensor's level in the last run, whose `inputs` had `moved` the outputs so far."""
        options, causes = self._options, self._by_output(self._causes.of_last_run(context))
        useful = self._loadings @ causes.ravel() + self._offsets(context)
        useful += self._slopes @ self._by_output(moved / self._noise)
        useful += options.noise * self._useful.standard_normal(options.useful)
        readbacks = self._others.normal(inputs, READBACK_NOISE * self._signals.span)
        levels = self._by_kind(
            useful=useful,
            copy=useful[self._copied],
            readback=readbacks[self._read_back],
            counter=period * self._use,
            irrelevant=self._others.standard_normal(options.irrelevant),
        )
        return dict(zip(self.names, (self._zero + self._unit * levels).tolist(), strict=True))

    def sampled(self, levels: Mapping[str, float], still: set[str]) -> Sensed:
        """What the tool sends. Samples have the level as their mean, and `still` ones no ripple."""
        if not (count := self._options.samples):
            return levels
        shapes = self._ripple.standard_normal((len(self.names), count))
        shapes -= RIPPLE * np.exp(-np.arange(count) / (SETTLING * count))
        shapes -= shapes.mean(1, keepdims=True)
        ripples = dict(
            zip(self.names, (RIPPLE * self._own * self._unit)[:, None] * shapes, strict=True)
        )
        return {
            name: (level + ripples[name] * (name not in still)).tolist()
            for name, level in levels.items()
        }

    def _by_kind(self, **values: float | Array) -> Array:
        """One number for each sensor. The kinds that are left out get 0."""
        kinds = self._kinds.items()
        return np.concatenate([np.zeros(len(names)) + values.get(k, 0) for k, names in kinds])

    def _by_output(self, values: Array) -> Array:
        """Sensors do not tell the sites of an output apart."""
        return np.array([values[..., at].mean(-1) for at in self._signals.positions.values()])

    def _offsets(self, context: Mapping[str, str]) -> Array:
        offsets = np.zeros(self._options.useful)
        for pair in context.items() if self._options.follow_context else ():
            random = np.random.default_rng([self._seed, *repr(pair).encode()])
            offsets += self._options.follow_context * random.standard_normal(len(offsets))
        return offsets


def _mixtures(sensors: int, causes: int, random: np.random.Generator) -> Array:
    """Sensors × causes, with rows of length 1, and as far from collinear as their number allows."""
    left, _, right = np.linalg.svd(random.standard_normal((sensors, causes)), full_matrices=False)
    mixtures = left @ right
    return np.asarray(mixtures / np.linalg.norm(mixtures, axis=1, keepdims=True))
