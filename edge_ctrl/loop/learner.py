"""Teaching a controller its runs in the order they were made, however they were measured.

A controller only ever moves forwards. A measurement that belongs before one it has seen, a
withdrawal, a reset and a restart all come to the same thing: go back to a checkpoint, and learn
the runs since. So a controller's state need not be written with every run.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from edge_ctrl.config import ToolConfig
from edge_ctrl.loop.checkpoints import SPACING, Checkpoints
from edge_ctrl.loop.effects import Effects
from edge_ctrl.loop.ledger import RECENT, Ledger
from edge_ctrl.loop.profiles import with_values
from edge_ctrl.loop.records import RunRecord
from edge_ctrl.loop.state import ORIGIN, ToolState
from edge_ctrl.loop.student import Origin, Student
from rlpc_core import Controller, Forecast, Place, Review, Run, Signals
from rlpc_core.parts import Part
from rlpc_core.signals import Array
from rlpc_core.supervision.supervisor import supervisor_of
from rlpc_core.supervision.verdict import Verdict
from rlpc_core.virtual.metrology import Traced, VirtualMetrology
from rlpc_core.virtual.prediction import Prediction


class NeedsTimeError(Exception):
    """Learning again would take too long for a caller that is in a hurry."""


class Lesson(NamedTuple):
    """What came of learning one run."""

    review: Review
    verdict: Verdict | None

    def followed_by(self, other: "Lesson", measured: Array) -> "Lesson":
        """With the lesson of those outputs of the same run that are not NaN in `measured`."""
        pairs = zip(self.review.forecast, other.review.forecast, strict=True)
        forecast = Forecast(*(np.where(np.isnan(measured), ours, theirs) for ours, theirs in pairs))
        review = Review(forecast, self.review.alarms + other.review.alarms)
        return Lesson(review, self.verdict or other.verdict)


class Learner:
    def __init__(self, spec: ToolConfig, state: ToolState) -> None:
        self._student = Student(spec.make_controller())
        self.prediction: Prediction | None = None
        """Set when the run of a trace that is yet to be answered is passed, so that it rests on
        earlier runs alone."""
        self._blank, self.checkpoints = True, Checkpoints(sensed=bool(spec.sensors))
        self.hurried = False
        """Whether to raise NeedsTimeError rather than learn a long past again."""
        self.on_progress: Callable[[], None] = lambda: None
        """Called for each run that is learned again, to show that the controller has not hung."""
        self._spec, self._state = spec, state

    @property
    def controller(self) -> Controller:
        """It knows nothing until the first `take` or `catch_up`."""
        return self._student.controller

    @property
    def virtual(self) -> VirtualMetrology | None:
        """None for a tool without sensors."""
        return self._student.virtual

    def place(
        self,
        run: int,
        path: int,
        period: int,
        context: str,
        feedforward: Mapping[str, float],
        parts: Iterable[tuple[str, str, int, int]] = (),
    ) -> Place:
        """Where the controller sees a run: after those of the history file."""
        runs, paths = self._state.origin
        known = np.array(
            [feedforward.get(n, math.nan) for n in self._spec.feedforward], dtype=float
        )
        on = tuple(Part(name, value, paths + life, age) for name, value, life, age in parts)
        return Place(runs + run, paths + path, period, context, known, parts=on)

    def place_of(self, record: RunRecord, context: str) -> Place:
        """`place`, for a recorded run. Under other `hardware`, its parts are as old as the tool."""
        parts = record.parts if tuple(p[0] for p in record.parts) == self._spec.hardware else ()
        period = record.tool_period or record.period
        return self.place(record.run, record.path, period, context, record.feedforward, parts)

    def start(self, origin: Origin, effects: Effects) -> None:
        """Begin afresh from a history file or a sibling. Online runs are then due again."""
        self._state.history_runs, self._state.origin = origin.runs, origin.end
        self._student, effects.rewound_to = Student(self._spec.make_controller()), ORIGIN - 1
        self.checkpoints = Checkpoints(sensed=bool(self._spec.sensors))
        effects.checkpoints.clear()
        if origin.learned:
            self._student.restore(origin.learned)
            effects.checkpoints.append((ORIGIN, True, origin.learned))
        self._learn_from(ORIGIN)

    def carry_over(self, previous: ToolConfig, ledger: Ledger, effects: Effects) -> None:
        """Take up what was learned under other targets and limits, exactly as it was learned."""
        state, old = self._state, Learner(previous, self._state)
        measured = (each.run for each in ledger.runs_from(state.learned_to) if each.outputs)
        # Later traces would be settled after a long silence, and so get into the checkpoint.
        last = max(measured, default=state.learned_to) if self.virtual else math.inf
        old.catch_up(ledger, effects, last)
        if state.learned_to != ORIGIN:
            state.learned_to += 1
            saved = old._student.save(state.origin[0] + state.learned_to)
            effects.checkpoints.append((state.learned_to, True, saved))
            self._student.restore(effects.checkpoints[-1][2])
        elif origin := ledger.checkpoint(ORIGIN):
            self._student.restore(origin[1])
        self._blank = False
        if self.virtual:  # the traces since the last reading are in no checkpoint
            self._learn_from(state.learned_to)
            self.catch_up(ledger, effects)

    def need_time_from(self, run: int) -> None:
        """Raise NeedsTimeError if the runs from this one on are too many to learn in a hurry."""
        if self.hurried and self._state.run - run > RECENT:
            raise NeedsTimeError

    def owe(self, run: int) -> None:
        """Note that what was learned from this run on does not hold."""
        behind = self._state.behind
        self._state.behind = run if behind is None else min(run, behind)

    def forget(self, run: int, ledger: Ledger, effects: Effects) -> dict[int, Lesson]:
        """Learn again from this run on, though this message has led to some learning already.

        Its checkpoints are not in the ledger yet, so that learning is done again too.
        """
        self.owe(run if effects.rewound_to is None else min(run, effects.rewound_to))
        effects.rewound_to = None
        effects.checkpoints.clear()
        return self.catch_up(ledger, effects)

    def take(self, record: RunRecord, ledger: Ledger, effects: Effects) -> dict[int, Lesson]:
        """Learn a run whose trace or measurement changed. See `catch_up` for the result."""
        state, passed = self._state, self._state.learned_to
        if self.virtual and (settled := self.virtual.settled - state.origin[0]) > passed:
            passed = settled + SPACING  # or the next checkpoint would hold runs from after its key
        if not self._blank and state.behind is None and record.run > passed:
            lesson = self._learn(record, effects)
            return {record.run: lesson} if lesson else {}
        self.owe(record.run)
        return self.catch_up(ledger, effects)

    def catch_up(
        self, ledger: Ledger, effects: Effects, last: float = math.inf
    ) -> dict[int, Lesson]:
        """Learn all that is owed, up to the run `last`.

        Gives the lesson of `effects.record`, and those with verdicts.
        """
        state, changed = self._state, effects.record
        if self._blank:
            self.owe(state.learned_to + 1)
        if state.behind is None:
            return {}
        if effects.rewound_to is None:
            key, saved = self.checkpoints.before(state.behind, ledger)
            self.need_time_from(max(key, state.since))
            if not self._blank:
                self._student = Student(self._spec.make_controller())
            if saved:
                self._student.restore(saved)
            effects.rewound_to = key
            self._learn_from(key)
        lessons = {}
        for record in _merged(ledger.runs_from(max(state.behind, state.since)), changed):
            if record.run > last:
                break
            lesson = self._learn(record, effects, thin=record.run < state.run - RECENT)
            self.on_progress()
            if lesson and (record is changed or lesson.verdict):
                lessons[record.run] = lesson
        state.behind = None
        return lessons

    def _learn_from(self, key: int) -> None:
        self._state.learned_to = self._state.behind = key
        self._blank = False

    def _learn(self, record: RunRecord, effects: Effects, thin: bool = False) -> Lesson | None:
        state, signals = self._state, self._spec.signals
        try:
            inputs = [(record.inputs or {})[name] for name in signals.input_names]
            context = signals.context_key({name: record.context[name] for name in signals.context})
        except KeyError:  # recorded before the tool had these signals
            return None
        trace = record.trace if self.virtual and not record.trace_failed else None
        if record.failed or record.run < state.since or (trace is None and not record.outputs):
            return None
        place, whole = self.place_of(record, context), None
        if self.virtual and trace is not None:
            self.virtual.sense(Traced(place, np.array(inputs), trace))
            if record is effects.record and record.prediction is None:
                self.prediction = self.virtual.predict(place.run)
        if not record.outputs:
            return None
        self.checkpoints.pass_to(record.run, state.learned_to, self._save, effects, thin=thin)
        state.learned_to = record.run
        usual = signals.at(context).targets
        targets = with_values(
            signals, usual, _by_site(signals, record.targets, record.site_targets)
        )
        for gauge, outputs in self._by_gauge(record).items():
            run = Run(place._replace(gauge=gauge) if gauge else place, np.array(inputs), outputs)
            review = self._student.learn(run, targets)
            lesson = Lesson(review, supervisor_of(self.controller).verdict)
            whole = whole.followed_by(lesson, outputs) if whole else lesson
        return whole

    def _save(self, before: int) -> dict[str, Any]:
        return self._student.save(self._state.origin[0] + before)

    def _by_gauge(self, record: RunRecord) -> dict[str, Array]:
        """A run's sound readings. Outputs from different gauges are learned one after another."""
        signals, faulty = self._spec.signals, self._state.faulty(record.run, record.context)
        groups: dict[str, dict[str, Any]] = {}
        for name, reading in _by_site(signals, record.outputs, record.sites).items():
            if name not in faulty:
                groups.setdefault(signals.gauge_key(record.gauges.get(name)), {})[name] = reading
        blank = np.full(len(signals.outputs), math.nan)
        found = {gauge: with_values(signals, blank, groups[gauge]) for gauge in sorted(groups)}
        return found or {"": blank}


def _by_site(
    signals: Signals, means: Mapping[str, float], sites: Mapping[str, Sequence[float | None]]
) -> dict[str, Any]:
    """What is recorded of each output, less what was recorded with another number of sites."""
    found: dict[str, Any] = {}
    for output in signals.declared:
        if not output.sites and output.name in means:
            found[output.name] = means[output.name]
        elif len(sites.get(output.name, ())) == output.sites:
            found[output.name] = sites[output.name]
    return found


def _merged(stored: Iterable[RunRecord], changed: RunRecord | None) -> Iterable[RunRecord]:
    """The stored runs, with one that is not stored yet in its place."""
    for record in stored:
        if changed and record.run == changed.run:
            record, changed = changed, None
        yield record
    if changed:
        yield changed
