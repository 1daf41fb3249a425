"""Virtual metrology for a notebook, with signals and sensors by name."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from rlpc_core.controller import Controller
from rlpc_core.errors import SignalError, StateError
from rlpc_core.estimation.packing import plain
from rlpc_core.runs import Place, Recipe, Review, Run
from rlpc_core.sensing.traces import Trace, features
from rlpc_core.signals import Array
from rlpc_core.virtual.metrology import Traced, VirtualMetrology
from rlpc_core.virtual.prediction import Prediction


class SensingController:
    """A controller whose `Signals` have `sensors`, with the predictor that they feed.

    For each run, call `recommend`, then `predict` with its sensors, and then `observe`, with no
    outputs if it was not measured. For maintenance or a hold, call the `controller` itself.
    """

    def __init__(self, controller: Controller) -> None:
        self.controller, self._virtual = controller, VirtualMetrology(controller)

    def recommend(
        self,
        *,
        context: Mapping[str, str] | None = None,
        feedforward: Mapping[str, float] | None = None,
        targets: Mapping[str, float] | None = None,
    ) -> Recipe:
        """The recipe for the next run, by the readings and by the traces since the last of them."""
        controller, place = self.controller, self.controller._place(context, feedforward)
        last = controller._last_inputs(place.context)
        about = controller.signals.at(place.context).initial if last is None else np.array(last)
        return controller._recommend(self._virtual.sensed(place, about), targets)

    def predict(
        self,
        inputs: Mapping[str, float],
        sensors: Mapping[str, float | Sequence[float | None] | None],
        *,
        context: Mapping[str, str] | None = None,
        feedforward: Mapping[str, float] | None = None,
    ) -> Prediction:
        """What the run that was just made should measure. A sensor is a number or its samples."""
        place = self.controller._place(context, feedforward)
        used = self.controller.signals.input_array(inputs)
        self._virtual.sense(Traced(place, used, _trace(sensors)))
        prediction = self._virtual.predict(place.run)
        assert prediction
        return prediction

    def observe(
        self,
        inputs: Mapping[str, float],
        outputs: Mapping[str, Any],
        *,
        context: Mapping[str, str] | None = None,
        feedforward: Mapping[str, float] | None = None,
        targets: Mapping[str, float] | None = None,
        gauge: str | None = None,
    ) -> Review:
        """Count the run, as `Controller.observe` does. After a fault the predictor starts anew."""
        controller, key = self.controller, self.controller.signals.gauge_key(gauge)
        place = controller._place(context, feedforward)._replace(gauge=key)
        review = controller._observe(place, inputs, outputs, targets, self._learn)
        if review.fallback is not None:
            self._virtual.forget_readings()
        return review

    def _learn(self, run: Run, targets: Array) -> Review:
        if np.isnan(run.outputs).all():
            return Review(self.controller.forecast(run.inputs, run.place))
        return self._virtual.learn(run, targets)

    def save(self) -> dict[str, Any]:
        """Everything that was learned, as JSON data."""
        pending = [
            [
                place._replace(feedforward=np.zeros(0)).save(),
                plain(place.feedforward.tolist()),
                u.tolist(),
                x,
            ]
            for place, u, x in self._virtual.pending
        ]
        return self.controller.save() | {"virtual": self._virtual.save(), "pending": pending}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Carry on from what `save` gave, or from the state of a controller without sensors."""
        virtual = VirtualMetrology(self.controller)
        try:
            if "virtual" in state:
                virtual.restore(state["virtual"])
            for saved, known, inputs, trace in state.get("pending", ()):
                place = Place.load(saved)._replace(feedforward=np.array(known, dtype=float))
                virtual.sense(Traced(place, np.array(inputs), trace))
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise StateError(f"this state is damaged ({error!r}); restore another") from error
        self.controller.restore(state)
        self._virtual = virtual


def _trace(sensors: Mapping[str, Any]) -> Trace:
    trace: dict[str, list[float | None]] = {}
    for name, value in sensors.items():
        try:
            if isinstance(value, Real):
                trace[name] = [float(value)] if math.isfinite(value) else []
            else:
                trace[name] = [] if value is None else features(value)
        except (TypeError, ValueError):
            raise SignalError(f"sensor {name!r} must be a number, or a list of samples") from None
    return trace
