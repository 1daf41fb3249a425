"""Outputs that are a rate × a time. Each logged run shows its own rate, so none is assumed."""

from dataclasses import replace

import numpy as np

from edge_ctrl.histories import History
from rlpc_core import Signals
from rlpc_core.signals import Array


class Rates:
    """reading = base + rate × time, where the rate is negative for what is removed."""

    def __init__(self, signals: Signals) -> None:
        rated = {i: output.rate for i, output in enumerate(signals.outputs) if output.rate}
        self.positions = list(rated)
        self.times = [signals.input_names.index(rate.time) for rate in rated.values()]
        """The input that is the time, for each of those positions."""
        self.usual = signals.initial[self.times]
        """The time for which a slope on any other input is meant."""
        names = signals.feedforward
        self._bases = [names.index(rate.base) if rate.base else -1 for rate in rated.values()]
        self._only = len(rated) == len(signals.outputs)

    def logged(self, history: History) -> Array:
        """Runs × positions. NaN where the reading, the base or the time is lacking."""
        bases = np.column_stack([history.feedforward, np.zeros(len(history.outputs))])
        amounts: Array = history.outputs[:, self.positions] - bases[:, self._bases]
        return amounts / self.usual * self.shortness(history)

    def shortness(self, history: History) -> Array:
        """The usual time ÷ each run's own."""
        times = history.inputs[:, self.times]
        return self.usual / np.where(times > 0, times, np.nan)

    def levelled(self, history: History) -> History:
        """With what each run would have added in the usual time, which a regression can take."""
        if not self.positions:
            return history
        inputs, outputs = history.inputs.copy(), history.outputs.copy()
        outputs[:, self.positions] = self.logged(history) * self.usual
        if self._only:
            inputs[:, self.times] = self.usual
        return replace(history, inputs=inputs, outputs=outputs)
