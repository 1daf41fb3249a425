"""The model of a whole tool: one response, and for each output its effects and its disturbance."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypedDict

import numpy as np

from rlpc_core.process.burn_in import BurnIn, Reading
from rlpc_core.process.contexts import ContextOffsets
from rlpc_core.process.disturbances import Family
from rlpc_core.process.effect import Effect
from rlpc_core.process.feedforward import Feedforward
from rlpc_core.process.maintenance import Maintenance
from rlpc_core.process.output import Memory, OutputModel, OutputState
from rlpc_core.process.responses import make_response
from rlpc_core.runs import Estimate, Forecast, Place
from rlpc_core.settings import Settings, slope_table
from rlpc_core.signals import Array, Signals


class Structure(NamedTuple):
    """What a controller assumes of its tool, beyond what the signals say."""

    disturbances: Family
    ageing: type[Effect]
    memory: Memory
    response: str | Callable[..., Any] = "linear"
    least_outlier: float = 0.0
    """In the burn-in, an error of fewer standard deviations may be a real jump, and is kept."""


def described_effects(signals: Signals, settings: Settings, output: str) -> Iterator[Effect]:
    """The effects that a tool's description calls for. A new kind of effect is named here."""
    if signals.context:
        yield ContextOffsets()
    if signals.feedforward:
        yield Feedforward(signals.feedforward, (settings.feedforward_gain or {}).get(output, {}))


class ProcessState(TypedDict):
    """A `ProcessModel`, as JSON data."""

    origin: list[float]
    sizes: list[float]
    outputs: list[OutputState]
    burn_ins: list[list[Any] | None]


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
        self.outputs = [self._blank(name) for name in self.signals.output_names]
        self._burn_ins = [
            BurnIn(sizes, self._structure.least_outlier, over=over) for _ in self.outputs
        ]

    def _blank(self, output: str) -> OutputModel:
        disturbances, ageing, memory, *_ = self._structure
        described = described_effects(self.signals, self.settings, output)
        return OutputModel(disturbances, [Maintenance(), *described, ageing()], self.sizes, memory)

    def learn(self, output: int, reading: Reading) -> None:
        """Learn one output's reading. If it shows up an early outlier, learn again without that."""
        model, readings = self.outputs[output], [reading]
        if self._burn_ins[output].add(reading):
            former, readings = model.prior, self._burn_ins[output].kept or []
            model = self.outputs[output] = self._blank(self.signals.output_names[output])
            if former.guess is not None:
                model.guess(former.guess)
        for value, terms, place, shifted, weight in readings:
            model.update(value, terms, place, shifted=shifted, weight=weight)

    def forecast(self, inputs: Array, place: Place) -> Forecast:
        """The outputs of a run."""
        terms = self.response.values(inputs)
        means, sds = zip(*[model.forecast(terms, place) for model in self.outputs], strict=True)
        return Forecast(np.array(means), np.array(sds))

    def estimate(self, inputs: Array) -> Estimate:
        """What is known of the tool near a recipe, in an engineer's terms."""
        signals, jacobian = self.signals, self.response.slopes(inputs)
        gain, gain_sd = np.full((2, len(self.outputs), len(inputs)), math.nan)
        drift, noise, notes = {}, {}, []
        feedforward: dict[str, Mapping[str, float]] = {}
        for i, (name, model) in enumerate(zip(signals.output_names, self.outputs, strict=True)):
            if model.prior.has_gain:
                gain[i] = model.slopes @ jacobian
            if not model.knows_noise:
                notes.append(f"There are too few readings of {name} to fit its model yet.")
                continue
            found, noise[name] = model.findings(), math.sqrt(model.mixture.noise)
            sd = np.sqrt(np.abs(((model.slope_covariance() @ jacobian) * jacobian).sum(0)))
            seen = model.prior.has_gain | (sd * signals.probe < model.largest_error)
            gain[i], gain_sd[i] = np.where(seen, [model.slopes @ jacobian, sd], math.nan)
            drift[name] = found.drift
            if signals.feedforward:
                feedforward[name] = found.feedforward
            kind, share = model.family.likeliest(model.mixture.weights)
            notes.append(f"The disturbance of {name} looks most like {kind} ({share:.0%} sure).")
            if not model.prior.has_gain:
                notes.append(f"No input is known to move {name} yet.")
            notes += found.notes
        names = signals.output_names, signals.input_names
        tables = slope_table(gain, *names), slope_table(gain_sd, *names)
        return Estimate(*tables, drift, noise, feedforward, tuple(notes))

    def save(self) -> ProcessState:
        """A copy of all that was learned."""
        return {
            "origin": self.response.origin.tolist(),
            "sizes": self.sizes.tolist(),
            "outputs": [model.save() for model in self.outputs],
            "burn_ins": [burn_in.save() for burn_in in self._burn_ins],
        }

    def restore(self, state: ProcessState) -> None:
        """Take up what `save` gave."""
        origin = np.array(state["origin"], dtype=float).reshape(self.signals.initial.shape)
        self.begin(origin, np.array(state["sizes"], dtype=float))
        for model, saved in zip(self.outputs, state["outputs"], strict=True):
            model.restore(saved)
        for burn_in, kept in zip(self._burn_ins, state["burn_ins"], strict=True):
            burn_in.restore(kept)
