"""What the predictor is told of a run, and what it answers."""

from typing import NamedTuple

from rlpc_core.signals import Array


class Case(NamedTuple):
    """What is known of a run before it is measured."""

    run: int
    epoch: int
    """Rises at a marked maintenance of the tool, or of the run's part."""
    age: int
    """Runs since then."""
    labels: tuple[str, ...]
    known: Array
    """The run's inputs and feedforward."""
    sensors: Array
    unlike: bool = False
    """Whether the screen found the trace unlike any known, which widens the interval."""
    jumps: Array | None = None
    """What the screen took off each column as a jump. Readings may show that it was real."""


class Predicted(NamedTuple):
    """A reading's forecast, with an interval for 95% of readings. NaN where unknown."""

    mean: float
    sd: float
    low: float
    high: float
