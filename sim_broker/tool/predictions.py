"""How well a controller has predicted a tool's runs, and which it had measured."""

import math
from collections.abc import Iterable

from edge_ctrl.client import Prediction
from rlpc_core import Signals
from rlpc_core.signals import Array
from sim_broker.tool.player import Record


class PredictionTally:
    """In constant memory. Predictions are held against the true outputs, measured or not.

    A figure is NaN until there is something to count. An output with sites counts by their mean.
    """

    def __init__(
        self, signals: Signals, records: Iterable[Record] = (), output: str | None = None
    ) -> None:
        self._signals = signals
        self._outputs = [each for each in signals.declared if output in (None, each.name)]
        self.runs = self.answered = self.predicted = self.longest_gap = 0
        """Of the runs, those whose trace was answered, and those with a number for each output."""
        self._untrusted = self._intervals = self._covered = self._measured = self._gap = 0
        self._squares = 0.0
        for record in records:
            self.add(record)

    def add(self, record: Record) -> None:
        self.runs += 1
        self._measured += record.gauged
        self._gap = 0 if record.gauged else self._gap + 1
        self.longest_gap = max(self.longest_gap, self._gap)
        if record.prediction and record.prediction.outputs:  # a PLC hears only `measure`
            self.score(record.prediction, record.outputs)

    def score(self, prediction: Prediction, outputs: Array) -> None:
        """Count one prediction, of a run that had these outputs."""
        self.answered += 1
        self._untrusted += not prediction.trusted
        squares = []
        for output in self._outputs:
            true = float(outputs[self._signals.positions[output.name]].mean())
            if (value := prediction.outputs.get(output.name)) is not None:
                squares.append(output.weight * (true - value) ** 2)
            if interval := prediction.interval.get(output.name):
                self._intervals += 1
                self._covered += interval[0] <= true <= interval[1]
        if len(squares) == len(self._outputs):
            self.predicted += 1
            self._squares += sum(squares)

    def figures(self) -> dict[str, float]:
        """By the names that a scenario's limits give them."""
        return {
            "prediction_mse": _share(self._squares, self.predicted),
            "coverage": _share(self._covered, self._intervals),
            "untrusted": _share(self._untrusted, self.answered),
            "measured": _share(self._measured, self.runs),
            "longest_gap": self.longest_gap,
        }

    def sentence(self) -> str:
        """The figures in words."""
        figures = self.figures()
        words = f"{figures['measured']:.0%} were measured, with gaps of up to {self.longest_gap}"
        if self.predicted:
            words += f"; {self.predicted} were predicted, with MSE {figures['prediction_mse']:.4g}"
        if self._intervals:
            words += f"; {figures['coverage']:.0%} lay inside the 95% interval"
        if self.answered:
            words += f"; {figures['untrusted']:.0%} of the traces were not trusted"
        return words


def _share(part: float, whole: int) -> float:
    return part / whole if whole else math.nan
