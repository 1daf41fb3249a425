"""Running each period again until it settles, as both printed algorithms do."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rlpc_core.controller import Controller
from rlpc_core.errors import SettingError
from rlpc_core.paper.past import Past, Simulator
from rlpc_core.runs import Place, Run
from rlpc_core.settings import range_problems
from rlpc_core.signals import Array


class Period(NamedTuple):
    """A period's last trial, which is the one that counts."""

    inputs: dict[str, float]
    outputs: dict[str, float]
    trials: int
    settled: bool
    """False if `max_trials` ended the inner loop."""


class InnerLoop(Controller):
    """The outer loop over the periods, and the trials' limits and count."""

    def _run_path(
        self,
        simulator: Simulator,
        periods: int,
        max_trials: int,
        judge: Callable[[Run, Array], tuple[Array, bool]],
        keep: Callable[[Run], object],
    ) -> list[Period]:
        """`judge` gets each trial and the last period's inputs. It gives the inputs to try next,
        and whether the loop has settled. `keep` gets the trial that counts."""
        for key, count in (("periods", periods), ("max_trials", max_trials)):
            if not isinstance(count, int | np.integer) or count < 1:
                raise SettingError(f"{key}: must be a whole number from 1, not {count!r}")
        signals, past, before = self.signals, Past.start(self.signals), self.save()
        path: list[Period] = []
        try:
            if self._place(None, None).period > 1:
                self.new_path()
            for _ in range(periods):
                place, last = self._place(None, None), np.array(self._last.get("", signals.initial))
                wanted, trials, settled = last if path else signals.initial, 0, False
                while trials < max_trials and not settled:
                    inputs = self._allowed(wanted, place, last)
                    outputs = simulator(inputs, past)
                    run = Run(place, signals.input_array(inputs), signals.output_array(outputs))
                    (wanted, settled), trials = judge(run, last), trials + 1
                keep(run)
                self.observe(inputs, {})  # counts the period, and learns nothing more
                path.append(Period(inputs, dict(outputs), trials, settled))
                past = past.after({**inputs, **outputs})
        except Exception:
            self.restore(before)
            raise
        return path

    def _allowed(self, wanted: Array, place: Place, last: Array) -> dict[str, float]:
        """The nearest inputs within the range, `max_step` and `resolution`."""
        return self.plan(place, self.signals.targets, last.tolist(), hold=wanted.tolist()).inputs


def require_positive(**values: float) -> None:
    """Refuse a threshold or a step that is not a number above 0."""
    for key, value in values.items():
        for _, problem in range_problems(key, value, above=0):
            raise SettingError(f"{key}: {problem}")
