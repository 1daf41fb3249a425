"""The supervisor: the way of a reading to the controller, and of a proposal from it."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from rlpc_core.runs import Forecast, Place, Proposal, Request, Review, Run
from rlpc_core.signals import Array
from rlpc_core.supervision import alarms
from rlpc_core.supervision.lane import Intake, Lane
from rlpc_core.supervision.proof import Lesson
from rlpc_core.supervision.scope import Scope
from rlpc_core.supervision.screen import Ruling
from rlpc_core.supervision.trends import curb_trends
from rlpc_core.supervision.trial import Circumstances
from rlpc_core.supervision.trials import Trials
from rlpc_core.supervision.trust import FAR
from rlpc_core.supervision.verdict import Verdict

if TYPE_CHECKING:
    from rlpc_core.controller import Controller

SWAYED = 1.0
"""Readings that are in doubt on one part may move another's output by so many σ."""


class Supervisor:
    """Screens readings, bounds corrections until they are answered, and names a fault.

    It needs only a controller's forecasts and its state, so it protects a user's own as well.
    docs/supervision.md gives the method.
    """

    def __init__(self, controller: "Controller") -> None:
        self._controller, self._scope = controller, Scope.of(controller)
        self._trials = Trials(controller, self._scope)
        self._taught = -1  # the last run that the controller has had
        self.verdict: Verdict | None = None
        """The fault that the last run showed, if any."""
        self.delay = 0.0
        """How many runs late readings usually are. Only the caller can know."""

    @property
    def undoubted(self) -> "Controller":
        """The controller without the readings of any part that is on trial."""
        return self._trials.undoubted

    def calm(self, place: Place) -> bool:
        """Whether a run's parts have no reading set aside, and no correction unanswered."""
        return (self._trials.lane(place) or self._trials.whole).calm

    # From a reading to the controller.

    def learn(self, run: Run, forecast: Forecast, targets: Array | None = None) -> Review:
        """Pass a run on to the controller's `update`, less the readings that are set aside."""
        place, self.verdict, lane = run.place, None, self._trials.enter(run.place)
        aims = self._scope.signals.at(place.context).targets if targets is None else targets
        if self._trials.proof and lane.trial and lane.trial.returned(run, forecast.mean):
            self._trials.proof.without(lane.key, self._controller)
            self._trials.close(lane, sound=False)
            forecast = self._controller.predict(run.inputs, place)
        if self._trials.proof and not lane.trial:  # another part may be misleading the controller
            forecast = self._trials.proof.model.predict(run.inputs, place)
        intake, verdict = lane.screen(run, forecast, aims), None
        for alarm, channel, since in intake.stuck:
            verdict = self._trials.verdict(lane, run, alarm, [channel], since)._replace(since=since)
        if intake.rulings:
            self._teach(lane, intake, aims)
        if verdict := verdict or self._trials.judge(lane, run, intake.raised):
            self.verdict = verdict
            self._trials.close(lane, sound=False)
        if verdict is None:
            return Review(forecast, tuple(intake.raised))
        return Review(forecast, (*intake.raised, verdict.alarm), verdict.recipe_for(place, aims))

    def _teach(self, lane: Lane, intake: Intake, aims: Array) -> None:
        """Teach a run, after those set aside that it confirms. Open a trial first, if it is due."""
        controller, scope, run, rulings = self._controller, self._scope, intake.run, intake.rulings
        jumped = [i for i, r in rulings.items() if r in (Ruling.CONFIRMED, Ruling.FOLLOWING)]
        late, place = dict[int, Run](), run.place
        for earlier in (each for i in jumped for each in lane.aside[i]):
            # Runs must reach the controller in order: one that was passed stays out.
            if earlier.place.run > self._taught:
                outputs = late.get(earlier.place.run, earlier).outputs
                late[earlier.place.run] = earlier._replace(
                    outputs=np.fmax(outputs, earlier.outputs)
                )
        self._watch(lane, intake, aims, jumped)
        before = self._bystander(lane, run)
        untold = scope.channels.positions(jumped)
        for each in [*(late[key] for key in sorted(late)), run]:
            told = [i for i in untold if not math.isnan(each.outputs[i])]
            untold = [i for i in untold if i not in told]
            lesson = Lesson(each, told, lane.key if lane.trial else None)
            lesson.teach(controller)
            intake.raised.extend(controller.remarks())
            if self._trials.proof:
                self._trials.proof.learn(lesson)
            if self._taught < 0 and scope.supervised:
                self._trials.begin(lane, each, intake.expected)
            if lane.trial:
                own = each.place.context == place.context
                known = Circumstances(
                    aims if own else scope.signals.at(each.place.context).targets,
                    intake.expected,
                    lane.epoch(each.place),
                    [watch.biased for watch in lane.watches],
                    [watch.vague for watch in lane.watches],
                )
                lane.trial.learn(each, known, controller)
            self._taught = each.place.run
        lane.note(intake)
        if scope.supervised or Ruling.TRUSTED in rulings.values():
            self._revise(lane, intake, before)

    def _watch(self, lane: Lane, intake: Intake, aims: Array, jumped: list[int]) -> None:
        """Count the readings that were let in."""
        # A miss that no recipe removes is no lag, so there the forecast stands in for the target.
        usual = intake.means if self._scope.compromise or intake.run.place.gauge else aims.tolist()
        for i in intake.rulings:
            watch, reading, on_trial = lane.watches[i], intake.readings[i], bool(lane.trial)
            error, miss = reading - intake.means[i], reading - usual[i]
            if watch.learn(error, intake.sds[i], miss, intake.run.place, on_trial=on_trial):
                self._trials.open(lane, i, error, intake.run, aims)
            if lane.trial and i in jumped:
                lane.trial.jumped(i, watch.screen.suspicion)
        for i in intake.rulings:
            lane.aside[i] = []

    def _bystander(self, lane: Lane, run: Run) -> tuple[Place, Array] | None:
        """Where effects add: the context that was measured before this run, and its forecast.

        What a reading teaches of its own product is no sign of a tool that wanders.
        """
        if not (self._scope.additive and lane.latest and self._scope.supervised):
            return None
        place = run.place.later(1)._replace(context=lane.latest.context)
        return place, self._model(lane).predict(run.inputs, place).mean

    def _model(self, lane: Lane) -> "Controller":
        return self._controller if lane.trial else self.undoubted

    def _revise(self, lane: Lane, intake: Intake, before: tuple[Place, Array] | None) -> None:
        """Tell the monitors how far a run has moved the forecast for its own recipe."""
        run, trial, model, of = intake.run, lane.trial, self._model(lane), self._scope.channels.of
        after = model.predict(run.inputs, run.place.later(1)).mean
        shared = moves = (of(after) - intake.means).tolist()
        if before:
            shared = of(model.predict(run.inputs, before[0]).mean - before[1]).tolist()
        for i, ruling in intake.rulings.items():
            error = intake.readings[i] - intake.means[i]
            region = trial.regions[i] if trial else None
            doubted = bool(region and region.age > 1 and not region.widened)
            lane.watches[i].revised(error, shared[i], doubted=doubted)
            if ruling is Ruling.TRUSTED:
                lane.watches[i].screen.followed(moves[i])
                if trial:
                    trial.trusted(i, error)

    def roll_back(self, verdict: Verdict) -> None:
        """Forget what was learned from a fault, for a caller that has no runs to learn again."""
        self._controller.set_state((verdict.rest or verdict.proven).get_state())
        lane = self._trials.lane_of(verdict.parts)
        lane.aside = [[] for _ in lane.aside]
        if not (verdict.modelled or lane.parts):  # the next reading is as the loop's first
            self._trials, self._taught = Trials(self._controller, self._scope), -1

    def review_invalid(self, inputs: Array, place: Place, output: int) -> Verdict | None:
        """A verdict, if a reading that was invalid follows the controller's own move."""
        channels, lane = self._scope.channels, self._trials.lane(place)
        if lane is None or not self._scope.supervised:
            return None
        head, trial = channels.head_at(output), lane.trial
        recipe, readings = lane.last.get(place.context) or (inputs.tolist(), [])
        if recipe == inputs.tolist() or readings[head] is None:
            return None
        means, sds = (
            channels.of(each).tolist() for each in self._controller.predict(inputs, place)
        )
        for i in channels.members[head]:
            span, watch = channels.spans[i], lane.watches[i]
            doubted = trial and trial.regions[i].since is not None
            least = (FAR / 2 if doubted else FAR) * max(watch.noise, watch.usual.site)
            # If nothing new was expected, the move is not the cause.
            read = span.start <= output < span.stop and readings[i] is not None
            if read and not (sds[i] > 0 and abs(means[i] - readings[i]) < least):
                break
        else:
            return None
        alarm = alarms.invalid_readings(channels.names[head])
        verdict = self._trials.verdict(lane, Run(place, inputs, inputs), alarm, [head], place.run)
        if trial:
            return verdict
        return verdict._replace(recipe=np.array(recipe), context=place.context, modelled=False)

    # From the controller to a recipe.

    def curb_trends(self, request: Request) -> tuple[Request, str | None]:
        """Shift the targets by what an unmeasured trend has added beyond the budget, and say so."""
        if not (self._scope.supervised and (lane := self._trials.lane(request.place))):
            return request, None
        return curb_trends(self._controller, self._scope, lane, request, self.delay, self._taught)

    def confine(self, request: Request, proposal: Proposal) -> tuple[Proposal, str | None]:
        """The proposal as far as it can be trusted, and the reason if it was changed."""
        lane, why = self._trials.lane(request.place), None
        trial = lane.trial if lane else None
        if self._trials.others_doubted(lane) and not (trial and trial.contradicted):
            proposal, why = self._shielded(request, proposal, lane or self._trials.whole)
        if trial is None or (trial.starting and proposal.status == "exploring"):
            return proposal, why
        proposal, confined = trial.confine(request, proposal, self._controller)
        return proposal, confined or why

    def _shielded(
        self, request: Request, proposal: Proposal, lane: Lane
    ) -> tuple[Proposal, str | None]:
        """The proven model's own proposal, if another part's trial has swayed the controller's.

        A lane that is on trial itself may have swayed it too, by what is still noise.
        """
        proven, most = self.undoubted, FAR if lane.trial else SWAYED
        now, then = (m.predict(proposal.inputs, request.place) for m in (self._controller, proven))
        sways = np.abs(self._scope.channels.of(now.mean - then.mean)).tolist()
        for i, watch in enumerate(lane.watches):
            if sways[i] > most * max(watch.noise, watch.usual.site):
                own = proven.propose(request)
                if own.inputs.shape == request.last.shape and np.isfinite(own.inputs).all():
                    return own, alarms.shielded(lane.name(self._scope.channels.heads[i], None))
        return proposal, None

    # Across restarts.

    def save(self) -> dict[str, Any]:
        """The supervisor's state, as JSON data."""
        return self._trials.save() | {"taught": self._taught}

    def restore(self, state: dict[str, Any]) -> None:
        """Take up what `save` gave."""
        self._taught, self.verdict = state["taught"], None
        self._trials.restore(state, self._taught)


def supervisor_of(controller: "Controller") -> Supervisor:
    """A controller's supervisor. It is no public attribute, since a subclass may use any name."""
    return controller._supervision
