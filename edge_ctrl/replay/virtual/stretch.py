"""The runs that predictions are tried on, and the errors that a trial made on them."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from edge_ctrl.config import ToolConfig
from edge_ctrl.histories import History
from edge_ctrl.histories.order import Indices
from edge_ctrl.replay.counterfactual import Counterfactual
from edge_ctrl.replay.premises import Premises
from edge_ctrl.replay.regime import Regime
from edge_ctrl.replay.schedule import Setting
from edge_ctrl.replay.scores import site_means
from edge_ctrl.replay.trial import Outcome
from rlpc_core.signals import Array


class Stretch:
    """The log's latest runs, unbroken: a predictor and a seldom measured loop learn slowly."""

    def __init__(
        self, premises: Premises, delay: int, most: int | None, warm_up: float, given: History
    ) -> None:
        """`warm_up` is the share that is not scored, and `given` has the readings for the loop."""
        self._premises, self._delay, signals = premises, delay, premises.tool.signals
        end = int(premises.history.measured[-1]) + 1
        self.numbers = np.arange(max(end - (most or end), 0), end)
        self.history, self.sound = given.take(self.numbers), premises.history.take(self.numbers)
        self.warm_up = int(warm_up * len(self.numbers))
        self.scored: Indices = self.sound.measured[self.sound.measured >= self.warm_up]
        self.positions = list(signals.positions.values())
        self.weights = np.array([signals.weights[at.start] for at in self.positions])

    def setting(self, tool: ToolConfig, regime: Regime) -> Setting:
        premises = replace(self._premises, tool=tool)
        return Setting(premises, self.history, self._delay, numbers=self.numbers, regime=regime)

    @cached_property
    def _past(self) -> Counterfactual:
        return Counterfactual(self.history, self._premises.tool.signals, self._premises.response)

    def readings(self, outcome: Outcome) -> Array:
        """Runs × outputs: what the gauge read, or would have, as a mean over any sites."""
        outputs = np.empty_like(self.history.outputs)
        for context, runs in self.history.by_context.items():
            outputs[runs] = self._past.outputs(context, runs, outcome.inputs[runs])
        return np.column_stack([site_means(outputs[:, at]) for at in self.positions])

    def errors(self, outcome: Outcome) -> Array:
        """Runs × outputs: each reading less its prediction."""
        assert outcome.predictions
        return np.asarray(self.readings(outcome) - outcome.predictions.values[:, :, 0])

    def misses(self, outcome: Outcome) -> Array:
        """Scored runs × positions: how far each reading was from its target."""
        course = self._scoring.course(outcome)
        return course.errors[self._scoring.baseline.runs >= self.warm_up]

    @cached_property
    def _scoring(self) -> Setting:
        return Setting(self._premises, self.sound, self._delay)


def paired(errors: list[Array]) -> list[Array]:
    """Each with a gap wherever any has one, so that all are scored on the same readings."""
    gaps = np.isnan(errors).any(axis=0)
    return [np.where(gaps, np.nan, own) for own in errors]
