"""What the paper's experiments compare with, beside the EWMA family."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rlpc_core.controller import Controller
from rlpc_core.errors import StateError
from rlpc_core.paper.fitted import FittedController
from rlpc_core.runs import Forecast, Place, Proposal, Request, Run
from rlpc_core.signals import Array


class EstimateThenOptimise(FittedController):
    """OAPE: random recipes within `explore` until `stop_learning`, then the fitted model's best."""

    def stop_learning(self) -> None:
        """End the experiment. Later runs still fill the past, but change no parameter."""
        if not self._fits or any(np.isnan(fit.noise).any() for fit in self._fits.values()):
            needed = len(self._unfitted.unknowns) + 1
            raise StateError(f"too few runs: each model needs {needed} readings of each output")
        self._learning = False

    def resume_learning(self) -> None:
        """Go back to the experiment, to add to its data."""
        self._learning = True

    def update(self, run: Run) -> None:
        self._record(run, fit=self._learning)

    def propose(self, request: Request) -> Proposal:
        if self._learning:
            return Proposal(self._explore(request), "exploring")
        if not self._fit(request.place.period).readings.any():
            return Proposal(request.last, "holding")
        inputs, gain = self._optimise(request)
        return Proposal(inputs, "converged", gain)

    def get_state(self) -> dict[str, Any]:
        return super().get_state() | {"stopped": not self._learning}

    def set_state(self, state: Mapping[str, Any]) -> None:
        super().set_state(state)
        self._learning = not state.get("stopped")


class NoControl(Controller):
    """Keeps the initial recipe, whatever happens."""

    def update(self, run: Run) -> None:
        """Nothing is learned."""

    def propose(self, request: Request) -> Proposal:
        return Proposal(self.signals.initial, "holding")

    def predict(self, inputs: Array, place: Place) -> Forecast:
        return Forecast(*np.full((2, len(self.signals.outputs)), np.nan))

    def get_state(self) -> dict[str, Any]:
        return {}

    def set_state(self, state: Mapping[str, Any]) -> None:
        """There is nothing to take up."""
