"""Fit a user's model, then solve it for the target: what Algorithm 1 and OAPE have in common."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rlpc_core.controller import Controller
from rlpc_core.errors import StateError
from rlpc_core.optimisation.nonlinear import search
from rlpc_core.paper.fits import Features, Fit, Function, LinearFit, NonlinearFit, linear
from rlpc_core.paper.past import Past, Values
from rlpc_core.runs import Estimate, Forecast, Place, Request, Run
from rlpc_core.settings import Problem, Settings, range_problems, slope_table
from rlpc_core.signals import Array, Signals


@dataclass(frozen=True, kw_only=True)
class FittedSettings(Settings):
    """The model is `features`, or `function` with `guess`. By default it is linear, with drift."""

    features: Features | None = None
    function: Function | None = None
    guess: Values | None = None
    """A first value for each parameter of `function`, of about the right size."""
    per_period: bool = False
    """Whether each period has its own data set and parameters, as in the printed Algorithm 1."""
    seed: int = 0
    screen: bool = False
    supervise: bool = False

    def problems(self, signals: Signals) -> Iterator[Problem]:
        yield from super().problems(signals)
        for name in (*signals.context, *signals.feedforward):
            yield (name,), "the paper has no contexts or feedforward; use create('model', …)"
        for key in ("features", "function"):
            if not (getattr(self, key) is None or callable(getattr(self, key))):
                yield (key,), "must be a function of the inputs and the past"
        if self.features and self.function:
            yield ("function",), "give either features or function, not both"
        if self.function and not (isinstance(self.guess, Mapping) and self.guess):
            yield ("guess",), "must give each parameter a first value, as in {'rate': 2.0}"
        elif self.guess is not None and not self.function:
            yield ("guess",), "belongs with a function; give one, or leave this out"
        else:
            for name, value in (self.guess or {}).items():
                yield from range_problems(f"guess.{name}", value, above=-1e30, below=1e30)
        if not isinstance(self.seed, int) or self.seed < 0:
            yield ("seed",), f"must be a whole number from 0, not {self.seed!r}"


class FittedController(Controller):
    """Its saved state is every run that it has seen, so it suits a notebook and not a daemon."""

    settings_type = FittedSettings

    def __init__(self, signals: Signals, **settings: Any) -> None:
        super().__init__(signals, **settings)
        self._start = Past.start(signals)
        self._unfitted = self._new_fit()
        self.set_state({"runs": []})

    def parameters(self, period: int = 1) -> dict[str, float]:
        """The fitted Θ. With `features`, a name is the output's, a dot, and the feature's."""
        if self._key(period) not in self._fits:
            raise StateError(f"no model is fitted for period {period!r}; observe or run it first")
        return self._fit(period).parameters()

    def _new_fit(self) -> Fit:
        settings, outputs = self.settings, self.signals.output_names
        if settings.function:
            return NonlinearFit(outputs, settings.function, settings.guess)
        features = settings.features or linear
        sample = features(self._named(self.signals.initial), self._start)
        return LinearFit(outputs, features, sample)

    def _key(self, period: int) -> int:
        return period if self.settings.per_period else 0

    def _fit(self, period: int) -> Fit:
        return self._fits.get(self._key(period), self._unfitted)

    def _named(self, inputs: Array) -> Values:
        return dict(zip(self.signals.input_names, inputs.tolist(), strict=True))

    def _past(self, place: Place) -> Past:
        """The path before a place. Of a period that was run again, the last run counts."""
        past = self._start
        if place.path == self._path:
            past = self._before if place.period == self._before.period else self._after
        return past if past.period == place.period else replace(past, period=place.period)

    def _record(self, run: Run, *, fit: bool) -> None:
        """Add a run to the path, and perhaps to its data set."""
        place, inputs, past = run.place, self._named(run.inputs), self._past(run.place)
        if fit:
            key = self._key(place.period)
            model = self._fits.get(key) or self._new_fit()
            model.add(inputs, past, run.outputs)
            self._fits[key] = model
        readings = zip(self.signals.output_names, run.outputs.tolist(), strict=True)
        measured = {name: value for name, value in readings if not math.isnan(value)}
        self._path, self._before, self._after = place.path, past, past.after({**inputs, **measured})
        self._runs.append((place.path, place.period, inputs, measured, fit))

    def predict(self, inputs: Array, place: Place) -> Forecast:
        fit = self._fit(place.period)
        mean, sd = fit.forecast(self._named(inputs), self._past(place))
        return Forecast(np.where(np.isnan(sd), np.nan, mean), sd)

    def _linearise(self, inputs: Array, place: Place) -> tuple[Array, Array]:
        """The expected outputs, and their slopes by differences taken inside the range."""
        fit, past = self._fit(place.period), self._past(place)
        gain = self.signals.slopes(lambda u: fit.mean(self._named(u), past), inputs)
        return fit.mean(self._named(inputs), past), gain

    def _optimise(self, request: Request) -> tuple[Array, Array]:
        """The best recipe under the fitted model, and the gain there."""
        place, targets, last, low, high = request
        root = np.sqrt(self.signals.weights)

        def errors(inputs: Array) -> tuple[Array, Array]:
            mean, gain = self._linearise(inputs, place)
            return root * (mean - targets), root[:, None] * gain

        noise = np.nan_to_num(self._fit(place.period).noise)
        unnoticed = root * (0.1 * noise + 1e-9 * abs(targets))
        inputs, _ = search(errors, last, low, high, self.signals.span, float(unnoticed @ unnoticed))
        return inputs, self._linearise(inputs, place)[1]

    def _explore(self, request: Request) -> Array:
        """A recipe drawn evenly from those allowed within `explore` of `initial`."""
        initial, reach = self.signals.initial, self.signals.explore
        low = np.clip(initial - reach, request.low, request.high)
        high = np.clip(initial + reach, request.low, request.high)
        random = np.random.default_rng([self.settings.seed, len(self._runs)])
        return low + (high - low) * random.random(len(low))

    def estimate(self, inputs: Array, place: Place) -> Estimate:
        signals, noise = self.signals, self._fit(place.period).noise
        if np.isnan(noise).any():
            return Estimate()
        gain = self._linearise(inputs, place)[1]
        return Estimate(
            gain=slope_table(gain, signals.output_names, signals.input_names),
            noise=dict(zip(signals.output_names, noise.tolist(), strict=True)),
        )

    def structure(self) -> list[Any]:
        return [list(self._unfitted.unknowns), self.settings.per_period]

    def get_state(self) -> dict[str, Any]:
        return {"runs": [[p, t, dict(u), dict(y), fit] for p, t, u, y, fit in self._runs]}

    def set_state(self, state: Mapping[str, Any]) -> None:
        self._fits: dict[int, Fit] = {}
        self._runs: list[tuple[int, int, Values, Values, bool]] = []
        self._path, self._before, self._after = -1, self._start, self._start
        for path, period, inputs, outputs, fit in state["runs"]:
            place = Place(0, path, period, "", np.empty(0))
            arrays = self.signals.input_array(inputs), self.signals.output_array(outputs)
            self._record(Run(place, *arrays), fit=fit)
