"""What `adaptive`, `model` and `pgs` share: learn a process model, explore it, and solve it."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

import numpy as np

from rlpc_core.controller import Controller
from rlpc_core.errors import StateError
from rlpc_core.estimation.regression import student
from rlpc_core.optimisation.exploration import CLEAR, clarity, probe, untried, usable_gain
from rlpc_core.optimisation.objective import Objective
from rlpc_core.process import findings
from rlpc_core.process.channel import Split
from rlpc_core.process.findings import gauge_jumped, no_rate
from rlpc_core.process.model import ProcessModel, Structure
from rlpc_core.process.surface import Surface
from rlpc_core.runs import Alarm, Estimate, Forecast, Offsets, Place, Proposal, Request, Run, Status
from rlpc_core.signals import Array, Mask, Signals

EVERYTHING = frozenset(
    ("rate", "sites", "goal", "move_penalty", "hardware", "reference_gauge", "gain by context")
) | {"sensors"}
PATIENCE, PATIENCE_PER_TERM = 30, 10
"""Once some output can be steered, the others are explored for so many readings more."""
ABSURD = 1e12
"""A run with a term so many exploring steps out, or undefined, is left out: sums would overflow."""
EXHAUSTED, EXHAUSTED_IN_SPEC = 0.1, 0.25
"""Exploring is given up when a full step shows nothing, with a standard error of this part of σ.
The gauge may be dead and the steps harmful, so with a spec that is sooner."""
TANGENTS, NEAR_ENOUGH = 6, 1e-3
"""A rate × time is solved on its tangents (Newton): on so many at most, and until the recipe moves
by less than this part of its range. The error that is left is of the order of its square."""


class LearningController(Controller):
    """An indirect adaptive controller. A subclass chooses the `Structure` and says when it is
    converged. An output is steered once its gain is known or guessed, and explored until then.
    """

    def __init__(self, signals: Signals, **settings: Any) -> None:
        super().__init__(signals, **settings)
        self._process = ProcessModel(signals, self.settings, self._structure())
        self._shifted: list[int] = []
        self._remarks: tuple[Alarm, ...] = ()
        self._waited = 0

    @abstractmethod
    def _structure(self) -> Structure:
        """What is assumed of the tool."""

    @abstractmethod
    def _converged(self) -> bool:
        """Whether the fit has settled."""

    @abstractmethod
    def _upgrade(self, state: Mapping[str, Any]) -> None:
        """Take up a state of version 1."""

    @property
    def quick(self) -> bool:
        signals = self.signals
        return signals.limits.quick and not (self._process.response.curved or signals.sensors)

    def _marks(self) -> tuple[Mask, Mask]:
        """Of the declared outputs that count and are measured: the steered ones, and the others."""
        channels = self._process.channels
        wanted = np.array([each.lead.started and each.output.weight > 0 for each in channels])
        found = np.array([each.has_gain for each in channels])
        return wanted & found, wanted & ~found

    # Learning.

    def shifted(self, run: Run, outputs: list[int]) -> None:
        self._shifted = outputs

    def update(self, run: Run) -> None:
        process, shifted, self._shifted, self._remarks = self._process, self._shifted, [], ()
        if not (np.abs(process.response.values(run.inputs)) < ABSURD * process.sizes).all():
            return
        if (reference := self.signals.reference_gauge) and not run.place.gauge:
            run = run._replace(place=run.place._replace(gauge=reference))
        readings = run.outputs.tolist()
        for i, at in enumerate(self.signals.positions.values()):
            if not all(map(math.isnan, readings[at])):
                self._learn(i, run, shifted=any(at.start <= each < at.stop for each in shifted))
        if self._marks()[1].any():
            self._look_for_gains(run)

    def _learn(self, output: int, run: Run, *, shifted: bool, weight: float = 1.0) -> None:
        """Learn one declared output's part of a run."""
        channel, reference = self._process.channels[output], self.signals.reference_gauge
        if not channel.learn(run, shifted=shifted, weight=weight):
            self._remarks += (no_rate(channel.output),)
        elif reference:
            jumps = [jump for effect in channel.lead.effects for jump in effect.jumped_gauges()]
            self._remarks += tuple(gauge_jumped(channel.output, *jump, reference) for jump in jumps)

    def remarks(self) -> tuple[Alarm, ...]:
        return self._remarks

    def _look_for_gains(self, run: Run) -> None:
        """End the experiment when all outputs can be steered apart, or patience is at an end."""
        (steered, sought), process = self._marks(), self._process
        signals = self.signals.at(run.place.context)
        inputs = np.clip(run.inputs, signals.low, signals.high)
        surface = Surface(process, run.place, inputs)
        clear = self._clear(signals, surface, sought)
        self._waited += bool(clear.any() or steered.any())
        if self._waited <= PATIENCE + PATIENCE_PER_TERM * len(process.sizes):
            channels = [process.channels[i] for i in np.flatnonzero(sought)]
            if (clear != sought).any() or min(each.lead.spare for each in channels) < 2.5:
                return
            gain, roots = usable_gain(signals, surface, inputs)
            # Each site adds its noise to the shape of a profile's gain, which must stand out more.
            sites = signals.site_counts
            gain = gain / np.sqrt(np.maximum(np.repeat(sites, sites) / len(inputs), 1.0))[:, None]
            gain = gain[process.by_site(steered | sought)]
            if any(clarity(gain, roots[each.at.start]) < CLEAR for each in channels):
                return
            if untried(signals, surface, process.sizes, process.by_site(sought)):
                return
        for i in np.flatnonzero(clear):
            process.channels[i].trust_fit()
        if (clear == sought).all():
            self._waited = 0

    def _clear(self, signals: Signals, surface: Surface, among: Mask) -> Mask:
        """Those of these declared outputs that some input is known to move, at some site."""
        clear, (gain, roots) = among.copy(), usable_gain(signals, surface, surface.last)
        for i in np.flatnonzero(among):
            channel = self._process.channels[i]
            spare, own = channel.lead.spare, gain[channel.at]
            strongest = own[[np.square(own).sum(1).argmax()]]
            clear[i] = spare > 1.5 and (
                clarity(strongest, roots[channel.at.start]) > CLEAR * student(spare)
            )
        return clear

    # Choosing.

    def predict(self, inputs: Array, place: Place) -> Forecast:
        return self._process.forecast(inputs, place)

    def split(self, inputs: Array, place: Place) -> list[Split]:
        """`forecast` for each declared output, with the recipe's part in it told apart."""
        place = self._complete(place)
        return [channel.split(inputs, place) for channel in self._process.channels]

    def propose(self, request: Request) -> Proposal:
        signals, (steered, sought) = self.signals.at(request.place.context), self._marks()
        process, place = self._process, request.place
        if not (steered | sought).any() and any(
            each.has_gain or not each.link.linear for each in process.channels
        ):
            return Proposal(request.last, "learning")
        surface = Surface(process, place, request.last)
        patient = self._waited <= PATIENCE + PATIENCE_PER_TERM * len(process.sizes)
        if not steered.any() or (patient and sought.any()):
            return self._explore(signals, surface, request)
        whole = signals.starts_by_combination
        if signals.own_start and any(model.novel(place, whole=whole) for model in process.outputs):
            return Proposal(request.last, "learning")  # other contexts say little of where it is
        status: Status = "converged" if self._converged() else "learning"
        steered = process.by_site(steered)
        objective = Objective(signals, surface, request.targets, steered, steered)
        inputs = best = objective.best(request.low, request.high, settled=request.settled)
        for _ in range(0 if process.linear else TANGENTS):
            surface = Surface(process, place, request.last, around=best)
            objective = Objective(signals, surface, request.targets, steered, steered)
            inputs = objective.best(request.low, request.high, settled=request.settled)
            step, best = np.abs(inputs - best) / signals.span, inputs
            if step.max() < NEAR_ENOUGH:
                break
        if status == "learning" or surface.response.curved:
            inputs = objective.onward(objective.cautious(best, request.low, request.high), best)
        return Proposal(inputs, status, objective.gain(inputs))

    def _explore(self, signals: Signals, surface: Surface, request: Request) -> Proposal:
        """Probe around the best recipe known, which follows each output as soon as it can."""
        (steered, sought), centre = self._marks(), signals.limits.start
        known = np.array([model.knows_noise for model in self._process.outputs])
        marks = known & (steered | sought), steered | self._clear(signals, surface, sought), sought
        known, aimed, sought = map(self._process.by_site, marks)
        if aimed.any():
            # Of many recipes that would do, one near the last probe would wander ever further.
            anchored = surface
            if not surface.response.curved:
                anchored = Surface(self._process, request.place, centre, around=request.last)
            objective = Objective(signals, anchored, request.targets, known | aimed, aimed)
            whole = signals.low, signals.high
            centre = objective.cautious(objective.best(*whole, settled=True), *whole)
        elif known.any():
            gain, roots = (each[known] for each in usable_gain(signals, surface, centre))
            errors = np.maximum(np.linalg.norm(roots, axis=2), np.abs(gain) / 2)
            if errors.max() < (EXHAUSTED_IN_SPEC if (signals.margins > 0).any() else EXHAUSTED):
                return Proposal(centre, "holding")
        sought = sought if sought.any() else signals.weights > 0
        return Proposal(probe(signals, surface, request, centre, known, sought), "exploring")

    def estimate(self, inputs: Array, place: Place) -> Estimate:
        return findings.estimate(self._process, inputs, place)

    def offsets(self, inputs: Array, place: Place) -> Offsets:
        return findings.offsets(self._process, inputs, self._complete(place))

    # For a like tool.

    def _likeness(self) -> list[Any]:
        """What two tools must share for the one's knowledge to mean the same to the other."""
        kind, inputs, outputs, *_ = self.fingerprint()
        shape = {key: each for key, each in self._shape().items() if key in ("rate", "gain")}
        return [kind, inputs, outputs, len(self._process.sizes), shape]

    def knowledge(self) -> dict[str, Any]:
        known = self._process.knowledge()
        if not any(channel["models"] for channel in known["channels"]):
            raise StateError("this tool has not learned a gain yet; let it run first")
        return {"likeness": self._likeness(), "process": known}

    def start_from(self, knowledge: Mapping[str, Any]) -> None:
        if any(model.started for model in self._process.outputs):
            raise StateError("this tool has learned from runs of its own; reset it first")
        if not isinstance(knowledge, Mapping) or knowledge.get("likeness") != self._likeness():
            raise StateError(
                "the two tools are not alike; they need the same kind of controller and model, "
                "and the same inputs, outputs, sites, rates and patterns with a gain"
            )
        before = self._process.save()
        try:
            self._process.start_from(knowledge["process"])
        except (KeyError, IndexError, TypeError, ValueError) as error:
            self._process.restore(before)
            raise StateError(f"this knowledge is damaged ({error!r}); ask for it again") from error

    # Across restarts.

    def _shape(self) -> dict[str, Any]:
        """The keys of the description that are in use and that shape the model, as JSON data."""
        signals = self.signals
        shape = {
            "rate": {o.name: [*astuple(o.rate)] for o in signals.declared if o.rate},
            "gain": {
                c.output.name: c.gains.layout for c in self._process.channels if c.gains.varied
            },
            "hardware": [*signals.hardware],
            "reference_gauge": signals.reference_gauge,
        }
        return {key: value for key, value in shape.items() if value}

    def structure(self) -> list[Any]:
        return [shape] if (shape := self._shape()) else []

    def get_state(self) -> dict[str, Any]:
        return {"process": self._process.save(), "waited": self._waited}

    def set_state(self, state: Mapping[str, Any]) -> None:
        if "process" not in state:
            self._upgrade(state)
            state = self.get_state() | {"waited": 0}
        self._take_up(state)

    def _take_up(self, state: Mapping[str, Any]) -> None:
        self._process.restore(state["process"])
        self._waited, self._shifted = int(state["waited"]), []
