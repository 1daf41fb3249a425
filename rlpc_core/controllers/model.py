"""`model`: the paper's Algorithm 1. Fit a model of the tool, and solve it for the recipe."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from rlpc_core.controllers import upgrades
from rlpc_core.controllers.learning import EVERYTHING, LearningController
from rlpc_core.errors import suggest
from rlpc_core.process.ageing import Drift
from rlpc_core.process.disturbances import REPEATING_TOOL
from rlpc_core.process.fit import Memory
from rlpc_core.process.model import Structure
from rlpc_core.runs import Run
from rlpc_core.settings import Problem, Settings, range_problems
from rlpc_core.signals import Signals

__all__ = ["ModelController"]

MODELS = ("linear", "quadratic")
MEMORY = Memory(coefficients=0.999, scores=0.995, shock=0.04)
"""The coefficients remember about a thousand readings, since the tool is taken to repeat."""
SETTLED = 15
"""`converged` needs this many readings to spare, or the intervals would be guesses."""
SMOOTHING = 0.25
"""The weight of the last reading in the changes that ε and η are compared with."""


@dataclass(frozen=True, kw_only=True)
class ModelSettings(Settings):
    """None of these depends on the units of a signal."""

    model: Literal["linear", "quadratic"] | Callable[..., Any] = "linear"
    """The response to the inputs. A function takes them by name, and gives the model's terms."""
    epsilon: float = 0.01
    """The paper's ε: `converged` needs a run to change the coefficients by less than this part."""
    eta: float = 0.001
    """The paper's η: and that change to move the recipe by less than this part of the ranges."""

    def problems(self, signals: Signals) -> Iterator[Problem]:
        yield from super().problems(signals)
        for key in ("epsilon", "eta"):
            yield from range_problems(key, getattr(self, key), above=0)
        if callable(self.model):
            yield from self._function_problems(self.model, signals)
            for feature in sorted(signals.features().keys() & {"rate", "gain by context"}):
                yield ("model",), f"a function cannot honour {feature}; use linear or quadratic"
        elif self.model not in MODELS:
            yield ("model",), f"unknown model {self.model!r}; {suggest(self.model, MODELS)}"

    @staticmethod
    def _function_problems(function: Callable[..., Any], signals: Signals) -> Iterator[Problem]:
        fix = "it must take the inputs as one dict, and return a list of finite numbers"
        try:
            terms = np.array(function({i.name: i.initial for i in signals.inputs}), dtype=float)
        except Exception as error:
            yield ("model",), f"raised {error!r} for the initial recipe; {fix}"
            return
        if terms.ndim != 1 or not terms.size or not np.isfinite(terms).all():
            yield ("model",), f"gave {terms} for the initial recipe; {fix}"


class ModelController(LearningController):
    """Algorithm 1 of Li, Du and Jiang, one step a run, on their (3.1) or (4.1):

    y = θᵀ terms(u) + δ × period + effects + a level that may wander + noise
    """

    settings_type = ModelSettings
    honours = EVERYTHING

    def __init__(self, signals: Signals, **settings: Any) -> None:
        super().__init__(signals, **settings)
        self._changes = [0.0] * len(signals.declared)
        """For each output, the recent mean square of the larger of ‖Δθ‖ / ε and ‖Δu‖ / η."""
        self._settled = False

    def _structure(self) -> Structure:
        return Structure(REPEATING_TOOL, Drift, MEMORY, self.settings.model)

    def _learn(self, output: int, run: Run, *, shifted: bool, weight: float = 1.0) -> None:
        """Stop at ‖Δθ‖ < ε and ‖Δu‖ < η, each relative. Once met, they hold until twice that."""
        channel, settings = self._process.channels[output], self.settings
        before = channel.lead.slopes
        super()._learn(output, run, shifted=shifted, weight=weight)
        model, change = channel.lead, 1e6
        if model.spare >= SETTLED:
            moved, noise = model.slopes - before, model.mixture.noise
            effects = model.slopes * channel.sizes
            gain = model.slopes @ channel.jacobian(run.inputs, run.place.context)
            size, reach = effects.dot(effects), np.square(gain * self.signals.span).sum()
            change = max(
                np.square(moved * channel.sizes).sum() / (size + noise) / settings.epsilon**2,
                moved.dot(model.moved) ** 2 / (reach + noise) / settings.eta**2,
            )
        last = self._changes[output] if model.spare >= SETTLED + 1 else change
        self._changes[output] = float(last + SMOOTHING * (change - last))
        pairs = zip(self._changes, np.logical_or(*self._marks()), strict=True)
        self._settled = all(each < (4 if self._settled else 1) for each, used in pairs if used)

    def _converged(self) -> bool:
        return self._settled

    def structure(self) -> list[Any]:
        model, table = self.settings.model, self.settings.feedforward_gain or {}
        given = sorted([y, x, float(slope)] for y in table for x, slope in table[y].items())
        kind = f"{len(self._process.sizes)} terms" if callable(model) else model
        return [kind, given, *super().structure()]

    def get_state(self) -> dict[str, Any]:
        return super().get_state() | {"changes": list(self._changes), "settled": self._settled}

    def _take_up(self, state: Mapping[str, Any]) -> None:
        super()._take_up(state)
        self._changes, self._settled = list(state["changes"]), bool(state["settled"])

    def _upgrade(self, state: Mapping[str, Any]) -> None:
        upgrades.model(state, self._process)
        self._changes, self._settled = [1.0] * len(self._changes), state["converged"]
