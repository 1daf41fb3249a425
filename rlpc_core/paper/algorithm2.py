"""Algorithm 2: descend the one-sample policy gradient, running each period again and again."""

from typing import Any

import numpy as np

from rlpc_core.controllers.pgs import PgsController
from rlpc_core.errors import StateError
from rlpc_core.paper.inner_loop import InnerLoop, Period, require_positive
from rlpc_core.paper.past import Simulator
from rlpc_core.runs import Run
from rlpc_core.signals import Array


class Algorithm2(InnerLoop, PgsController):
    """`pgs` with the printed loop. `observe` the offline data, or `restore` a `pgs`'s state."""

    def run_path(
        self, simulator: Simulator, periods: int, *, alpha: float, eta: float, max_trials: int = 100
    ) -> list[Period]:
        """One new path. Each period is run again until the step αg is shorter than `eta`."""
        require_positive(alpha=alpha, eta=eta)
        if not self._gain().any():
            raise StateError("the gain is not known yet: observe offline runs whose inputs vary")

        def judge(run: Run, last: Array) -> tuple[Array, bool]:
            # uᵏ⁺¹ = uᵏ − αg, until ‖uᵏ⁺¹ − uᵏ‖ < η
            gradient = self.sample_gradient(
                run.inputs, run.outputs, run.place, self.signals.targets
            )
            return run.inputs - alpha * gradient, bool(alpha * np.linalg.norm(gradient) < eta)

        return self._run_path(simulator, periods, max_trials, judge, keep=self.update)

    def fingerprint(self) -> list[Any]:
        return [PgsController.__name__, *super().fingerprint()[1:]]
