"""`adaptive`: the controller that needs no tuning. docs/adaptive.md tells how it works."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from rlpc_core.controllers import upgrades
from rlpc_core.controllers.learning import EVERYTHING, LearningController
from rlpc_core.mistakes import gain_problems
from rlpc_core.process.ageing import WearCurve
from rlpc_core.process.disturbances import ANY_SHAPE, ANY_TOOL
from rlpc_core.process.fit import Memory
from rlpc_core.process.model import Structure
from rlpc_core.settings import Problem, Settings, SiteSlopes, slope_matrix
from rlpc_core.signals import Signals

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

    def __init__(self, signals: Signals, **settings: Any) -> None:
        super().__init__(signals, **settings)
        self._guesses_gain = any(
            not output.rate or len(signals.inputs) > 1 for output in signals.declared
        )

    def _structure(self) -> Structure:
        return Structure(ANY_TOOL, WearCurve, MEMORY, gain=self.settings.gain, shapes=ANY_SHAPE)

    def _converged(self) -> bool:
        pairs = zip(self._process.outputs, self.signals.declared, strict=True)
        return all(model.readings >= SETTLED for model, output in pairs if output.weight)

    def structure(self) -> list[Any]:
        names = [*self.signals.positions], self.signals.feedforward
        given = slope_matrix(self.settings.feedforward_gain, *names, math.nan).tolist()
        table = [[None if math.isnan(slope) else slope for slope in row] for row in given]
        return [table, *super().structure()]

    def _upgrade(self, state: Mapping[str, Any]) -> None:
        upgrades.adaptive(state, self._process)
