"""A controller of your own: it corrects for the median offset of the last few runs."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rlpc_core import Controller, Forecast, Place, Proposal, Request, Run, Settings, Signals


@dataclass(frozen=True, kw_only=True)
class MedianSettings(Settings):
    """Each field becomes a key under `controller`, which `edge-ctrl check` checks."""

    slope: float = 1.0
    window: int = 5

    def problems(self, signals: Signals) -> Iterator[tuple[tuple[str, ...], str]]:
        yield from super().problems(signals)
        if len(signals.inputs) != 1 or len(signals.outputs) != 1:
            yield ("kind",), "median controls one output by one input; choose another kind"
        if not self.slope or not math.isfinite(self.slope):
            yield ("slope",), "must be the output's change for one unit of the input, not 0"
        if self.window < 1:
            yield ("window",), "must be 1 or more"


class MedianController(Controller):
    """output = slope × input + offset. The base class sees to names, limits and supervision."""

    settings_type = MedianSettings

    def __init__(self, signals: Signals, **settings: Any) -> None:
        super().__init__(signals, **settings)
        self.offsets: list[float] = []

    def update(self, run: Run) -> None:
        offset = run.outputs.item() - self.settings.slope * run.inputs.item()
        self.offsets = [*self.offsets, offset][-self.settings.window :]

    def propose(self, request: Request) -> Proposal:
        if not self.offsets:
            return Proposal(request.last, "learning")
        return Proposal((request.targets - median(self.offsets)) / self.settings.slope, "converged")

    def predict(self, inputs: NDArray[np.float64], place: Place) -> Forecast:
        offset = median(self.offsets) if self.offsets else math.nan
        return Forecast(self.settings.slope * inputs + offset, sd=np.array([math.nan]))

    def get_state(self) -> dict[str, Any]:
        return {"offsets": list(self.offsets)}

    def set_state(self, state: Mapping[str, Any]) -> None:
        self.offsets = list(state["offsets"])

    def structure(self) -> list[Any]:
        return [self.settings.slope]  # the offsets mean something else under another slope
