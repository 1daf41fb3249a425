"""The columns that look like a tool's sensors, and the offer to predict from them."""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from edge_ctrl.errors import UsageError
from edge_ctrl.histories import History
from edge_ctrl.histories.header import listed, matching
from edge_ctrl.histories.history import read_untargeted
from edge_ctrl.histories.sensors.column import is_reading
from edge_ctrl.histories.table import Progress
from edge_ctrl.histories.words import id_kind
from edge_ctrl.onboarding.factors import Factor
from edge_ctrl.onboarding.request import Request
from edge_ctrl.onboarding.writing import Noted, inline
from rlpc_core.signals import Array

FEWEST = 3
"""One or two spare columns of numbers are more likely remarks than a trace."""
MANY = 6
"""Among so many, a column that explains some of the readings is a sensor and no setting."""
LOOKED_AT = 200
"""So many cells tell whether a column is worth reading the file again for."""


class Sensors(NamedTuple):
    """The columns that vary, and that `sensors: auto` would take."""

    names: Sequence[str] = ()
    automatic: bool = True
    """Whether `auto` will do, since none of them is to be ignored."""

    def include(self, factor: Factor) -> bool:
        """Whether a column is one sensor among many, and so is not to be proposed by itself."""
        column = factor.column
        before = column.earlier or column.suggests("incoming")
        sensed = column.heading in self.names and column.codes is None
        return len(self.names) >= MANY and sensed and not before

    def findings(self) -> list[str]:
        found = (
            f"{len(self.names):,} columns look like sensors ({listed(self.names, 4)}). Take the # "
            "off `sensors`, and replay shows how well they predict each run, and how much less "
            "could be measured."
        )
        return [found] if self.names else []

    def offer(self) -> Noted | None:
        """The key, as a comment."""
        key = f"sensors: {inline('auto' if self.automatic else self.names)}"
        return Noted(None, above=self.findings(), unused=key) if self.names else None


def find_sensors(request: Request, history: History, progress: Progress | None) -> Sensors:
    """`history` has its other columns. The file is read again only if enough of them may be."""
    spare = [
        heading
        for heading, cells in history.others.items()
        if not id_kind(heading) and sum(map(is_reading, set(cells[:LOOKED_AT]))) > 1
    ]
    if len(spare) < FEWEST:
        return Sensors()
    signals = copy(request.signals)
    signals.sensors = "auto"
    try:
        read = read_untargeted(request.path, signals, request.options, progress)
    except UsageError:  # a doubt about a spare column must not stop the configuration
        return Sensors()
    names = [name for name, at in read.sensors.items() if _varies(read.traces[:, at.start])]
    ignored = {at for name in request.flags.get("ignore") or () for at in matching(name, names)}
    names = [name for at, name in enumerate(names) if at not in ignored]
    return Sensors(names, not ignored) if len(names) >= FEWEST else Sensors()


def _varies(values: Array) -> bool:
    return len(np.unique(values[~np.isnan(values)])) > 1
