"""How much less could be measured: the same runs again, with fewer and fewer of their readings."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from edge_ctrl.config import ToolConfig
from edge_ctrl.loop.student import Origin
from edge_ctrl.replay.regime import Regime
from edge_ctrl.replay.schedule import Setting
from edge_ctrl.replay.scores import mse
from edge_ctrl.replay.trial import Outcome
from edge_ctrl.replay.virtual.stretch import Stretch, paired

ONE_IN = (1, 2, 5, 10, 20)
WITHOUT, WITH, CHOSEN = WAYS = ("without_sensors", "with_sensors", "sampling")
"""The first two measure at even intervals. The last lets the loop choose, with any sensors."""
MOST_RUNS = 1000
"""Each is played up to 14 times. They leave 50 readings at 1 in 20."""
WARM_UP = 0.25
"""The share of the runs that is not scored. With few readings a loop takes long to settle."""
FEWEST_READINGS = 10
"""With fewer, a row would show only how a loop starts."""
TOLERANCE = 0.1
"""An MSE that is at most so much higher counts as the same. That is 5% on the typical miss."""


class Cell(NamedTuple):
    """One trial of the table."""

    one_in: float
    way: str
    steers: bool


class Measuring:
    """Plans the table's trials, and makes the table of their outcomes.

    One trial gives both errors, if it may steer and use the traces too. Otherwise every prediction
    is made under the logged recipes, and control is tried apart and without sensors.
    """

    def __init__(self, tool: ToolConfig, stretch: Stretch, *, steers: bool, follow: bool) -> None:
        self._tool, self._stretch, self._steers = tool, stretch, steers
        self._together, readings = steers and not follow, len(stretch.history)
        self._share = readings / len(stretch.numbers)
        rows: list[float] = [n for n in ONE_IN if readings >= n * FEWEST_READINGS]
        self._configured = None
        if tool.sampling:
            one_in = max(self._share / tool.sampling.rate, 1)
            self._configured = next((n for n in ONE_IN if abs(one_in / n - 1) < 0.02), one_in)
        self._rows = sorted({1, *rows, self._configured or 1})
        self._ways = WAYS if tool.sensors else (WITHOUT, CHOSEN)

    def settings(self, origins: Mapping[bool, Origin]) -> dict[Cell, Setting]:
        """`origins` are by whether the loop has sensors."""
        cells = [
            Cell(one_in, way, self._together)
            for one_in in self._rows
            for way in self._ways
            if (one_in > 1 if way == CHOSEN else one_in in ONE_IN)
        ]
        cells += [cell._replace(steers=True) for cell in cells if self._apart(cell.way)]
        found = {}
        for cell in cells:
            rate = self._share / cell.one_in if cell.way == CHOSEN else None
            tool = self._tool.equipped(sensors=cell.way != WITHOUT, rate=rate)
            regime = Regime(cell.steers, True, int(cell.one_in), origins[bool(tool.sensors)])
            found[cell] = self._stretch.setting(tool, regime)
        return found

    def _apart(self, way: str) -> bool:
        return self._steers and not self._together and way == WITHOUT

    def summary(self, outcomes: Mapping[Cell, Outcome]) -> dict[str, Any]:
        stretch, weights = self._stretch, self._tool.signals.weights
        cells = [cell for cell in outcomes if cell.steers == self._together]
        errors = paired([stretch.errors(outcomes[cell])[stretch.scored] for cell in cells])
        figures: dict[str, dict[tuple[float, str], Any]] = {
            "prediction": {
                cell[:2]: None if np.isnan(own).all() else mse(own, stretch.weights)
                for cell, own in zip(cells, errors, strict=True)
            },
            "control": {
                cell[:2]: mse(stretch.misses(outcome), weights)
                for cell, outcome in outcomes.items()
                if cell.steers
            },
            "readings": {cell[:2]: outcomes[cell].readings for cell in cells},
            "held": {cell[:2]: bool(own.holds) for cell, own in outcomes.items() if cell.steers},
        }
        for own in figures.values():  # at 1 in 1 there is nothing to choose
            own[1, CHOSEN] = own.get((1, self._ways[-2]))
        rows = [
            {"one_in": one_in, "configured": one_in == self._configured}
            | {key: {way: own.get((one_in, way)) for way in WAYS} for key, own in figures.items()}
            for one_in in self._rows
        ]
        judged = "control" if self._together else "prediction"
        return {
            "runs": len(stretch.scored),
            "played": len(stretch.numbers),
            "warm_up": stretch.warm_up,
            "measured_share": self._share,
            "rows": rows,
            "judged_by": judged,
            "enough": {way: _enough(rows, judged, way) for way in self._ways},
        }


def _enough(rows: list[dict[str, Any]], judged: str, way: str) -> float | None:
    """The last row down to which this way matches the first row without sensors."""
    usual, found = rows[0][judged][WITHOUT], None
    for row in rows if usual is not None else ():
        if (own := row[judged][way]) is not None:
            if own > (1 + TOLERANCE) * usual:
                break
            found = row["one_in"]
    return found
