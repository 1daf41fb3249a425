"""A tool's lanes, and how their trials open, close and come to a verdict."""

from collections.abc import Mapping
from contextlib import suppress
from copy import copy, deepcopy
from typing import TYPE_CHECKING, Any

from rlpc_core.estimation.change import Cusum
from rlpc_core.runs import Alarm, Place, Run
from rlpc_core.signals import Array
from rlpc_core.supervision import alarms
from rlpc_core.supervision.baseline import Sound
from rlpc_core.supervision.deafness import deaf_part
from rlpc_core.supervision.lane import Lane
from rlpc_core.supervision.proof import Proof
from rlpc_core.supervision.scope import Scope
from rlpc_core.supervision.screen import ABSURD
from rlpc_core.supervision.trial import Trial
from rlpc_core.supervision.trust import FEWEST, LIKELY, TrustRegion, Usual
from rlpc_core.supervision.verdict import Verdict, settled_choice

if TYPE_CHECKING:
    from rlpc_core.controller import Controller

MOST_LANES = 256
"""Beyond so many combinations of parts, the one that has been idle longest is forgotten."""


class Trials:
    """With `hardware`, each combination of parts gets a lane of its own once the loop's first trial
    is over. Until then, and on any other tool, all runs share the lane of the `whole`.
    """

    def __init__(self, controller: "Controller", scope: Scope) -> None:
        self._controller, self._scope = controller, scope
        self.whole, self._lanes = Lane(scope, {}), dict[tuple[str, ...], Lane]()
        self.proof: Proof | None = None
        """None while no trial is open."""

    @property
    def undoubted(self) -> "Controller":
        """The controller without the readings of any part that is on trial."""
        return self.proof.model if self.proof and self._lanes else self._controller

    def lane(self, place: Place) -> Lane | None:
        """The lane that a run belongs to, unless its parts have yet to be measured."""
        return self._lanes.get(_values(place)) if self._lanes else self.whole

    def lane_of(self, parts: Mapping[str, str]) -> Lane:
        """The lane that a verdict on these parts came from."""
        return self._lanes.get(tuple(parts.values()), self.whole)

    def others_doubted(self, lane: Lane | None) -> bool:
        """Whether another lane is on trial."""
        return any(each.trial for each in self._lanes.values() if each is not lane)

    def enter(self, place: Place) -> Lane:
        """The lane for a run that is to be learned, which is made if need be."""
        whole, lanes = self.whole, self._lanes
        if not (lanes or (place.parts and not whole.trial and _experience(whole))):
            return whole
        lane = lanes.pop(_values(place), None)
        lanes[_values(place)] = lane or max([whole, *lanes.values()], key=_experience).fork(place)
        if len(lanes) > MOST_LANES:
            self.close(lanes.pop(next(iter(lanes))), sound=False)
        return lanes[_values(place)]

    # Opening and closing.

    def _copy(self, model: "Controller") -> "Controller":
        """A twin to forecast, propose and learn. It shares what only the named methods change."""
        twin = copy(model)
        same = model.settings, model._last, model._usual
        shared = {id(model._supervision): None, id(model): twin} | {id(each): each for each in same}
        for name, value in vars(model).items():
            with suppress(TypeError):  # what cannot be copied, such as a lock, is shared
                vars(twin)[name] = deepcopy(value, shared)
        return twin

    def _try(self, lane: Lane, sound: Sound, regions: list[TrustRegion]) -> Trial:
        self.proof = self.proof or Proof(self._copy(self._controller), shared=bool(lane.parts))
        lane.trial = Trial(self._scope, self.proof.model, sound, regions)
        return lane.trial

    def begin(self, lane: Lane, run: Run, expected: Array) -> None:
        """A loop's first reading is its only evidence, so what follows is on trial."""
        guessed, since, channels = (
            self._controller._guesses_gain,
            run.place.run,
            self._scope.channels,
        )
        readings, additive = channels.readings(run.outputs, expected).tolist(), self._scope.additive
        regions = [
            TrustRegion(
                Usual(), True, guessed, additive, since if output.weight and y == y else None
            )
            for output, y in zip(channels.outputs, readings, strict=True)
        ]
        trial = self._try(lane, Sound(run.inputs, run.place.context, {}), regions)
        if guessed:
            trial.sanction(run.place)

    def open(self, lane: Lane, channel: int, error: float, run: Run, aims: Array) -> None:
        """An output's readings have left their forecasts. Exploring has no proven model to try."""
        watch, channels = lane.watches[channel], self._scope.channels
        aside = lane.aside[channels.heads[channel]]
        since, watch.cusum = min([watch.cusum.since, *(r.place.run for r in aside)]), Cusum()
        counts = self._scope.supervised and channels.outputs[channel].weight
        if not (counts and (lane.last or lane.parts)):
            return
        if (trial := lane.trial) is None:
            if self._first_evidence(lane, channel, error):
                return
            sound = lane.sound(run)
            if settled_choice(self.undoubted, run.place, aims, sound.recipe) is None:
                return
            regions = [TrustRegion(w.usual, additive=self._scope.additive) for w in lane.watches]
            trial = self._try(lane, sound, regions)
        if (region := trial.regions[channel]).since is None:
            region.since, region.settling = since, 0.0

    def _first_evidence(self, lane: Lane, channel: int, error: float) -> bool:
        """Whether a reading is to be believed as the first of a new product, chamber or gauge.

        It has no proven recipe to stray from. But it must not be absurd, nor come among other signs
        of a fault, and a configured `budget` holds for it too.
        """
        scope, watch = self._scope, lane.watches[channel]
        return (
            watch.screen.novel
            and not (scope.plain or scope.channels.outputs[channel].budget)
            and abs(error) < ABSURD * max(watch.noise, watch.usual.site)
            and all(each.calm for each in self._lanes.values() or [lane])
        )

    def judge(self, lane: Lane, run: Run, raised: list[Alarm]) -> Verdict | None:
        """The fault that a lane's trial has shown, if any. A trial that is over is closed."""
        if (trial := lane.trial) is None:
            return None
        for head, watch, region in zip(
            self._scope.channels.heads, lane.watches, trial.regions, strict=True
        ):
            region.adopt(watch.usual)
            unanswered = region.spent and region.response.against > -LIKELY
            if unanswered and lane.watches[head].chart.trip():
                how = "has yet to answer its correction"
                raised.append(alarms.out_of_control(lane.name(head, None), how))
        if verdict := self._hear_parts(lane, trial, run):
            return verdict
        if faulty := trial.faulty:
            region = trial.regions[faulty[0]]
            name = lane.name(faulty[0], region.gauge)
            alarm = alarms.failed_response(name, *region.response[:2], region.moved)
            return self.verdict(lane, run, alarm, faulty, region.points[0].run)
        if trial.over:
            for watch, region in zip(lane.watches, trial.regions, strict=True):
                watch.accept(region.usual, answered=region.widened > 0)
            self.close(lane, sound=True)
        return None

    def _hear_parts(self, lane: Lane, trial: Trial, run: Run) -> Verdict | None:
        """While parts share a trial, one that seems deaf keeps it open and narrow."""
        for i, region in enumerate(trial.regions if run.place.parts and not lane.parts else ()):
            deaf = deaf_part(self._scope.signals, region.points)
            if deaf and self._scope.channels.outputs[i].weight:
                region.since, region.widened = region.points[0].run, 0.0
                if deaf.readings >= FEWEST and deaf.parts.items() <= {
                    p[:2] for p in run.place.parts
                }:
                    alarm = alarms.failed_response(lane.name(i, None), 0.0, 0.0, deaf.moved)
                    verdict = self.verdict(lane, run, alarm, [i], region.since)
                    return verdict._replace(parts=deaf.parts)
        return None

    def verdict(self, lane: Lane, run: Run, alarm: Alarm, faulty: list[int], since: int) -> Verdict:
        """Every output that is in doubt counts as faulty, since the same cause may be behind it."""
        trial, proof, rest = lane.trial, self.proof, None
        regions = trial.regions if trial else []
        doubted = {i: region.since for i, region in enumerate(regions) if region.since is not None}
        since = min([since, *doubted.values()])
        positions = self._scope.channels.positions([*faulty, *doubted])
        recipe, context, _ = trial.sound if trial else lane.sound(run)
        proven = self._copy(proof.model if proof else self._controller)
        if proof and lane.parts:
            proof.without(lane.key, rest := self._copy(proven))
        modelled = not (trial and trial.starting)
        return Verdict(alarm, positions, since, recipe, proven, modelled, lane.parts, context, rest)

    def close(self, lane: Lane, *, sound: bool) -> None:
        """End a lane's trial, in which the readings have proved sound or false."""
        trial, lane.trial = lane.trial, None
        for watch in lane.watches:
            watch.cusum = Cusum()
        if not any(each.trial for each in self._lanes.values()):
            self.proof = None
        elif self.proof and trial and not sound:
            self.proof.strike(lane.key)
        elif self.proof and trial:
            self.proof.clear(lane.key)
            for other in filter(None, (each.trial for each in self._lanes.values())):
                other.revised()

    # Across restarts.

    def save(self) -> dict[str, Any]:
        """As JSON data."""
        lanes = [[[*key], lane.save()] for key, lane in self._lanes.items()]
        return self.whole.save() | {"lanes": lanes, "proof": self.proof and self.proof.save()}

    def restore(self, state: dict[str, Any], taught: int) -> None:
        """Take up what `save` gave. A state of version 1 has no lanes and no proof."""
        scope = self._scope
        saved = state.get("proof") if scope.supervised else None
        self.proof = Proof.load(saved, self._copy(self._controller)) if saved else None
        proven = self.proof.model if self.proof else None
        self.whole, self._lanes = Lane(scope, {}), {}
        self.whole.restore(state, taught, proven)
        for values, saved in state.get("lanes", ()):
            lane = Lane(scope, dict(zip(scope.signals.hardware, values, strict=True)))
            lane.restore(saved, taught, proven)
            self._lanes[(*values,)] = lane


def _values(place: Place) -> tuple[str, ...]:
    return tuple(part.value for part in place.parts)


def _experience(lane: Lane) -> int:
    """How many readings a lane's σ rests on. None count while it is unknown, or on trial."""
    return 0 if lane.trial else max(watch.count * (watch.noise > 0) for watch in lane.watches)
