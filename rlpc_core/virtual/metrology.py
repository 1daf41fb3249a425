"""Virtual metrology around a controller. docs/virtual-metrology.md gives the method.

What it has *learned* rests on the runs up to the last measured one. The traces since are *pending*:
they bear on recipes, and are weighed anew whenever a reading comes. So a measurement replaces its
own prediction, and corrects those that followed.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rlpc_core.controller import Controller
from rlpc_core.controllers.learning import LearningController
from rlpc_core.errors import SettingError
from rlpc_core.process.channel import Split
from rlpc_core.process.sensed import track_of
from rlpc_core.runs import Place, Review, Run
from rlpc_core.sensing.predictor import Case, Predicted
from rlpc_core.sensing.screen import Screened, SensorScreen
from rlpc_core.sensing.traces import Trace
from rlpc_core.signals import Array
from rlpc_core.supervision.supervisor import supervisor_of
from rlpc_core.virtual.gauge import VirtualGauge
from rlpc_core.virtual.prediction import Prediction
from rlpc_core.virtual.weak import Track

MOST_PENDING = 256
"""Past so many pending traces, the oldest is settled as unmeasured, which bounds the memory."""


class Traced(NamedTuple):
    """A run whose sensors were read. It comes before that run's measurement, if there is one."""

    place: Place
    inputs: Array
    trace: Trace

    def same(self, other: "Traced") -> bool:
        """Whether both tell of one run with the same recipe and feedforward."""
        return (
            self.place.run == other.place.run
            and np.array_equal(self.inputs, other.inputs)
            and np.array_equal(self.place.feedforward, other.place.feedforward, equal_nan=True)
        )


class _Weighed(NamedTuple):
    """A pending trace, by all that has been learned. Each list goes by declared output."""

    case: Case
    splits: list[Split]
    predicted: list[tuple[Predicted, float]]
    tracks: list[dict[str, Track]]
    """As they stand after it."""


class VirtualMetrology:
    """Give it traces through `sense`, and measured runs through `learn`, in place of the
    controller's own. Plan each recipe for the place that `sensed` gives.
    """

    def __init__(self, controller: Controller) -> None:
        if not (isinstance(controller, LearningController) and controller.signals.sensors):
            raise SettingError("virtual metrology needs `sensors`, and kind adaptive or model")
        self.controller, self._signals = controller, controller.signals
        self._gauges = [VirtualGauge() for _ in self._signals.declared]
        self._screen = SensorScreen()
        self.settled = -1
        """The last run that is no longer pending. To change it or an earlier one, start again."""
        self.pending: list[Traced] = []
        self._ahead: SensorScreen | None = None  # the screen after the traces in `_screened`
        self._screened: list[Screened] = []  # these two lists lag behind `pending` until needed
        self._weighed: list[_Weighed] = []
        self._latest: Case | None = None  # of the last measured run

    # Traces.

    def sense(self, traced: Traced) -> None:
        """Take a trace of a run after `settled`, in any order. A run's newer inputs replace its
        older ones.
        """
        run, pending = traced.place.run, self.pending
        if run <= self.settled:
            return
        if self._signals.sensors != "auto":
            listed = {n: traced.trace[n] for n in self._signals.sensors if n in traced.trace}
            traced = traced._replace(trace=listed)
        at = self._count_before(run)
        known = at < len(pending) and pending[at].place.run == run
        if known and pending[at].same(traced):
            return
        pending[at : at + known] = [traced]
        if at < len(self._screened):
            self._ahead, self._screened = None, []
        del self._weighed[at:]
        if len(pending) > MOST_PENDING:
            self.settle(pending[0].place.run + 1)

    def predict(self, run: int) -> Prediction | None:
        """The prediction for a run, or None if it has no pending trace."""
        at = self._count_before(run)
        if at == len(self.pending) or self.pending[at].place.run != run:
            return None
        weighed, screened = self._weigh(at + 1)[-1], self._screened[at]
        outputs = self._signals.at(self.pending[at].place.context).declared
        prediction, screen = Prediction(unlike=screened.unlike), self._ahead or self._screen
        for output, gauge, split, (predicted, residual) in zip(
            outputs, self._gauges, weighed.splits, weighed.predicted, strict=True
        ):
            prediction.add(output.name, split, predicted, residual)
            prediction.add_risk(output, split, predicted, gauge.predictor)
            prediction.add_causes(output.name, split, weighed.case, gauge.predictor, screen)
        return prediction

    def _count_before(self, run: int) -> int:
        return sum(each.place.run < run for each in self.pending)

    def _take(self, screen: SensorScreen, traced: Traced) -> Screened:
        return screen.take(traced.trace, *self._circumstances(traced), traced.place.age == 1)

    def _circumstances(self, traced: Traced) -> tuple[tuple[str, ...], Array]:
        labels = tuple(self._signals.context_values(traced.place.context).values())
        return labels, np.append(traced.inputs, traced.place.feedforward)

    def _case(self, at: int) -> Case:
        self._ahead = self._ahead or self._screen.copy()
        for traced in self.pending[len(self._screened) : at + 1]:
            self._screened.append(self._take(self._ahead, traced))
        (values, unlike, jumps), traced = self._screened[at], self.pending[at]
        place, (labels, known) = traced.place, self._circumstances(traced)
        return Case(place.run, place.epoch, place.age, labels, known, values, bool(unlike), jumps)

    def _weigh(self, count: int) -> list[_Weighed]:
        """The first so many pending traces, each with its prediction and its weak measurement."""
        for at in range(len(self._weighed), count):
            case, (place, inputs, _) = self._case(at), self.pending[at]
            splits = self.controller.split(inputs, self._at_last_reading(place))
            predicted = [g.predict(case, s) for g, s in zip(self._gauges, splits, strict=True)]
            tracks, key = [dict(each) for each in self._tracks(at)], track_of(place)
            for i, gauge in enumerate(() if case.unlike else self._gauges):
                track = tracks[i].get(key, Track())
                tracks[i][key] = gauge.weak.follow(
                    track, predicted[i][1], splits[i].sd, place.epoch
                )
            self._weighed.append(_Weighed(case, splits, predicted, tracks))
        return self._weighed[:count]

    def _tracks(self, count: int) -> list[dict[str, Track]]:
        """Each output's tracks after so many pending traces."""
        return self._weigh(count)[-1].tracks if count else [each.tracks for each in self._gauges]

    def settle(self, before: int) -> None:
        """The runs before this one will not be measured, or have been."""
        count = self._count_before(before)
        for gauge, tracks in zip(self._gauges, self._tracks(count), strict=True):
            gauge.tracks = dict(tracks)
        self._pass(count)
        self.settled = max(self.settled, before - 1)

    def _pass(self, count: int) -> None:
        for traced in self.pending[:count]:
            self._take(self._screen, traced)
        del self.pending[:count], self._screened[:count], self._weighed[:count]

    # Control.

    def _at_last_reading(self, place: Place) -> Place:
        key = track_of(place)
        return place._replace(sensed=tuple(each.index.get(key, 0.0) for each in self._gauges))

    def sensed(self, place: Place, inputs: Array) -> Place:
        """The place of a run at about this recipe, with what the traces before it have shown.

        They are not acted on while the supervisor has doubts that only readings can lift.
        """
        key, before = track_of(place), self._at_last_reading(place)
        tracks = [each.get(key, Track()) for each in self._tracks(self._count_before(place.run))]
        if not (any(any(t.levels) for t in tracks) and supervisor_of(self.controller).calm(place)):
            return before
        signals, index = self._signals.at(place.context), list(before.sensed)
        for i, split in enumerate(self.controller.split(inputs, before)):
            output, scale = signals.declared[i], abs(split.scale)
            if scale > 0:
                margin = signals.margins[signals.positions[output.name]].min() / scale
                budget = (output.budget or math.nan) / scale
                index[i] += self._gauges[i].weak.correction(tracks[i], place.epoch, budget, margin)
        return place._replace(sensed=tuple(index))

    def learn(self, run: Run, targets: Array | None = None) -> Review:
        """`Controller.learn`, for a run after all those learned. Its own prediction is dropped."""
        controller, place, key = self.controller, run.place, track_of(run.place)
        self.settle(place.run)
        traced = bool(self.pending) and self.pending[0].place.run == place.run
        case = self._case(0) if traced else self._last_case(place.run)
        before, after = self._at_last_reading(place), self.sensed(place, run.inputs)
        splits = controller.split(run.inputs, before._replace(gauge=""))
        gauged = controller.split(run.inputs, before) if place.gauge else splits
        run = run._replace(place=after)
        review = controller.learn_for(run, targets)
        learned = controller.split(run.inputs, after._replace(gauge=""))
        for i, at in enumerate(self._signals.positions.values()):
            gauge, misses = self._gauges[i], run.outputs[at] - gauged[i].sites
            if np.isnan(run.outputs[at]).all():
                continue
            known = misses[np.isfinite(misses)]
            error = float(known.mean()) / gauged[i].scale if len(known) else math.nan
            track = gauge.tracks.get(key, Track())
            foreseen = splits[i].sd > 0 or (splits[i].steerable and not gauge.weak.ready)
            if math.isfinite(error) and foreseen:
                gauge.weak.learn(track, place.epoch, error)
            gauge.learn(case, splits[i], error, learned[i].steered)
            gauge.tracks[key], gauge.index[key] = Track(track.step, place.epoch), after.sensed[i]
        self._pass(traced)
        self.settled, self._weighed, self._latest = place.run, [], case
        return review

    def _last_case(self, run: int) -> Case | None:
        """A run whose outputs come from several gauges is learned once for each."""
        return self._latest if self._latest and self._latest.run == run else None

    def forget_readings(self) -> None:
        """Begin the predictors again, for a caller that cannot teach them without a fault."""
        for gauge in self._gauges:
            gauge.forget()
        self._weighed = []

    def shares(self) -> dict[str, float]:
        """For each output, the part of what its predictions show that control acts on."""
        pairs = zip(self._signals.declared, self._gauges, strict=True)
        return {output.name: gauge.weak.share for output, gauge in pairs}

    # Across restarts.

    def save(self) -> dict[str, Any]:
        """What was learned, as JSON data. It has neither the controller nor the pending traces."""
        gauges = [gauge.save() for gauge in self._gauges]
        return {"screen": self._screen.save(), "gauges": gauges, "settled": self.settled}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take up what `save` gave, before any trace."""
        self._screen.restore(state["screen"])
        for gauge, saved in zip(self._gauges, state["gauges"], strict=True):
            gauge.restore(saved)
        self.settled = int(state["settled"])
