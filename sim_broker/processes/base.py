"""What every simulated process has in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from copy import copy
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from rlpc_core import Constraint, Input, Output, Signals
from rlpc_core.patterns import Override
from rlpc_core.signals import Array


class Process(ABC):
    """Outputs = response(inputs) + disturbance.

    The disturbance depends on the seed alone, so all controllers meet the same random draws.
    """

    inputs: tuple[Input, ...]
    outputs: tuple[Output, ...]
    context: tuple[str, ...] = ()
    feedforward: tuple[str, ...] = ()
    hardware: tuple[str, ...] = ()
    by_context: Mapping[str, Override] = MappingProxyType({})
    reference_gauge: str | None = None
    constraints: tuple[Constraint, ...] = ()
    gauges: tuple[str, ...] = ()
    """The names of the gauges that measure it, if there are several."""
    metrology: Mapping[str, float] = MappingProxyType({})
    """How it is measured unless a scenario says otherwise, in the fields of `Gauge`."""
    sensors: Mapping[str, Any] | None = None
    """Its sensors unless a scenario says otherwise, in the fields of `SensorOptions`."""
    sampling = 0.0
    """The share of runs that its configuration lets the controller ask for; 0 for no `sampling`."""
    path_length: int
    """Runs between two maintenances."""
    floor: float
    """The MSE of a controller that knows everything but the next draw."""
    controller: Mapping[str, Any]
    """The controller that suits it, as in the configuration. It holds no true parameter."""
    disturbance: Array
    """That of the last run."""

    def __init__(self, seed: int = 0) -> None:
        self.signals = Signals(
            self.inputs,
            self.outputs,
            context=self.context,
            feedforward=self.feedforward,
            hardware=self.hardware,
            by_context=self.by_context,
            reference_gauge=self.reference_gauge,
            constraints=self.constraints,
            sensors=() if self.sensors is None else "auto",
        )
        self._random = np.random.default_rng(seed)
        self.new_path()

    @abstractmethod
    def response(self, inputs: Array) -> Array:
        """The outputs of an undisturbed tool, in the next run."""

    @abstractmethod
    def disturbances(self, random: np.random.Generator) -> Iterator[Array]:
        """The disturbance at periods 1, 2, … of one path, without end."""

    def output_noise(self) -> dict[str, float]:
        """σ by output or site: the standard deviation of what no controller can foresee."""
        names = self.signals.output_names
        noise = getattr(self, "noise", [math.sqrt(self.floor)] * len(names))
        return dict(zip(names, map(float, noise), strict=True))

    def disturbance_unit(self) -> Array:
        """The disturbance that moves each output by σ of its noise."""
        return self.signals.output_array(self.output_noise())

    def twin(self, random: np.random.Generator) -> Self:
        """The same tool with draws of its own. It serves only to `disturb` and to `maintain`."""
        twin = copy(self)
        twin._random = random
        twin._forget()
        twin.new_path()
        return twin

    def _forget(self) -> None:  # noqa: B027
        """Let go of what `disturbances` keeps from one path to the next."""

    def disturb(self, context: Mapping[str, str]) -> Array:
        """Draw the disturbance of a run of this context."""
        self.disturbance = next(self._path)
        return self.disturbance

    def new_path(self) -> None:
        """Maintenance: the tool is as new."""
        self._path = self.disturbances(self._random)

    def maintain(self, part: Mapping[str, str]) -> None:
        """Maintenance of one part of the `hardware` or, if `part` is empty, of the whole tool."""
        self.new_path()

    def due(self) -> list[dict[str, str]]:
        """The parts, such as {"chamber": "A"}, that are to be maintained before the next run."""
        return []

    def gauge(self) -> tuple[str | None, Array]:
        """The gauge that would measure the next run, and what it adds to the true outputs."""
        return None, np.zeros(len(self.signals.outputs))

    def upcoming(self) -> tuple[dict[str, str], dict[str, float]]:
        """The context and the feedforward of the next run. Asking changes nothing."""
        return {}, {}

    def step(self, inputs: Array) -> Array:
        """One run, in arrays."""
        return self.response(inputs) + self.disturb({})

    def run(self, inputs: Mapping[str, float]) -> dict[str, Any]:
        """One run, by name. An output with `sites` gives a list."""
        outputs = self.step(self.signals.input_array(inputs))
        return self.signals.by_output(outputs.tolist())
