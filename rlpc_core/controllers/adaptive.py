"""`adaptive`: the controller that needs no tuning. docs/adaptive.md tells how it works."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rlpc_core.controllers import upgrades
from rlpc_core.controllers.learning import EVERYTHING, LearningController
from rlpc_core.mistakes import gain_problems
from rlpc_core.process.ageing import WearCurve
from rlpc_core.process.disturbances import ANY_TOOL
from rlpc_core.process.model import Structure
from rlpc_core.process.output import Memory
from rlpc_core.runs import Estimate, Place
from rlpc_core.settings import Problem, Settings, SiteSlopes, slope_matrix
from rlpc_core.signals import Array, Signals

__all__ = ["AdaptiveController"]

MEMORY = Memory(coefficients=0.997, scores=0.995)
"""About 300 and 200 readings: tools change their gain and their ways."""
SETTLED = 20
"""So many readings make the status `converged`."""


@dataclass(frozen=True, kw_only=True)
class AdaptiveSettings(Settings):
    """The settings of `adaptive`."""

    gain: SiteSlopes | None = None
    """Output → input → slope: a rough guess. For an output without one, it explores."""

    def problems(self, signals: Signals) -> Iterator[Problem]:
        yield from super().problems(signals)
        yield from gain_problems(self.gain, signals.inputs, signals.declared)


class AdaptiveController(LearningController):
    """Multiple-model adaptive control (Magill 1965) of

        y = gain × u + effects + wear curve + disturbance

    It learns which of many disturbances the tool has, and corrects a rough gain.
    """

    settings_type = AdaptiveSettings
    honours = EVERYTHING
    _guesses_gain = True

    def __init__(self, signals: Signals, **settings: Any) -> None:
        super().__init__(signals, **settings)
        self._guess = signals.slope_matrix(self.settings.gain, signals.input_names)
        self._heed_guess()

    def _structure(self) -> Structure:
        return Structure(ANY_TOOL, WearCurve, MEMORY)

    def _heed_guess(self) -> None:
        for model, guess in zip(self._process.outputs, self._guess, strict=True):
            if guess.any() and not np.array_equal(model.prior.guess, guess):  # type: ignore[arg-type]
                model.guess(guess)

    def _converged(self) -> bool:
        pairs = zip(self._process.outputs, self.signals.outputs, strict=True)
        return all(model.readings >= SETTLED for model, output in pairs if output.weight)

    def estimate(self, inputs: Array, place: Place) -> Estimate:
        found = super().estimate(inputs, place)
        rows = zip(self.signals.output_names, self._process.outputs, self._guess, strict=True)
        notes = [
            f"{name} responds against the configured gain: check its sign."
            for name, model, guess in rows
            if (model.slopes * guess) @ model.prior.leverage < 0
        ]
        return replace(found, notes=(*found.notes, *notes))

    def structure(self) -> list[Any]:
        names = self.signals.output_names, self.signals.feedforward
        given = slope_matrix(self.settings.feedforward_gain, *names, math.nan).tolist()
        return [[[None if math.isnan(slope) else slope for slope in row] for row in given]]

    def _take_up(self, state: Mapping[str, Any]) -> None:
        super()._take_up(state)
        self._heed_guess()

    def _upgrade(self, state: Mapping[str, Any]) -> None:
        upgrades.adaptive(state, self._process)
