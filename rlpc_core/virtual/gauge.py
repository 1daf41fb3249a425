"""The virtual gauge of one output: its predictor, and what control makes of the predictions."""

import math
from typing import Any

from rlpc_core.process.channel import Split
from rlpc_core.sensing.predictor import Case, Predicted, Predictor
from rlpc_core.virtual.weak import Track, WeakMeasurements


class VirtualGauge:
    """It works on the controller's additive scale, and on what the recipe does not explain. So the
    predictor learns the tool's disturbance, however much of it the loop has taken out.
    """

    def __init__(self) -> None:
        self.predictor, self.weak = Predictor(), WeakMeasurements()
        self.tracks: dict[str, Track] = {}
        self.index: dict[str, float] = {}
        """For each track: the sum of its corrections, up to its last reading."""
        self._datum = 0.0  # keeps the disturbance in place when the controller revises its gain

    def prior(self, split: Split) -> tuple[float, float]:
        """The disturbance that the controller expects, and the standard deviation of that."""
        return split.value - split.steered + self._datum, split.sd

    def predict(self, case: Case, split: Split) -> tuple[Predicted, float]:
        """The predicted disturbance, and how far that is from the controller's forecast."""
        predicted = self.predictor.predict(case, prior := self.prior(split))
        return predicted, predicted.mean - prior[0]

    def learn(self, case: Case | None, split: Split, error: float, steered: float) -> None:
        """Count a reading that was `error` from the forecast. `case` is None without a trace.

        `steered` is that of the same run, now that the controller has learned the reading.
        """
        prior = self.prior(split)
        if case is not None and math.isfinite(error) and split.steerable:
            self.predictor.learn(case, prior[0] + error, prior)
        if math.isfinite(revised := steered - split.steered):
            self._datum += revised

    def forget(self) -> None:
        """Know nothing. The index stays, since the controller counts from it."""
        self.predictor, self.weak, self.tracks = Predictor(), WeakMeasurements(), {}

    def save(self) -> dict[str, Any]:
        """As JSON data."""
        return {
            "predictor": self.predictor.save(),
            "weak": self.weak.save(),
            "tracks": {key: [*track[:-1], [*track.levels]] for key, track in self.tracks.items()},
            "index": dict(self.index),
            "datum": self._datum,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Take up what `save` gave."""
        self.predictor.restore(state["predictor"])
        self.weak.restore(state["weak"])
        self.tracks = {
            key: Track._make([*rest, tuple(levels)])
            for key, (*rest, levels) in state["tracks"].items()
        }
        self.index, self._datum = dict(state["index"]), float(state["datum"])
