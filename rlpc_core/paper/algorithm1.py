"""Algorithm 1: estimate and optimise in turn."""

import math

import numpy as np

from rlpc_core.paper.fitted import FittedController
from rlpc_core.paper.inner_loop import InnerLoop, Period, require_positive
from rlpc_core.paper.past import Simulator
from rlpc_core.runs import Proposal, Request, Run
from rlpc_core.signals import Array

READINGS_PER_PARAMETER = 2
"""The paper has no exploration, but a fit needs data: runs are drawn at random until this many."""


class Algorithm1(InnerLoop, FittedController):
    """`run_path` is the printed algorithm. `recommend` and `observe` take one step a run."""

    def update(self, run: Run) -> None:
        self._record(run, fit=True)

    def propose(self, request: Request) -> Proposal:
        if self._exploring(request.place.period):
            return Proposal(self._explore(request), "exploring")
        inputs, gain = self._optimise(request)
        return Proposal(inputs, "learning", gain)

    def _exploring(self, period: int) -> bool:
        fit = self._fit(period)
        needed = READINGS_PER_PARAMETER * len(fit.unknowns)
        return bool((fit.readings[self.signals.weights > 0] < needed).any())

    def run_path(
        self,
        simulator: Simulator,
        periods: int,
        *,
        epsilon: float,
        eta: float,
        max_trials: int = 100,
    ) -> list[Period]:
        """One new path. Each period is run again until a trial moves the parameters by less than
        `epsilon` and the inputs by less than `eta`, both in their own units."""
        require_positive(epsilon=epsilon, eta=eta)
        previous: Run | None = None

        def judge(run: Run, last: Array) -> tuple[Array, bool]:
            nonlocal previous
            period = run.place.period
            optimised, before = not self._exploring(period), self._fit(period).parameters()
            self.update(run)
            # Until ‖Θᵏ⁺¹ − Θᵏ‖ < ε and ‖uᵏ⁺¹ − uᵏ‖ < η
            settled = (
                optimised
                and previous is not None
                and previous.place.period == period
                and math.dist(self.parameters(period).values(), before.values()) < epsilon
                and math.dist(run.inputs, previous.inputs) < eta
            )
            previous = run
            if settled:
                return run.inputs, True
            recipe = self.plan(run.place, self.signals.targets, last.tolist())
            return np.array(list(recipe.inputs.values())), False

        return self._run_path(simulator, periods, max_trials, judge, keep=lambda run: None)
