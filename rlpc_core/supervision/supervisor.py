"""The supervisor: the way of a reading to the controller, and of a proposal from it."""

import math
from contextlib import suppress
from copy import copy, deepcopy
from typing import TYPE_CHECKING, Any

import numpy as np

from rlpc_core.estimation.change import Cusum
from rlpc_core.estimation.packing import plain
from rlpc_core.runs import Alarm, Forecast, Place, Proposal, Request, Review, Run
from rlpc_core.signals import Array
from rlpc_core.supervision import alarms
from rlpc_core.supervision.chart import Chart
from rlpc_core.supervision.repeats import FROZEN, SUSPECT
from rlpc_core.supervision.screen import Ruling
from rlpc_core.supervision.trial import Trial
from rlpc_core.supervision.trust import FAR, LIKELY, TrustRegion, Usual
from rlpc_core.supervision.verdict import Verdict, settled_choice
from rlpc_core.supervision.watch import Watch

if TYPE_CHECKING:
    from rlpc_core.controller import Controller

MOST_WAITING = 3
"""So many readings that were set aside are kept, in case they prove to be a shift."""
LARGE_SHIFT = 8.0
"""A confirmed jump of so many standard deviations is out of control by itself."""


class Supervisor:
    """Screens readings, bounds corrections until they are answered, and names a fault.

    It needs only a controller's forecasts and its state, so it protects a user's own as well.
    docs/supervision.md gives the method.
    """

    def __init__(self, controller: "Controller") -> None:
        self._controller, self._signals = controller, controller.signals
        self._on: bool = controller.settings.supervise
        self._watches = [Watch(screened=controller.settings.screen) for _ in self._signals.outputs]
        self._aside: list[list[Run]] = [[] for _ in self._watches]  # those that agree, by output
        self._taught = -1  # the last run that the controller has had
        self._last: dict[str, list[Any]] = {}  # context → inputs and readings; "" is the tool's
        self._trial: Trial | None = None
        self.verdict: Verdict | None = None
        """The fault that the last run showed, if any."""
        self.delay = 0.0
        """How many runs late readings usually are. Only the caller can know."""

    # From a reading to the controller.

    def learn(self, run: Run, forecast: Forecast, targets: Array | None = None) -> Review:
        """Pass a run on to the controller's `update`, less the readings that are set aside."""
        place, self.verdict, raised = run.place, None, list[Alarm]()
        aims = self._signals.at(place.context).targets if targets is None else targets
        if self._trial and self._trial.returned(run):
            self._controller.set_state(self._trial.proven.get_state())
            self._close()
            forecast = self._controller.predict(run.inputs, place)
        means, sds, outputs = (
            forecast.mean.tolist(),
            forecast.sd.tolist(),
            run.outputs.astype(float),
        )
        rulings: dict[int, Ruling] = {}
        for i, reading in enumerate(outputs.tolist()):
            if reading == reading:
                if ruling := self._screen(i, run, means[i], sds[i], aims.item(i), raised):
                    rulings[i] = ruling
                else:
                    outputs[i] = math.nan
        if rulings:
            raised += self._teach(Run(place, run.inputs, outputs), rulings, forecast, aims)
        if (verdict := self.verdict or self._judge(raised)) is None:
            return Review(forecast, tuple(raised))
        self.verdict = verdict
        self._close()
        return Review(forecast, (*raised, verdict.alarm), verdict.recipe_for(place, aims))

    def _screen(
        self, i: int, run: Run, mean: float, sd: float, target: float, raised: list[Alarm]
    ) -> Ruling | None:
        """The ruling on a reading, or None if it is set aside."""
        watch, name, reading = self._watches[i], self._signals.output_names[i], run.outputs.item(i)
        screen, repeats = watch.screen, watch.repeats
        coarseness = screen.tolerance.quantum / watch.noise if watch.noise > 0 else 0.0
        if self._on and (chance := repeats.chance(reading, run.place.run, coarseness)) < SUSPECT:
            if chance < FROZEN and not repeats.reported and self._signals.outputs[i].weight:
                alarm = alarms.stuck_gauge(name, reading, repeats.streak + 1)
                self.verdict = self._verdict(alarm, [i], repeats.since)._replace(
                    since=repeats.since
                )
                repeats.reported = True
            return None
        ruling = screen.judge(reading, mean, sd, run.place, target)
        if ruling is Ruling.ASIDE or ruling is Ruling.SECONDED:
            earlier = self._aside[i][1 - MOST_WAITING :] if ruling is Ruling.SECONDED else []
            self._aside[i] = [*earlier, run]
            if ruling is Ruling.ASIDE:
                raised.append(alarms.outlier(name, reading, mean, screen.scale))
            return None
        if ruling is Ruling.CONFIRMED:
            if abs(reading - mean) > LARGE_SHIFT * screen.scale and watch.chart.trip():
                raised.append(alarms.out_of_control(name, f"has shifted to {reading:.6g}"))
            return ruling
        self._aside[i] = []
        scale = max(sd, screen.tolerance.floor) if sd > 0 else screen.scale
        if screen.scale < math.inf and (how := watch.chart.learn((reading - mean) / scale)):
            raised.append(alarms.out_of_control(name, how))
        return ruling

    def _teach(
        self, run: Run, rulings: dict[int, Ruling], forecast: Forecast, aims: Array
    ) -> list[Alarm]:
        """Teach a run, after those set aside that it confirms. Open a trial first, if it is due.

        Gives what the controller remarked on.
        """
        remarks: list[Alarm] = []
        controller, place, readings = self._controller, run.place, run.outputs.tolist()
        jumped = [i for i, r in rulings.items() if r in (Ruling.CONFIRMED, Ruling.FOLLOWING)]
        late, means = dict[int, Run](), forecast.mean.tolist()
        for i in jumped:  # runs must reach the controller in order: one that was passed stays out
            for earlier in self._aside[i]:
                if earlier.place.run > self._taught:
                    blank = earlier._replace(outputs=np.full(len(means), math.nan))
                    late.setdefault(earlier.place.run, blank).outputs[i] = earlier.outputs[i]
        for i in rulings:
            watch, miss = self._watches[i], readings[i] - aims.item(i)
            error, sd = readings[i] - means[i], forecast.sd.item(i)
            if watch.learn(error, sd, miss, place, on_trial=bool(self._trial)):
                self._open_trial(i, place, aims)
            self._aside[i] = []
            if self._trial and i in jumped:
                self._trial.jumped(i, watch.screen.suspicion)
        for each in [*(late[key] for key in sorted(late)), run]:
            if told := [i for i in jumped if not math.isnan(each.outputs[i])]:
                controller.shifted(each, told)
                jumped = [i for i in jumped if i not in told]
            controller.update(each)
            remarks += controller.remarks()
            if self._taught < 0 and self._on:
                self._begin(each)
            if self._trial:
                own, biased = each.place.context == place.context, [w.biased for w in self._watches]
                targets = aims if own else self._signals.at(each.place.context).targets
                self._trial.learn(each, targets, biased)
            self._taught = each.place.run
        self._last[""] = self._last[place.context] = [run.inputs.tolist(), plain(readings)]
        if self._on or Ruling.TRUSTED in rulings.values():
            after = place._replace(run=place.run + 1, period=place.period + 1)
            moved = (controller.predict(run.inputs, after).mean - means).tolist()
            for i, ruling in rulings.items():
                region = self._trial.regions[i] if self._trial else None
                doubted = bool(region and region.age > 1 and not region.widened)
                self._watches[i].revised(readings[i] - means[i], moved[i], doubted=doubted)
                if ruling is Ruling.TRUSTED:
                    self._watches[i].screen.followed(moved[i])
                    if self._trial:
                        self._trial.trusted(i, readings[i] - means[i])
        return remarks

    # Trials.

    def _copy(self) -> "Controller":
        twin, settings = copy(self._controller), self._controller.settings
        shared = {id(self): None, id(settings): settings, id(self._controller): twin}
        for name, value in vars(self._controller).items():
            with suppress(TypeError):  # what cannot be copied, such as a lock, is shared
                vars(twin)[name] = deepcopy(value, shared)
        return twin

    def _begin(self, run: Run) -> None:
        """A loop's first reading is its only evidence, so what follows is on trial."""
        guessed, since = self._controller._guesses_gain, run.place.run
        regions = [
            TrustRegion(Usual(), True, guessed, since=since if output.weight and y == y else None)
            for output, y in zip(self._signals.outputs, run.outputs.tolist(), strict=True)
        ]
        self._trial = Trial(self._copy(), run.inputs, regions)
        if guessed:
            self._trial.sanction(run.place)

    def _open_trial(self, output: int, place: Place, aims: Array) -> None:
        """An output's readings have left their forecasts. Exploring has no proven model to try."""
        since = min(
            [self._watches[output].cusum.since, *(r.place.run for r in self._aside[output])]
        )
        self._watches[output].cusum = Cusum()
        if not (self._on and self._signals.outputs[output].weight and self._last):
            return
        if self._trial is None:
            recipe, regions = (
                np.array(self._last[""][0]),
                [TrustRegion(w.usual) for w in self._watches],
            )
            if settled_choice(self._controller, place, aims, recipe) is None:
                return
            self._trial = Trial(self._copy(), recipe, regions)
        if (region := self._trial.regions[output]).since is None:
            region.since, region.settling = since, 0.0

    def _judge(self, raised: list[Alarm]) -> Verdict | None:
        if (trial := self._trial) is None:
            return None
        names = self._signals.output_names
        for name, watch, region in zip(names, self._watches, trial.regions, strict=True):
            region.adopt(watch.noise)
            if region.spent and region.response.against > -LIKELY and watch.chart.trip():
                raised.append(alarms.out_of_control(name, "has yet to answer its correction"))
        if faulty := [i for i, region in enumerate(trial.regions) if region.faulty]:
            region, name = trial.regions[faulty[0]], names[faulty[0]]
            alarm = alarms.failed_response(name, *region.response[:2], region.moved)
            return self._verdict(alarm, faulty, region.points[0].run)
        if trial.over:
            for watch, region in zip(self._watches, trial.regions, strict=True):
                watch.accept(region.usual, answered=region.widened > 0)
            self._close()
        return None

    def _verdict(self, alarm: Alarm, outputs: list[int], since: int) -> Verdict:
        """Every output that is in doubt counts as faulty, since the same cause may be behind it."""
        if (trial := self._trial) is None:
            return Verdict(alarm, outputs, since, np.array(self._last[""][0]), self._copy(), True)
        doubted = {i: r.since for i, r in enumerate(trial.regions) if r.since is not None}
        since, outputs = min([since, *doubted.values()]), sorted({*outputs, *doubted})
        return Verdict(alarm, outputs, since, trial.recipe, trial.proven, not trial.starting)

    def _close(self) -> None:
        self._trial = None
        for watch in self._watches:
            watch.cusum = Cusum()

    def roll_back(self, verdict: Verdict) -> None:
        """Forget what was learned from a fault, for a caller that has no runs to learn again."""
        self._controller.set_state(verdict.proven.get_state())
        self._aside = [[] for _ in self._watches]
        if not verdict.modelled:  # the next reading is as the loop's first
            self._watches = [Watch(screened=self._controller.settings.screen) for _ in self._aside]
            self._taught = -1

    def review_invalid(self, inputs: Array, place: Place, output: int) -> Verdict | None:
        """A verdict, if a reading that was invalid follows the controller's own move."""
        recipe, readings = self._last.get(place.context) or (inputs.tolist(), [])
        if not self._on or recipe == inputs.tolist() or readings[output] is None:
            return None
        mean, sd = (each.item(output) for each in self._controller.predict(inputs, place))
        doubted = self._trial and self._trial.regions[output].since is not None
        least = (FAR / 2 if doubted else FAR) * self._watches[output].noise
        if sd > 0 and abs(mean - readings[output]) < least:
            return None  # nothing new was expected, so the move is not the cause
        alarm = alarms.invalid_readings(self._signals.output_names[output])
        verdict = self._verdict(alarm, [output], place.run)
        return verdict if self._trial else verdict._replace(recipe=np.array(recipe), modelled=False)

    # From the controller to a recipe.

    def curb_trends(self, request: Request) -> tuple[Request, str | None]:
        """Shift the targets by what an unmeasured trend has added beyond the budget, and say so."""
        place, why = request.place, None
        for i, watch in enumerate(self._watches if self._on else ()):
            gap = place.run - watch.measured
            overdue = min(gap - round(2 * watch.gap + self.delay), place.period - 1)
            if overdue < 1 or not watch.noise > 0:
                continue
            signals = self._signals.at(place.context)
            due = place._replace(run=place.run - overdue, period=place.period - overdue)
            then, now = (self._controller.predict(request.last, at).mean[i] for at in (due, place))
            output = signals.outputs[i]
            budget = output.budget or watch.usual.budget(signals.margins.item(i))
            if output.weight and abs(now - then) > budget:
                targets = request.targets.copy()
                targets[i] += now - then - math.copysign(budget, now - then)
                request = request._replace(targets=targets)
                why = alarms.unmeasured(output.name, gap - 1, budget)
        return request, why

    def confine(self, request: Request, proposal: Proposal) -> tuple[Proposal, str | None]:
        """The proposal as far as it can be trusted, and the reason if it was changed."""
        if self._trial is None or (self._trial.starting and proposal.status == "exploring"):
            return proposal, None
        return self._trial.confine(request, proposal)

    # Across restarts.

    def save(self) -> dict[str, Any]:
        """The supervisor's state, as JSON data."""
        return {
            "screens": [watch.screen.save() for watch in self._watches],
            "charts": [watch.chart.save() for watch in self._watches],
            "usual": [watch.save() for watch in self._watches],
            "aside": [
                [[*run.place.save(), run.inputs.tolist(), run.outputs.item(i)] for run in runs]
                for i, runs in enumerate(self._aside)
            ],
            "taught": self._taught,
            "last": dict(self._last),
            "trial": self._trial and self._trial.save(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Take up what `save` gave. A state of version 1 lacks the last two keys and "usual"."""
        self._taught, self._last, self.verdict = state["taught"], dict(state.get("last", {})), None
        for i, watch in enumerate(self._watches):
            watch.screen.restore(state["screens"][i])
            watch.chart = Chart.load(state["charts"][i])
            watch.restore(state["usual"][i] if "usual" in state else watch.guessed(self._taught))
        size = len(self._watches)
        self._aside = [
            [Run(Place.load(run[:-2]), np.array(run[-2]), np.full(size, run[-1])) for run in runs]
            for runs in state["aside"]
        ]
        trial = state.get("trial") if self._on else None
        self._trial = Trial.load(trial, self._copy()) if trial else None


def supervisor_of(controller: "Controller") -> Supervisor:
    """A controller's supervisor. It is no public attribute, since a subclass may use any name."""
    return controller._supervision
