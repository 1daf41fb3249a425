"""`pgs`: the paper's Algorithm 2. Policy gradient search on a distribution fitted to past runs."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rlpc_core.controllers import upgrades
from rlpc_core.controllers.learning import LearningController
from rlpc_core.errors import suggest
from rlpc_core.optimisation.gradient import one_sample, search
from rlpc_core.process.ageing import Drift
from rlpc_core.process.burn_in import Reading
from rlpc_core.process.distributions import DISTRIBUTIONS, Distribution, register_distribution
from rlpc_core.process.disturbances import ARIMA_GRID, WANDERING_TOOL
from rlpc_core.process.fit import Memory
from rlpc_core.process.model import Structure
from rlpc_core.process.output import OutputModel
from rlpc_core.process.variance import LAWS, VarianceLaws
from rlpc_core.runs import Estimate, Forecast, Place, Proposal, Request, Run
from rlpc_core.settings import Problem, Settings, range_problems
from rlpc_core.signals import Array, Signals

__all__ = ["Distribution", "PgsController", "register_distribution"]

MEMORY = Memory(coefficients=0.9999, scores=0.9995, large=math.inf)
"""Long, since the history is what tells the gain. A fit that fails is still forgotten at once.
How far large errors count is left to `distribution`."""
JUMP = 7.0
"""A lone error of more standard deviations is a jump of the level, and says nothing of the gain."""
SETTLED = 30
"""So many readings make the status `converged`."""


@dataclass(frozen=True, kw_only=True)
class PgsSettings(Settings):
    """The defaults need no tuning, in any units."""

    gradient: str = "expected"
    """`expected`, or `sample` for the one-sample gradient as printed."""
    step: float | None = None
    """α, for `sample`. By default each iteration removes 2% of the error on average."""
    tolerance: float | None = None
    """η, for `sample`: iteration ends at a shorter step. By default, at a negligible one."""
    variance: str = "auto"
    """`constant`, `growing` (γ²t), `arima` (3.5), or `auto` to let the data choose."""
    distribution: str = "normal"
    """`normal`, `student`, or a name given to `register_distribution`."""

    def problems(self, signals: Signals) -> Iterator[Problem]:
        yield from super().problems(signals)
        for key, known in (
            ("gradient", ("expected", "sample")),
            ("variance", ("auto", *LAWS)),
            ("distribution", tuple(DISTRIBUTIONS)),
        ):
            if (value := getattr(self, key)) not in known:
                yield (key,), f"unknown {key} {value!r}; {suggest(value, known)}"
        for key in ("step", "tolerance"):
            if (value := getattr(self, key)) is not None:
                yield from range_problems(key, value, above=0)
                if self.gradient != "sample":
                    yield (key,), "only gradient: sample uses this; set that, or leave this out"


class PgsController(LearningController):
    """Algorithm 2 of Li, Du and Jiang. It fits p(y; u), their (2.8), around the mean

        y = βu + δ × period + effects + an ARIMA(1,1,1) disturbance

    In expectation the gradient (2.7) is 2βᵀW(mean − y*). The point where it vanishes, or where the
    limits stop the descent, is computed directly, so there is no step size.
    """

    settings_type = PgsSettings
    needs_history = True
    honours = frozenset(("sites", "goal", "move_penalty"))

    def __init__(self, signals: Signals, **settings: Any) -> None:
        super().__init__(signals, **settings)
        self._distribution = DISTRIBUTIONS[self.settings.distribution]
        self._laws = [VarianceLaws(self.settings.variance) for _ in signals.declared]

    def _structure(self) -> Structure:
        return Structure(WANDERING_TOOL, Drift, MEMORY, least_outlier=4 * JUMP)

    def _converged(self) -> bool:
        return max(model.readings for model in self._process.outputs) >= SETTLED

    def _arima(self, output: int) -> tuple[float, float]:
        return ARIMA_GRID[self._process.outputs[output].mixture.weights.argmax()]

    def _gain(self) -> Array:
        return np.vstack([each.slopes * each.has_gain for each in self._process.channels])

    def _learn(self, output: int, run: Run, *, shifted: bool, weight: float = 1.0) -> None:
        channel, place = self._process.channels[output], run.place
        model, terms = channel.lead, channel.terms(run.inputs, place.context)
        reading = Reading(float(run.outputs[channel.at].mean()), terms, place, shifted)
        mean, sd = model.forecast(terms, place)
        z = (reading.value - mean) / sd
        if z == z and place.path == model.previous.path:
            self._laws[output].learn(z * model.usual_sd, place.period, self._arima(output))
        if place.path != model.previous.path or (z == z and _jumped(model, reading, mean, sd)):
            weight = 0.0  # it tells the level, and nothing else
        elif z == z and z:
            weight = max(self._distribution.score(z) / z, 0)
        super()._learn(output, run, shifted=shifted, weight=weight)

    def predict(self, inputs: Array, place: Place) -> Forecast:
        mean, sd = super().predict(inputs, place)
        for i, (channel, laws) in enumerate(zip(self._process.channels, self._laws, strict=True)):
            usual, model = laws.sd(place.period, self._arima(i)), channel.lead
            if place.path == model.previous.path and usual > 0:
                sd[channel.at] *= usual / model.usual_sd
        return Forecast(mean, sd)

    def propose(self, request: Request) -> Proposal:
        expected = super().propose(request)
        if self.settings.gradient == "expected" or expected.gain is None:
            return expected
        same_path = any(m.previous.path == request.place.path for m in self._process.outputs)
        signals = self.signals.at(request.place.context)
        start = request.last if same_path else signals.initial
        if not ((forecast := self.predict(start, request.place)).sd > 0).all():
            return expected
        steps = self.settings.step, self.settings.tolerance
        inputs = search(
            signals, self._distribution, request, start, forecast, expected.gain, *steps
        )
        return expected._replace(inputs=inputs)

    def sample_gradient(self, inputs: Array, outputs: Array, place: Place, targets: Array) -> Array:
        """g = C(y) ∇ᵤ log p(y; u) for one trial of a recipe (2.7). Changes nothing."""
        cost = float(np.nansum(self.signals.weights * (outputs - targets) ** 2))
        forecast = self.forecast(inputs, place)
        return one_sample(outputs, forecast, self._gain(), cost, self._distribution)

    def estimate(self, inputs: Array, place: Place) -> Estimate:
        found = super().estimate(inputs, place)
        notes = [
            f"{name}: the likeliest disturbance is ARIMA(1,1,1) with (φ, θ) = {self._arima(i)}; "
            f"the variance law is {self._laws[i].name}."
            for i, name in enumerate(self.signals.positions)
            if self._process.outputs[i].knows_noise
        ]
        return replace(found, notes=(*notes, *found.notes))

    def structure(self) -> list[Any]:
        given = self.settings.feedforward_gain or {}
        return [self.settings.variance, {name: dict(row) for name, row in given.items()}]

    def get_state(self) -> dict[str, Any]:
        return super().get_state() | {"laws": [laws.save() for laws in self._laws]}

    def _take_up(self, state: Mapping[str, Any]) -> None:
        super()._take_up(state)
        for laws, saved in zip(self._laws, state["laws"], strict=True):
            laws.restore(saved)

    def _upgrade(self, state: Mapping[str, Any]) -> None:
        upgrades.pgs(state, self._process)
        for laws, output in zip(self._laws, state["outputs"], strict=True):
            laws.restore(output["laws"])


def _jumped(model: OutputModel, reading: Reading, mean: float, sd: float) -> bool:
    """Whether the level jumped. A leap of the recipe under which the output stands still counts:
    it is the mark of a maintenance that nobody recorded, and no sign that the gain is 0.
    """
    error, usual = reading.value - mean, model.usual_sd
    move = model.innovation(reading.terms, reading.place)[: len(reading.terms)]
    leap = abs(move @ model.prior.mean[: len(move), 0]) > 2 * JUMP * usual
    still = leap and abs(error + move @ model.slopes) < JUMP * usual
    return bool(still) or (
        (reading.shifted or abs(error) > JUMP * sd) and abs(model.monitor.last) < 2
    )
