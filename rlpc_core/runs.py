"""The values that pass into and out of a controller."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from rlpc_core.signals import Array

Status: TypeAlias = Literal["exploring", "learning", "converged", "holding"]


class Place(NamedTuple):
    """Where a run stands in a tool's life, and what was known before it."""

    run: int
    """Counts every run from 0, measured or not, across paths."""
    path: int
    """Rises at each maintenance."""
    period: int
    """The run's number in its path, from 1."""
    context: str
    """Empty for a tool without contexts."""
    feedforward: Array
    """NaN where not given. A controller's own methods get it complete, and centred on the
    first values seen."""

    def save(self) -> list[Any]:
        """As JSON data. The feedforward must be complete."""
        return [*self[:4], self.feedforward.tolist()]

    @classmethod
    def load(cls, state: list[Any]) -> "Place":
        """The place that `save` was called on."""
        return cls._make([*state[:4], np.array(state[4], dtype=float)])


class Run(NamedTuple):
    """A measured run. An output that was not measured, or was set aside, is NaN."""

    place: Place
    inputs: Array
    outputs: Array


class Request(NamedTuple):
    """What a recipe is wanted for. `low` and `high` join the range and `max_step`."""

    place: Place
    targets: Array
    last: Array
    """The inputs of the context's last run."""
    low: Array
    high: Array


class Proposal(NamedTuple):
    """A controller's choice, before rounding and the final check of the limits."""

    inputs: Array
    status: Status
    gain: Array | None = None
    """Outputs × inputs, near this recipe. With it, fine inputs make up for rounding coarse ones."""


class Forecast(NamedTuple):
    """The next reading: 95% of them lie within 1.96 `sd` of `mean`. NaN where unknown."""

    mean: Array
    sd: Array


class Alarm(NamedTuple):
    """Something that a person should look at."""

    type: str
    detail: str


class Review(NamedTuple):
    """What a controller made of a measured run."""

    forecast: Forecast
    """What it expected, before it saw the outputs."""
    alarms: tuple[Alarm, ...] = ()
    fallback: Array | None = None
    """Set when the supervisor has found a fault: the proven recipe, to be held."""


@dataclass(slots=True)
class Recipe:
    """A safe recipe, and what is expected of it."""

    inputs: dict[str, float]
    predicted: dict[str, float | None]
    interval: dict[str, tuple[float, float] | None]
    """Where 95% of readings should fall."""
    status: Status
    limited: list[str]
    """The inputs that the range or `max_step` held back."""
    bounded: str | None = None
    """Why the supervisor kept the recipe from what the controller wanted, if it did."""


@dataclass
class Estimate:
    """What a controller believes now, for people. Names that it knows nothing of are absent."""

    gain: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """Output → input → slope at the given recipe."""
    gain_sd: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """The standard error of each slope, where it was learned."""
    drift: Mapping[str, float] = field(default_factory=dict)
    """Each output's change from one run to the next under a fixed recipe."""
    noise: Mapping[str, float] = field(default_factory=dict)
    """The standard deviation of what no controller could predict."""
    feedforward: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """Output → feedforward → coefficient."""
    notes: tuple[str, ...] = ()
    """Anything else, in an engineer's sentences."""
