"""What is expected of a run by its sensors, in the outputs' own units."""

import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from rlpc_core.description import Output
from rlpc_core.process.channel import Split
from rlpc_core.sensing.predictor import Case, Predicted, Predictor
from rlpc_core.sensing.screen import SensorScreen

NAMED = 5
"""So many sensors are named as those that mattered."""


@dataclass(slots=True)
class Prediction:
    """A run's expected readings. For an output with `sites`, they are of the mean over them."""

    outputs: dict[str, float | None] = field(default_factory=dict)
    interval: dict[str, tuple[float, float] | None] = field(default_factory=dict)
    """Where 95% of readings should fall."""
    spec_risk: float | None = None
    """The chance that some output is outside its `spec`."""
    unlike: tuple[str, ...] = ()
    """The sensors that are unlike those learned from, worst first."""
    mattered: dict[str, dict[str, float]] = field(default_factory=dict)
    """Output → the sensors that moved its prediction most → how far."""
    unsensed: dict[str, tuple[float, float | None]] = field(default_factory=dict)
    """Output → the mean and the standard deviation that the same readings give without sensors."""

    @property
    def trusted(self) -> bool:
        """Whether the sensors are like those learned from."""
        return not self.unlike

    def add(self, name: str, split: Split, predicted: Predicted, residual: float) -> None:
        """Enter an output whose prediction is `residual` from the forecast that `split` has."""
        forecast, sd = float(split.sites.mean()), abs(split.scale) * split.sd
        mean = forecast + split.scale * residual
        if math.isfinite(forecast):
            self.unsensed[name] = forecast, sd if math.isfinite(sd) else None
        low, high = sorted(mean + split.scale * (end - predicted.mean) for end in predicted[2:4])
        self.outputs[name] = mean if math.isfinite(mean) else None
        self.interval[name] = (low, high) if math.isfinite(low + high) else None

    def add_risk(
        self, output: Output, split: Split, predicted: Predicted, predictor: Predictor
    ) -> None:
        """Count an output's chance to miss its spec. A profile misses it with its worst site."""
        mean = self.outputs[output.name]
        if not output.spec or mean is None or self.interval[output.name] is None:
            return
        shape, (low, high) = split.sites - split.sites.mean(), output.spec
        rooms = (
            -math.inf if low is None else low - mean - shape.min(),
            math.inf if high is None else high - mean - shape.max(),
        )
        ends = sorted(predicted.mean + room / split.scale for room in rooms)
        chance = predictor.chance_outside(predicted, *ends) if rooms[0] < rooms[1] else 1.0
        if math.isfinite(chance):
            self.spec_risk = 1 - (1 - (self.spec_risk or 0.0)) * (1 - min(float(chance), 1.0))

    def add_causes(
        self, name: str, split: Split, case: Case, predictor: Predictor, screen: SensorScreen
    ) -> None:
        """Name the sensors that moved an output's prediction most."""
        moves, shares = np.nan_to_num(predictor.contributions(case)), defaultdict[str, float](float)
        largest = np.argsort(-np.abs(moves), kind="stable")[: 4 * NAMED]
        for column in largest[moves[largest] != 0].tolist():
            shares[screen.sensor_of(column)] += split.scale * moves.item(column)
        if self.outputs[name] is not None and shares:
            self.mattered[name] = dict(sorted(shares.items(), key=lambda s: -abs(s[1]))[:NAMED])
