"""All that the supervisor keeps of a tool, or of one chamber of it, and how readings get in."""

import math
from copy import deepcopy
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rlpc_core.estimation.packing import plain
from rlpc_core.recent import remember
from rlpc_core.runs import Alarm, Forecast, Place, Run
from rlpc_core.signals import Array
from rlpc_core.supervision import alarms
from rlpc_core.supervision.baseline import Sound
from rlpc_core.supervision.chart import Chart
from rlpc_core.supervision.repeats import FROZEN, SUSPECT
from rlpc_core.supervision.scope import Scope
from rlpc_core.supervision.screen import Ruling
from rlpc_core.supervision.sites import SiteScreen
from rlpc_core.supervision.trial import Trial
from rlpc_core.supervision.watch import MOST_GAUGES, Watch

if TYPE_CHECKING:
    from rlpc_core.controller import Controller

MOST_WAITING = 3
"""So many readings that were set aside are kept, in case they prove to be a shift."""
LARGE_SHIFT = 8.0
"""A confirmed jump of so many standard deviations is out of control by itself."""


class Intake(NamedTuple):
    """A run after the screen. The lists are by channel."""

    run: Run
    """Without the readings that were set aside."""
    expected: Array
    """The forecast at each position, or the target where there is none."""
    readings: list[float]
    means: list[float]
    sds: list[float]
    rulings: dict[int, Ruling]
    """For each channel that was let in."""
    raised: list[Alarm]
    stuck: list[tuple[Alarm, int, int]]
    """Each frozen gauge: its alarm, its channel, and the first run that is not to be believed."""


class Lane:
    """The monitors and the trial of the runs that are made on the same `parts`."""

    def __init__(self, scope: Scope, parts: dict[str, str]) -> None:
        self._scope, self.parts = scope, parts
        self.key = repr([*parts.values()])
        self.watches = [Watch(scope, i) for i in range(len(scope.channels.spans))]
        self.aside: list[list[Run]] = [[] for _ in self.watches]
        """For each head: the runs that were set aside, and agree."""
        self.last: dict[str, list[Any]] = {}
        """Context → the inputs and readings of its last run that was let in. "" is any context."""
        self.latest: Place | None = None
        """The place of that last run."""
        self.trial: Trial | None = None
        self._sites: dict[str, dict[int, SiteScreen]] = {}  # by gauge and head
        self._spell = "", 0  # the gauge in use, and its first run since another was

    def fork(self, place: Place) -> "Lane":
        """A lane for a place's parts. It starts from what is usual here, with no symptoms."""
        lane = Lane(self._scope, {part.name: part.value for part in place.parts})
        lane.watches = deepcopy(self.watches, {id(self._scope): self._scope})
        for watch in lane.watches:
            watch.begin_again(place.epoch)
        return lane

    @property
    def calm(self) -> bool:
        """Whether no reading is far off, and no correction unanswered."""
        regions = self.trial.regions if self.trial else []
        return not (any(self.aside) or any(each.suspects or each.spent for each in regions))

    def epoch(self, place: Place) -> int:
        """Rises at each maintenance that bears on all of this lane."""
        return place.epoch if self.parts else place.path

    def sound(self, run: Run) -> Sound:
        """The last runs that were let in, or else this one."""
        if "" not in self.last:
            return Sound(run.inputs, run.place.context, {})
        free = self._scope.signals.sides.any()
        others = {key: inputs for key, (inputs, _) in self.last.items()} if free else {}
        return Sound(np.array(self.last[""][0]), (self.latest or run.place).context, others)

    def note(self, intake: Intake) -> None:
        """A run was let in."""
        self.latest, entry = intake.run.place, [intake.run.inputs.tolist(), plain(intake.readings)]
        for key in ("", self.latest.context):
            remember(self.last, key, entry, self._scope.most_contexts)

    def screen(self, run: Run, forecast: Forecast, aims: Array) -> Intake:
        """Rule on each reading of a run."""
        channels, place, outputs = self._scope.channels, run.place, run.outputs.astype(float)
        if place.gauge != self._spell[0]:
            self._spell = place.gauge, place.run
        expected, raw, site_alarms = forecast.mean, outputs.tolist(), {}
        marks = [raw[span.start] for span in channels.spans]
        for head in channels.profiles:
            expected = np.where(np.isnan(expected), aims, expected)
            marks[head], site_alarms[head] = self._screen_sites(head, outputs, forecast, place)
        readings = channels.readings(outputs, expected).tolist()
        means, sds, targets = (channels.of(each).tolist() for each in (*forecast, aims))
        kept = Run(place, run.inputs, outputs)
        intake, epoch = Intake(kept, expected, readings, means, sds, {}, [], []), self.epoch(place)
        for head, members in channels.members.items():
            ruling = None
            if readings[head] == readings[head] and not self._repeats(head, marks[head], intake):
                ruling = self._rule(head, intake, targets[head])
            if ruling or readings[head] != readings[head]:
                intake.raised.extend(site_alarms.get(head, ()))
            for i in members:
                if ruling is None:
                    outputs[channels.spans[i]] = readings[i] = math.nan
                elif readings[i] == readings[i]:
                    intake.rulings[i] = ruling
                    if i != head:  # a group is let in with its wafer, and only learns its scale
                        screen = self.watches[i].screen
                        screen.judge(readings[i], means[i], sds[i], place, targets[i], epoch)
                        screen.suspicion = self.watches[head].screen.suspicion
        return intake

    def _screen_sites(
        self, head: int, outputs: Array, forecast: Forecast, place: Place
    ) -> tuple[float, list[Alarm]]:
        """Blank a profile's bad sites. Gives a number that repeats when the wafer does."""
        span = self._scope.channels.spans[head]
        if np.isnan(sites := outputs[span]).all():
            return math.nan, []
        screen, mark = self._site_screen(head, place.gauge), float(np.nanmean(sites))
        if screen.repeated(sites):
            mark = self.watches[head].repeats(place.gauge).reading or mark
        bad, raised = screen.judge(sites, Forecast(*(each[span] for each in forecast)), place.run)
        if not self._scope.screened:
            return mark, []
        sites[bad] = math.nan
        return mark, raised

    def _site_screen(self, head: int, gauge: str) -> SiteScreen:
        channels, inputs = self._scope.channels, len(self._scope.signals.inputs)
        if gauge not in self._sites:
            spans = {i: channels.spans[i] for i in channels.profiles}
            screens = {
                i: SiteScreen(channels.names[i], span.stop - span.start, inputs)
                for i, span in spans.items()
            }
            remember(self._sites, gauge, screens, MOST_GAUGES)
        return self._sites[gauge][head]

    def _repeats(self, i: int, reading: float, intake: Intake) -> bool:
        """Whether a reading is set aside because its gauge repeats itself."""
        if not self._scope.supervised:
            return False
        watch, place, channels = self.watches[i], intake.run.place, self._scope.channels
        coarseness = watch.screen.tolerance.quantum / watch.noise if watch.noise > 0 else 0.0
        repeats = watch.repeats(place.gauge)
        chance = repeats.chance(reading, place.run, coarseness)
        if chance < FROZEN and not repeats.reported and channels.outputs[i].weight:
            name, repeats.reported = self.name(i, place.gauge), True
            alarm = alarms.stuck_gauge(name, reading, repeats.streak + 1)
            intake.stuck.append((alarm, i, max(repeats.since, self._spell[1])))
        return chance < SUSPECT

    def name(self, channel: int, gauge: str | None) -> str:
        """A channel, with the gauge that read it where there are several."""
        name = self._scope.channels.names[channel]
        return f"{name} on {gauge}" if gauge else name

    def _rule(self, i: int, intake: Intake, target: float) -> Ruling | None:
        """The ruling on a reading, or None if it is set aside."""
        run, reading, mean, sd = intake.run, intake.readings[i], intake.means[i], intake.sds[i]
        watch, name = self.watches[i], self.name(i, run.place.gauge)
        screen = watch.screen
        ruling = screen.judge(reading, mean, sd, run.place, target, self.epoch(run.place))
        if ruling is Ruling.ASIDE or ruling is Ruling.SECONDED:
            earlier = self.aside[i][1 - MOST_WAITING :] if ruling is Ruling.SECONDED else []
            self.aside[i] = [
                *earlier,
                self._only(i, run, run.outputs[self._scope.channels.spans[i]]),
            ]
            if ruling is Ruling.ASIDE:
                intake.raised.append(alarms.outlier(name, reading, mean, screen.scale))
            return None
        if ruling is Ruling.CONFIRMED:
            if abs(reading - mean) > LARGE_SHIFT * screen.scale and watch.chart.trip():
                intake.raised.append(alarms.out_of_control(name, f"has shifted to {reading:.6g}"))
            return ruling
        self.aside[i] = []
        scale = max(sd, screen.tolerance.floor) if sd > 0 else screen.scale
        if screen.scale < math.inf and (how := watch.chart.learn((reading - mean) / scale)):
            intake.raised.append(alarms.out_of_control(self.name(i, None), how))
        return ruling

    def _only(self, head: int, run: Run, readings: Array) -> Run:
        """A run with the readings of one output alone."""
        outputs = np.full(len(self._scope.signals.outputs), math.nan)
        outputs[self._scope.channels.spans[head]] = readings
        return run._replace(outputs=outputs)

    def save(self) -> dict[str, Any]:
        """As JSON data."""
        return {
            "screens": [watch.screen.save() for watch in self.watches],
            "charts": [watch.chart.save() for watch in self.watches],
            "usual": [watch.save() for watch in self.watches],
            "aside": [
                [[*r.place.save(), r.inputs.tolist(), plain(r.outputs[at].tolist())] for r in runs]
                for at, runs in zip(self._scope.channels.spans, self.aside, strict=True)
            ],
            "last": [[*pair] for pair in self.last.items()],
            "latest": self.latest and self.latest.save(),
            "spell": [*self._spell],
            "sites": [
                [gauge, [screen.save() for screen in screens.values()]]
                for gauge, screens in self._sites.items()
            ],
            "trial": self.trial and self.trial.save(),
        }

    def restore(self, state: dict[str, Any], taught: int, proven: "Controller | None") -> None:
        """Take up what `save` gave. A state of version 1 has only screens, charts and "aside"."""
        for i, watch in enumerate(self.watches):
            watch.screen.restore(state["screens"][i])
            watch.chart = Chart.load(state["charts"][i])
            watch.restore(state["usual"][i] if "usual" in state else watch.guessed(taught))
            self.aside[i] = [
                self._only(i, Run(Place.load(place), np.array(u), u), np.array(y, dtype=float))
                for *place, u, y in state["aside"][i]
            ]
        self.last, self._spell = dict(state.get("last", ())), tuple(state.get("spell", ("", 0)))
        self.latest = Place.load(state["latest"]) if state.get("latest") else None
        for gauge, screens in state.get("sites", ()):
            for head, saved in zip(self._scope.channels.profiles, screens, strict=True):
                self._site_screen(head, gauge).restore(saved)
        if proven and state.get("trial"):
            self.trial = Trial.load(state["trial"], self._scope, proven)
