"""How close to target a tool has run, in constant memory."""

import math
from typing import Any

import numpy as np

from sim_broker.processes import Process
from sim_broker.tool.player import Record
from sim_broker.tool.predictions import PredictionTally


class Tally:
    """Mean squared errors, summed over the outputs, of the runs that were added."""

    def __init__(self, process: Process) -> None:
        self.runs = self.fallbacks = 0
        self.floor, self._signals = process.floor, process.signals
        self.predictions = PredictionTally(process.signals)
        self._sums = np.zeros((3, len(process.signals.outputs)))

    def add(self, record: Record) -> None:
        self.runs += 1
        self.fallbacks += record.recipe.fallback is not None
        self.predictions.add(record)
        targets = record.targets
        idle = record.uncontrolled - targets
        self._sums += [(record.outputs - targets) ** 2, idle**2, idle]

    @property
    def mse(self) -> float:
        return self._mean(0)

    @property
    def no_control(self) -> float:
        """With the initial recipe held, on the same random draws."""
        return self._mean(1)

    @property
    def best_fixed(self) -> float:
        """With one recipe held that, in hindsight, centres every output."""
        offsets = self._sums[2] / self.runs
        return max(0.0, self.no_control - float(self._signals.weights @ offsets**2))

    def summary(self) -> dict[str, Any]:
        figures = ("mse", "no_control", "best_fixed")
        known = {name: getattr(self, name) if self.runs else None for name in figures}
        known |= {k: None if math.isnan(v) else v for k, v in self.predictions.figures().items()}
        return {"runs": self.runs, **known, "floor": self.floor, "fallbacks": self.fallbacks}

    def _mean(self, row: int) -> float:
        return float(self._signals.weights @ self._sums[row]) / self.runs
