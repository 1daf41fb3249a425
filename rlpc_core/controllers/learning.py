"""What `adaptive`, `model` and `pgs` share: learn a process model, explore it, and solve it."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from rlpc_core.controller import Controller
from rlpc_core.estimation.regression import student
from rlpc_core.optimisation.exploration import CLEAR, clarity, probe, untried, usable_gain
from rlpc_core.optimisation.objective import Objective
from rlpc_core.process.burn_in import Reading
from rlpc_core.process.model import ProcessModel, Structure
from rlpc_core.process.surface import Surface
from rlpc_core.runs import Estimate, Forecast, Place, Proposal, Request, Run, Status
from rlpc_core.signals import Array, Mask, Signals

EVERYTHING = frozenset(
    ("rate", "sites", "goal", "move_penalty", "hardware", "reference_gauge", "gain by context")
)
PATIENCE, PATIENCE_PER_TERM = 30, 10
"""Once some output can be steered, the others are explored for so many readings more."""
ABSURD = 1e12
"""A run with a term so many exploring steps out, or undefined, is left out: sums would overflow."""
EXHAUSTED, EXHAUSTED_IN_SPEC = 0.1, 0.25
"""Exploring is given up when a full step shows nothing, with a standard error of this part of σ.
The gauge may be dead and the steps harmful, so with a spec that is sooner."""


class LearningController(Controller):
    """An indirect adaptive controller. A subclass chooses the `Structure` and says when it is
    converged. An output is steered once its gain is known or guessed, and explored until then.
    """

    def __init__(self, signals: Signals, **settings: Any) -> None:
        super().__init__(signals, **settings)
        self._process = ProcessModel(signals, self.settings, self._structure())
        self._shifted: list[int] = []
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
        return self.signals.limits.quick and not self._process.response.curved

    def _marks(self) -> tuple[Mask, Mask]:
        """Of the outputs that count and are measured: those that are steered, and the others."""
        models = self._process.outputs
        wanted = np.array([model.started for model in models]) & (self.signals.weights > 0)
        found = np.array([model.prior.has_gain for model in models])
        return wanted & found, wanted & ~found

    # Learning.

    def shifted(self, run: Run, outputs: list[int]) -> None:
        self._shifted = outputs

    def update(self, run: Run) -> None:
        terms, (shifted, self._shifted) = (
            self._process.response.values(run.inputs),
            (self._shifted, []),
        )
        if not (np.abs(terms) < ABSURD * self._process.sizes).all():
            return
        for i, value in enumerate(run.outputs.tolist()):
            if not math.isnan(value):
                self._learn(i, Reading(value, terms, run.place, i in shifted), run.inputs)
        if self._marks()[1].any():
            self._look_for_gains(run)

    def _learn(self, output: int, reading: Reading, inputs: Array) -> None:
        self._process.learn(output, reading)

    def _look_for_gains(self, run: Run) -> None:
        """End the experiment when all outputs can be steered apart, or patience is at an end."""
        (steered, sought), models = self._marks(), self._process.outputs
        signals = self.signals.at(run.place.context)
        inputs = np.clip(run.inputs, signals.low, signals.high)
        surface = Surface(self._process, run.place, inputs)
        clear = self._clear(signals, surface, sought)
        self._waited += bool(clear.any() or steered.any())
        if self._waited <= PATIENCE + PATIENCE_PER_TERM * len(self._process.sizes):
            if (clear != sought).any() or min(
                models[i].spare for i in np.flatnonzero(sought)
            ) < 2.5:
                return
            gain, roots = usable_gain(signals, surface, inputs)
            if any(clarity(gain[steered | sought], root) < CLEAR for root in roots[sought]):
                return
            if untried(signals, surface, self._process.sizes, sought):
                return
        for i in np.flatnonzero(clear):
            models[i].trust_fit()
        if (clear == sought).all():
            self._waited = 0

    def _clear(self, signals: Signals, surface: Surface, among: Mask) -> Mask:
        """Those of these outputs that some input is known to move."""
        clear, (gain, roots) = among.copy(), usable_gain(signals, surface, surface.last)
        for i in np.flatnonzero(among):
            spare = self._process.outputs[i].spare
            clear[i] = spare > 1.5 and clarity(gain[i : i + 1], roots[i]) > CLEAR * student(spare)
        return clear

    # Choosing.

    def predict(self, inputs: Array, place: Place) -> Forecast:
        return self._process.forecast(inputs, place)

    def propose(self, request: Request) -> Proposal:
        signals, (steered, sought) = self.signals.at(request.place.context), self._marks()
        surface, models = Surface(self._process, request.place, request.last), self._process.outputs
        if not (steered | sought).any() and any(model.prior.has_gain for model in models):
            return Proposal(request.last, "learning")
        patient = self._waited <= PATIENCE + PATIENCE_PER_TERM * len(self._process.sizes)
        if not steered.any() or (patient and sought.any()):
            return self._explore(signals, surface, request)
        status: Status = "converged" if self._converged() else "learning"
        objective = Objective(signals, surface, request.targets, steered, steered)
        inputs = best = objective.best(request.low, request.high, settled=request.settled)
        if status == "learning" or surface.response.curved:
            inputs = objective.onward(objective.cautious(best, request.low, request.high), best)
        return Proposal(inputs, status, objective.gain(inputs))

    def _explore(self, signals: Signals, surface: Surface, request: Request) -> Proposal:
        """Probe around the best recipe known, which follows each output as soon as it can."""
        (steered, sought), centre = self._marks(), signals.limits.start
        known = np.array([model.knows_noise for model in self._process.outputs]) & (
            steered | sought
        )
        if (aimed := steered | self._clear(signals, surface, sought)).any():
            objective = Objective(signals, surface, request.targets, known | aimed, aimed)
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
        return self._process.estimate(inputs)

    # Across restarts.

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
