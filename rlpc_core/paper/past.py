"""A path so far, as a model and a simulator see it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self, TypeAlias

from rlpc_core.errors import SignalError, suggest
from rlpc_core.signals import Signals

Values: TypeAlias = Mapping[str, float]


@dataclass(frozen=True, slots=True)
class Past:
    """What is known before the run at `period`: the paper's trajectory τ."""

    period: int
    runs: tuple[Values, ...]
    """Each earlier period's inputs and outputs. Period 0 holds the initial inputs and targets."""

    def value(self, name: str, lag: int = 1) -> float:
        """An input or output of `lag` runs ago. Before the path began, that of period 0."""
        if name not in self.runs[0]:
            raise SignalError(f"unknown signal {name!r}; {suggest(name, self.runs[0])}")
        if not isinstance(lag, int) or lag < 1:
            raise SignalError(f"the lag of {name!r} must be a whole number from 1, not {lag!r}")
        return self.runs[max(len(self.runs) - lag, 0)][name]

    @classmethod
    def start(cls, signals: Signals) -> Self:
        """A new path, where y₀ = y* as in the paper."""
        first = {i.name: i.initial for i in signals.inputs}
        return cls(1, (first | {o.name: o.target for o in signals.outputs},))

    def after(self, values: Values) -> Self:
        """One period later. A signal that has no value keeps its last."""
        return type(self)(self.period + 1, (*self.runs, {**self.runs[-1], **values}))


Simulator: TypeAlias = Callable[[Values, Past], Values]
"""From the inputs and the past to the outputs, with a fresh random draw at each call."""
