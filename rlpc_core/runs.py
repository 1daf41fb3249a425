"""The values that pass into and out of a controller."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np

from rlpc_core.parts import Part
from rlpc_core.signals import Array

Status: TypeAlias = Literal["exploring", "learning", "converged", "holding"]


class _PlaceTuple(NamedTuple):
    run: int
    """Counts every run from 0, measured or not, across paths."""
    path: int
    """Rises at each maintenance of the whole tool."""
    period: int
    """The run's number in its path, from 1."""
    context: str
    """Empty for a tool without contexts."""
    feedforward: Array
    """NaN where not given. A controller's own methods get it complete, and centred on the
    first values seen. Those that a `rate` starts from then follow once more, uncentred."""


class Place(_PlaceTuple):
    """Where a run stands in a tool's life, and what was known before it.

    It unpacks into its first five fields. `parts`, `gauge` and `sensed` go by name alone.
    """

    parts: tuple[Part, ...] = ()
    """For each `hardware` name, the part that the run is made on."""
    gauge: str = ""
    """The gauge that measured it, as `Signals.gauge_key` gives it. A forecast for "" is of the
    wafer itself, on the targets' scale. That is what the reference reads, unless it has jumped."""
    sensed: tuple[float, ...] = ()
    """For each declared output, an index that moves as far as the sensors show its level to have.
    Virtual metrology sets it. Without it, the level is taken to be where the readings left it."""

    def __new__(
        cls,
        run: int,
        path: int,
        period: int,
        context: str,
        feedforward: Array,
        *,
        parts: tuple[Part, ...] = (),
        gauge: str = "",
        sensed: tuple[float, ...] = (),
    ) -> Self:
        place = tuple.__new__(cls, (run, path, period, context, feedforward))
        if parts or gauge:
            place.parts, place.gauge = parts, gauge
        if sensed:
            place.sensed = sensed
        return place

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**(self._asdict() | vars(self) | changes))

    @property
    def epoch(self) -> int:
        """Rises at each maintenance of the tool, or of a part that this run is made on."""
        return self.path + sum(part.path for part in self.parts)

    @property
    def age(self) -> int:
        """The run's number since such a maintenance, from 1: the period that people are told."""
        return min((part.period for part in self.parts), default=self.period)

    def later(self, runs: int) -> "Place":
        """The same run, so many runs later on the same parts."""
        parts = tuple(part._replace(period=max(part.period + runs, 1)) for part in self.parts)
        return self._replace(run=self.run + runs, period=self.period + runs, parts=parts)

    def save(self) -> list[Any]:
        """As JSON data. The feedforward must be complete."""
        more = [[[*part] for part in self.parts], self.gauge] if vars(self) else []
        return [*self[:4], self.feedforward.tolist(), *more, *self.sensed]

    @classmethod
    def load(cls, state: list[Any]) -> "Place":
        """The place that `save` was called on."""
        run, path, period, context, feedforward, *more = state
        parts, gauge, *sensed = more or ((), "")
        known, on = np.array(feedforward, dtype=float), (*map(Part._make, parts),)
        return cls(run, path, period, context, known, parts=on, gauge=gauge, sensed=(*sensed,))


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

    @property
    def settled(self) -> bool:
        """Whether the recipe is to be held for many runs, so that no move penalty applies."""
        return False


class SettledRequest(Request):
    """A request for the recipe that a controller would come to rest at."""

    @property
    def settled(self) -> bool:
        return True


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
    """The inputs that a limit held back, or that had to pass a weaker limit."""
    bounded: str | None = None
    """Why the supervisor kept the recipe from what the controller wanted, if it did."""
    profile: dict[str, list[float | None]] = field(default_factory=dict)
    """What is expected at each site of an output with `sites`. `predicted` has their mean."""


@dataclass
class Estimate:
    """What a controller believes now, for people. Names that it knows nothing of are absent."""

    gain: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """Output → input → slope at the given recipe. A site is an output of its own here."""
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
    effects: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """Output → a cause, such as `product=dram` or `chamber=A drift` → how far it moves that output
    in this run, at this recipe. For an output with `sites`, it is the mean over them."""
    rate: Mapping[str, float] = field(default_factory=dict)
    """Of each output with a `rate`: the amount in this run, over its time."""


class Offset(NamedTuple):
    """How far one product, chamber or gauge moves an output: at the given recipe, and from the
    mean of its kind. A gauge's is counted from the reference.
    """

    size: float
    sd: float


Offsets: TypeAlias = dict[str, dict[str, dict[str, Offset]]]
"""Output → a context's name, or `gauge` → one of its values → that value's offset."""
