"""What the baselines share: y = gain × u + feedforward + an offset that a filter tracks."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from operator import mul, sub
from typing import Any, NamedTuple

import numpy as np

from rlpc_core.controller import Controller
from rlpc_core.controllers.ewma.feedforward import FeedforwardFit
from rlpc_core.estimation.error_scale import ErrorScale
from rlpc_core.estimation.packing import plain
from rlpc_core.mistakes import gain_problems
from rlpc_core.optimisation.linear import solve_linear
from rlpc_core.runs import Estimate, Forecast, Place, Proposal, Request, Run
from rlpc_core.settings import Problem, Settings, SiteSlopes, slope_table
from rlpc_core.signals import Array, Signals

SETTLED = 10
"""Readings after which a filter is reported as converged."""
START_MEMORY = 20
"""The offset at which a path starts is the mean of about this many paths."""


@dataclass(frozen=True, kw_only=True)
class FilterSettings(Settings):
    """The settings of every baseline."""

    gain: SiteSlopes | None = None
    """Output → input → slope, taken as exact. A pair that is left out is 0."""
    restart: bool = False
    """Whether maintenance takes the offset back to where earlier paths began."""

    def problems(self, signals: Signals) -> Iterator[Problem]:
        yield from super().problems(signals)
        mistakes = list(gain_problems(self.gain, signals.inputs, signals.declared))
        yield from mistakes
        if not mistakes and not signals.slope_matrix(self.gain, signals.input_names).any():
            example = f"{{{signals.declared[0].name}: {{{signals.input_names[0]}: 1.5}}}}"
            yield ("gain",), f"this kind needs a slope other than 0, as in gain: {example}"


class Belief(NamedTuple):
    """A filter's view of one offset. `shape` is the rule's own, such as a covariance."""

    level: float
    slope: float = 0.0
    shape: tuple[float, ...] = ()


class _Track(NamedTuple):
    """One context's filter for one output, as of its last reading."""

    belief: Belief
    run: int
    path: int
    readings: int  # in this path
    start: float
    starts: int
    last: tuple[float, ...]  # the reading less the recipe's part, then the feedforward


class FilterController(Controller):
    """One filter for each context and output. A new context copies a filter fed by all runs.

    A context with its own `initial` or gain stands apart: its offset is not on the others' scale.
    """

    honours = frozenset(("sites", "goal", "move_penalty", "gain by context"))

    def __init__(self, signals: Signals, **settings: Any) -> None:
        super().__init__(signals, **settings)
        outputs = signals.output_names
        self._gain = signals.slope_matrix(self.settings.gain, signals.input_names)
        given = signals.slope_matrix(self.settings.feedforward_gain, signals.feedforward, math.nan)
        self._fits = [FeedforwardFit(row) for row in given.tolist()]
        self._tracks: list[dict[str, _Track]] = [{} for _ in outputs]
        # The first error of a path or context is of another size than the rest.
        self._scales = [(ErrorScale(), ErrorScale()) for _ in outputs]

    @abstractmethod
    def advance(self, belief: Belief, runs: int) -> tuple[float, float]:
        """The offset expected so many runs later, and its variance over that of the next run."""

    @abstractmethod
    def correct(self, belief: Belief, runs: int, offset: float, readings: int) -> Belief:
        """The belief after `offset` was seen so many runs later, as the path's nth reading."""

    def _gain_at(self, context: str) -> Array:
        """The configured gain, with each slope that this context has of its own."""
        signals = self.signals.at(context)
        if not signals.own_gain:
            return self._gain
        own = signals.slope_matrix(signals.own_gain, signals.input_names, math.nan)
        return np.where(np.isnan(own), self._gain, own)

    def _apart(self, context: str) -> bool:
        signals = self.signals.at(context)
        return signals.own_start or bool(signals.own_gain)

    def _track(self, output: int, place: Place) -> _Track:
        """The filter that applies at a place, with no `readings` if it is new there."""
        tracks = self._tracks[output]
        track = tracks.get(place.context)
        if track is not None and track.path == place.path:
            return track
        if track is None:  # the shared filter's slope is mostly the echo of changing contexts
            shared = None if self._apart(place.context) else tracks.get("")
            track = shared or self._guess(output, place.context)
            track = track._replace(belief=Belief(track.belief.level))
        if not track.starts:
            return track._replace(run=place.run - 1, readings=0)
        if self.settings.restart and track.path != place.path:
            belief = Belief(track.start - (slope := self.lasting(track.belief)), slope)
            return track._replace(belief=belief, run=place.run - place.period, readings=0)
        return track._replace(readings=0)

    def _guess(self, output: int, context: str) -> _Track:
        """Until a reading says otherwise, `initial` is taken to hit the context's target."""
        signals = self.signals.at(context)
        level = float(signals.targets[output] - self._gain_at(context)[output] @ signals.initial)
        return _Track(Belief(level), -1, -1, 0, level, 0, ())

    def lasting(self, belief: Belief) -> float:
        """The drift from run to run that goes on for ever, and so outlasts maintenance."""
        return 0.0

    def update(self, run: Run) -> None:
        place, inputs, upstream = run.place, run.inputs.tolist(), run.place.feedforward.tolist()
        rows = self._gain_at(place.context).tolist()
        for i, reading in enumerate(run.outputs.tolist()):
            if math.isnan(reading):
                continue
            rest = reading - sum(map(mul, rows[i], inputs))
            track, fit = self._track(i, place), self._fits[i]
            offset = rest - sum(map(mul, fit.slopes, upstream))
            level, variance = self.advance(track.belief, place.run - track.run)
            if track.starts:
                self._scales[i][not track.readings].learn((offset - level) / math.sqrt(variance))
            if upstream and track.readings:
                fit.learn(list(map(sub, upstream, track.last[1:])), rest - track.last[0])
            self._file(i, place, track, offset, (rest, *upstream))
            if place.context and not self._apart(place.context):
                shared = place._replace(context="")
                common = self._track(i, shared) if "" in self._tracks[i] else track
                self._file(i, shared, common, offset, (rest, *upstream))

    def _file(
        self, output: int, place: Place, track: _Track, offset: float, last: tuple[float, ...]
    ) -> None:
        start, starts, readings = track.start, track.starts, track.readings + 1
        belief = self.correct(track.belief, place.run - track.run, offset, readings)
        if place.context and place.context not in self._tracks[output]:
            belief = belief._replace(slope=0.0)  # its first error is its offset, and no drift
        if readings == 1:
            starts = min(starts + 1, START_MEMORY) if place.context in self._tracks[output] else 1
            start += (offset - self.lasting(belief) * (place.period - 1) - start) / starts
        self._tracks[output][place.context] = _Track(
            belief, place.run, place.path, readings, start, starts, last
        )

    def _expect(self, inputs: Array, place: Place) -> tuple[list[float], list[float], bool]:
        recipe, upstream = inputs.tolist(), place.feedforward.tolist()
        means, sds, settled = [], [], True
        for i, row in enumerate(self._gain_at(place.context).tolist()):
            track = self._track(i, place)
            level, variance = self.advance(track.belief, place.run - track.run)
            if upstream:
                level += sum(map(mul, self._fits[i].slopes, upstream))
            means.append(level + sum(map(mul, row, recipe)))
            sds.append(self._scales[i][not track.readings].sd * math.sqrt(variance))
            settled = settled and track.readings >= SETTLED
        return means, sds, settled

    def predict(self, inputs: Array, place: Place) -> Forecast:
        means, sds, _ = self._expect(inputs, place)
        return Forecast(np.array(means), np.array(sds))

    def propose(self, request: Request) -> Proposal:
        place, targets, last, low, high = request
        means, _, settled = self._expect(last, place)
        signals, gain = self.signals.at(place.context), self._gain_at(place.context)
        inputs = solve_linear(
            signals, gain, targets - means, last, low, high, settled=request.settled
        )
        return Proposal(inputs, "converged" if settled else "learning", gain)

    def estimate(self, inputs: Array, place: Place) -> Estimate:
        signals, names = self.signals, self.signals.output_names
        drifts = [self.lasting(self._track(i, place).belief) for i in range(len(names))]
        noises = [usual.sd for usual, _ in self._scales]
        slopes = np.array([fit.slopes for fit in self._fits])
        return Estimate(
            gain=slope_table(self._gain_at(place.context), names, signals.input_names),
            drift={name: drift for name, drift in zip(names, drifts, strict=True) if drift},
            noise={name: sd for name, sd in zip(names, noises, strict=True) if not math.isnan(sd)},
            feedforward=slope_table(slopes, names, signals.feedforward) if slopes.size else {},
            notes=("The gain is the configured one: this controller does not check it.",),
        )

    def structure(self) -> list[Any]:
        given = self.settings.feedforward_gain or {}
        signals = self.signals
        own = [
            [pattern, plain(signals.slope_matrix(gain, signals.input_names, math.nan).tolist())]
            for pattern, override in signals.by_context.items()
            if (gain := override.get("gain"))
        ]
        return [self._gain.tolist(), {name: dict(row) for name, row in given.items()}, *own]

    @property
    def quick(self) -> bool:
        return self.signals.limits.quick

    def get_state(self) -> dict[str, Any]:
        return {
            "tracks": [
                {key: [[*t.belief[:2], *t.belief.shape], *t[1:-1], list(t.last)] for key, t in ts}
                for ts in map(dict.items, self._tracks)
            ],
            "scales": [[usual.save(), first.save()] for usual, first in self._scales],
            "feedforward": [fit.save() for fit in self._fits if fit.slopes],
        }

    def set_state(self, state: Mapping[str, Any]) -> None:
        self._tracks = [
            {
                key: _Track._make([Belief(b[0], b[1], tuple(b[2:])), *rest, tuple(last)])
                for key, (b, *rest, last) in tracks.items()
            }
            for tracks in state["tracks"]
        ]
        self._scales = [
            (ErrorScale(*usual), ErrorScale(*first)) for usual, first in state["scales"]
        ]
        for fit, saved in zip(self._fits, state["feedforward"], strict=False):
            fit.restore(saved)
