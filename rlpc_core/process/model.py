"""The model of a whole tool: one response, and for each output its effects and its disturbance."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple, TypedDict

import numpy as np

from rlpc_core.description import Output
from rlpc_core.process.burn_in import BurnIn
from rlpc_core.process.channel import Blueprint, Channel
from rlpc_core.process.disturbances import Family, with_parts
from rlpc_core.process.effect import Effect
from rlpc_core.process.factors import described_factors
from rlpc_core.process.feedforward import Feedforward
from rlpc_core.process.fit import Memory
from rlpc_core.process.gains import Gains
from rlpc_core.process.gauges import GaugedOffsets
from rlpc_core.process.hardware import Hardware
from rlpc_core.process.links import Direct, RateTimesTime
from rlpc_core.process.maintenance import Maintenance
from rlpc_core.process.offsets import Offsets
from rlpc_core.process.output import OutputModel
from rlpc_core.process.responses import make_response
from rlpc_core.process.sensed import Sensed
from rlpc_core.process.sites import SitesChannel
from rlpc_core.runs import Forecast, Place
from rlpc_core.settings import Settings, SiteSlopes
from rlpc_core.signals import Array, Mask, Signals

SHAPES_ROUTINE = 7
"""A profile's shapes are fitted anew only after so many routine readings, which saves a tenth of a
step. Their filters still follow every reading."""


class Structure(NamedTuple):
    """What a controller assumes of its tool, beyond what the signals say."""

    disturbances: Family
    ageing: type[Effect]
    memory: Memory
    response: str | Callable[..., Any] = "linear"
    least_outlier: float = 0.0
    """In the burn-in, an error of fewer standard deviations may be a real jump, and is kept."""
    gain: SiteSlopes | None = None
    """A rough guess."""
    shapes: Family | None = None
    """The disturbances of a profile's shapes, if they are fewer than those of its mean."""


def described_effects(
    signals: Signals, family: Family, given: Mapping[str, float]
) -> Iterator[Effect]:
    """The effects that a tool's description calls for. A new kind of effect is named here.

    `given` has the feedforward's coefficients that are not to be learned.
    """
    if signals.hardware:
        yield Hardware(family)
    factors = described_factors(signals)
    if signals.reference_gauge is not None:
        yield GaugedOffsets(factors, signals.reference_gauge)
    elif factors:
        yield Offsets(factors)
    if signals.feedforward:
        yield Feedforward(signals.feedforward, given)


class ProcessState(TypedDict):
    """A `ProcessModel`, or what a like tool can use of one, as JSON data."""

    origin: list[float]
    sizes: list[float]
    channels: list[dict[str, Any]]


class ProcessModel:
    """The outputs share the response's terms, and nothing that is learned."""

    def __init__(self, signals: Signals, settings: Settings, structure: Structure) -> None:
        self.signals, self.settings, self._structure = signals, settings, structure
        response = make_response(structure.response, signals, signals.initial)
        self.begin(signals.initial, response.sizes(signals.probe))

    def begin(self, origin: Array, sizes: Array, *, burned_in: bool = False) -> None:
        """Know nothing. The origin and the sizes belong to the state, so that limits may change."""
        self.response = make_response(self._structure.response, self.signals, origin)
        self.sizes, over = sizes, burned_in or not self.settings.screen
        burn_in = partial(BurnIn, least=self._structure.least_outlier, over=over)
        self.channels = [self._channel(output, burn_in) for output in self.signals.declared]
        self.simple = all(each.plain and not each.output.sites for each in self.channels)
        """Whether each output is one model of the response's terms, with nothing between."""
        self.linear = all(channel.link.linear for channel in self.channels)
        """Whether every output is linear in the response's terms."""

    def _channel(self, output: Output, burn_in: Callable[..., BurnIn]) -> Channel:
        signals, structure, link = self.signals, self._structure, Direct()
        given = dict((self.settings.feedforward_gain or {}).get(output.name, {}))
        if output.rate:
            link = RateTimesTime(signals, output, self.response.origin, given)
            given = dict.fromkeys([*given, output.rate.base or ""], 0.0)
        gains = Gains(
            signals, output.name, (structure.gain or {}).get(output.name), len(self.sizes)
        )
        at, number = signals.positions[output.name], [*signals.positions].index(output.name)
        model = partial(_model, signals, structure, given, number)
        blueprint = Blueprint(output, at, self.response, self.sizes, link, gains, model, burn_in)
        return SitesChannel(blueprint) if (output.sites or 1) > 1 else Channel(blueprint)

    @property
    def outputs(self) -> list[OutputModel]:
        """The model of each declared output. With `sites`, it is that of their mean."""
        return [channel.models[0] for channel in self.channels]

    def by_site(self, marks: Mask) -> Mask:
        """A mark for each declared output, as one for each position."""
        return marks if self.simple else marks.repeat(self.signals.site_counts)

    def forecast(self, inputs: Array, place: Place) -> Forecast:
        """The outputs of a run."""
        if self.simple:  # the same, in half the time
            terms = self.response.values(inputs)
            return Forecast(*np.array([model.forecast(terms, place) for model in self.outputs]).T)
        means, sds, _ = np.hstack([channel.forecast(inputs, place) for channel in self.channels])
        return Forecast(means, sds)

    def knowledge(self) -> ProcessState:
        """The gains and the products' effects, for a like tool."""
        return self._with([channel.knowledge() for channel in self.channels])

    def start_from(self, knowledge: ProcessState) -> None:
        """Know nothing but a like tool's `knowledge`."""
        for channel, known in self._begun(knowledge):
            channel.start_from(known)

    def save(self) -> ProcessState:
        """A copy of all that was learned."""
        return self._with([channel.save() for channel in self.channels])

    def restore(self, state: ProcessState) -> None:
        """Take up what `save` gave. A gain that has been configured since then replaces the old."""
        for channel, saved in self._begun(state):
            channel.restore(saved)
            channel.heed_guess()

    def _with(self, channels: list[dict[str, Any]]) -> ProcessState:
        origin, sizes = self.response.origin.tolist(), self.sizes.tolist()
        return {"origin": origin, "sizes": sizes, "channels": channels}

    def _begun(self, state: ProcessState) -> Iterator[tuple[Channel, dict[str, Any]]]:
        origin = np.array(state["origin"], dtype=float).reshape(self.signals.initial.shape)
        self.begin(origin, np.array(state["sizes"], dtype=float))
        return zip(self.channels, state["channels"], strict=True)


def _model(
    signals: Signals,
    structure: Structure,
    given: Mapping[str, float],
    output: int,
    sizes: Array,
    first: bool,
) -> OutputModel:
    """A given feedforward and the sensors move all sites alike, so only the first mode has them."""
    family = structure.disturbances if first else structure.shapes or structure.disturbances
    family = with_parts(family) if signals.hardware else family
    described = described_effects(signals, family, given if first else dict.fromkeys(given, 0.0))
    sensed = [Sensed(output)] if first and signals.sensors else []
    effects = [Maintenance(), *described, *sensed, structure.ageing()]
    memory = structure.memory if first else structure.memory._replace(routine=SHAPES_ROUTINE)
    return OutputModel(family, effects, sizes, memory)
