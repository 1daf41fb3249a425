"""What each product, chamber and gauge does to the outputs, as the stored controller has it.

The journal has only the effects on each run, so a copy of the controller is restored from its
newest checkpoint. The daemon's own controller is never touched.
"""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from edge_ctrl.config import ToolConfig
from edge_ctrl.loop.checkpoints import SPACING, Checkpoints
from edge_ctrl.loop.effects import Effects
from edge_ctrl.loop.learner import Learner
from edge_ctrl.loop.ledger import RECENT
from edge_ctrl.loop.records import RunRecord
from edge_ctrl.loop.state import ToolState
from edge_ctrl.loop.tool import Tool
from edge_ctrl.reports.contexts import key_of
from edge_ctrl.store.reader import Reader, StoredLedger
from rlpc_core import Controller, StateError
from rlpc_core.controller import Z95
from rlpc_core.registry import controller_type
from rlpc_core.runs import Offset

MOST_RELEARNED = RECENT + SPACING
"""Runs that are learned on top of the checkpoint. Even a large state is stored this often."""
SHOWN = 24
"""Of each context name's values, so many with the largest offsets are given."""
NEGLIGIBLE = 1e-4
"""Less than this part of the largest offset is rounding error, as in the reference gauge's own."""


class _FewRuns(StoredLedger):
    """A past that ends soon after the checkpoint."""

    def runs_from(self, run: int) -> Iterator[RunRecord]:
        return islice(super().runs_from(run), MOST_RELEARNED)


class _NoNewCheckpoints(Checkpoints):
    """The copy is thrown away, and saving a large state costs more than learning a run."""

    def pass_to(self, *_: Any, **__: Any) -> None:
        pass


class _WithoutSensors(Learner):
    """A predictor is slow to restore and to teach, so the last runs are learned as if untraced."""

    def __init__(self, spec: ToolConfig, state: ToolState) -> None:
        super().__init__(spec, state)
        self._student.virtual, self.checkpoints = None, _NoNewCheckpoints()


def _has_offsets(spec: ToolConfig) -> bool:
    """Whether the tool has contexts or gauges, and a controller that tells what they do."""
    tells = controller_type(spec.controller.kind).offsets is not Controller.offsets
    return tells and bool(spec.context or spec.reference_gauge)


def offsets(store: Reader, name: str, spec: ToolConfig) -> dict[str, Any] | None:
    """Each output's offsets at the last recipe, and the number of the last run that they rest on.

    None if there are none yet, or if the state was stored under another configuration.
    """
    state = store.state(name) or ToolState()
    if state.suspended or not _has_offsets(spec) or not (last := store.last_runs(name, 1)):
        return None
    tool, key = Tool(name, spec, state, {}), key_of(spec, last[0].context)
    tool.learner = _WithoutSensors(spec, state)
    try:
        tool.learner.catch_up(_FewRuns(store.database, name), Effects())
    except StateError:
        return None
    used = last[0].inputs or {}
    inputs = np.array([used.get(u.name, u.initial) for u in tool.signals(key).inputs])
    found = tool.learner.controller.offsets(inputs, tool.next_place(key))
    groups = [
        {"output": output, "name": factor, **_largest(values)}
        for output, factors in found.items()
        for factor, values in factors.items()
    ]
    if not groups:
        return None
    return {"run": max(state.learned_to + 1, 0), "groups": groups, "gauge": spec.reference_gauge}


def _largest(values: dict[str, Offset]) -> dict[str, Any]:
    """The largest offsets, from the highest to the lowest, each with its 95% margin."""
    known = [(value, offset) for value, offset in values.items() if math.isfinite(sum(offset))]
    largest = sorted(known, key=lambda each: -abs(each[1].size))[:SHOWN]
    largest.sort(key=lambda each: -each[1].size)
    least = NEGLIGIBLE * max((abs(size) + sd for _, (size, sd) in largest), default=0.0)
    rows = [
        {"value": value, "size": size * (abs(size) > least), "margin": Z95 * sd * (sd > least)}
        for value, (size, sd) in largest
    ]
    return {"count": len(known), "offsets": rows}
