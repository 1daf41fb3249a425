"""What the logged runs would have given under other recipes."""

from dataclasses import replace

import numpy as np

from edge_ctrl.gains.design import means
from edge_ctrl.histories import History
from edge_ctrl.histories.order import Indices
from edge_ctrl.replay.rates import Rates
from edge_ctrl.replay.response import Response
from rlpc_core import Signals
from rlpc_core.signals import Array


class Counterfactual:
    """Each run keeps its disturbance, or its rate. Outputs are on the reference gauge's scale."""

    def __init__(self, history: History, signals: Signals, response: Response) -> None:
        self._inputs, self._response, self._rates = history.inputs, response, Rates(signals)
        self.bias = np.zeros_like(history.outputs)
        """What each reading's gauge adds to it."""
        for gauge, offsets in response.gauges.items():
            self.bias += (history.gauges == gauge) * offsets
        self.logged = history.outputs - self.bias
        self.rates = self._rates.logged(replace(history, outputs=self.logged))
        """A run that does not show its rate has its context's mean, or else the tool's."""
        if self._rates.positions:
            known, usual = ~np.isnan(self.rates), means(self.rates)
            for runs in history.by_context.values():
                own = np.where(known[runs].any(axis=0), means(self.rates[runs]), usual)
                self.rates[runs] = np.where(known[runs], self.rates[runs], own)

    def outputs(self, context: str, runs: int | Indices, recipes: Array) -> Array:
        """Of one run, or of several runs of one context."""
        own, before = self._response.at(context), self._inputs[runs]
        change = own.effect(recipes) - own.effect(before)
        if rated := self._rates.positions:
            time, was = recipes[..., self._rates.times], before[..., self._rates.times]
            change[..., rated] *= time / self._rates.usual  # the other inputs change the rate
            change[..., rated] += self.rates[runs] * (time - was)
        result: Array = self.logged[runs] + self._response.factor * change
        return result
