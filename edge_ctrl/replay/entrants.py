"""Which controllers take part in a replay, with which settings and which earlier runs."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from edge_ctrl.config import ToolConfig
from edge_ctrl.errors import UsageError
from edge_ctrl.histories import History
from edge_ctrl.prose import series
from edge_ctrl.replay.response import Response
from edge_ctrl.replay.slopes import gain_table
from edge_ctrl.replay.trial import Entrant
from rlpc_core import SettingError, Settings, kinds
from rlpc_core.errors import suggest
from rlpc_core.registry import controller_type

REFUSAL = "cannot honour"
SHARED_STREAK = 20
"""So many equal readings in a row are no coincidence."""


def overlap(one: History, other: History) -> bool:
    """Whether two histories hold the same runs, under whatever file name."""

    def streaks(history: History) -> set[bytes]:
        readings = np.nan_to_num(history.outputs[history.measured]).astype(np.float32)
        return {readings[i : i + length].tobytes() for i in range(len(readings) - length + 1)}

    length = min(SHARED_STREAK, len(one), len(other))
    return not streaks(one).isdisjoint(streaks(other))


def choose_entrants(
    tool: ToolConfig, wanted: Sequence[str], response: Response, earlier: History | None
) -> tuple[list[Entrant], dict[str, str]]:
    """The configured controller as it is, the others with their defaults; and those left out."""
    for kind in wanted:
        if kind not in kinds():
            raise UsageError(f"--controller {kind!r} is unknown; {suggest(kind, kinds())}")
    entrants, skipped = [], {}
    for kind in dict.fromkeys(wanted or kinds()):
        configured = kind == tool.controller.kind
        if lacking := [
            f for f in tool.signals.features() if f not in controller_type(kind).honours
        ]:
            skipped[kind] = f"{REFUSAL} {series(lacking, 'or')}"
            continue
        try:
            settings = tool.controller.settings if configured else _settings(tool, kind, response)
            needy = tool.make_controller(kind, **settings).needs_history
        except SettingError as error:
            skipped[kind] = str(error)
            continue
        entrants.append(Entrant(kind, settings, earlier if configured or needy else None))
    if not entrants and all(why.startswith(REFUSAL) for why in skipped.values()):
        reasons = "; ".join(f"{kind}: {why}" for kind, why in skipped.items())
        raise UsageError(f"no controller is left to replay ({reasons}); leave out --controller")
    return entrants, skipped


def _settings(tool: ToolConfig, kind: str, response: Response) -> dict[str, Any]:
    signals, shared = tool.signals, {field.name for field in dataclasses.fields(Settings)}
    offered = {key: value for key, value in tool.controller.settings.items() if key in shared}
    assumed = gain_table(signals, response.gain)
    configured = response.source != "given" and tool.controller.settings.get("gain")
    if configured or response.gain.any():
        offered["gain"] = configured or assumed
    if kind == "model" and response.curvature is not None:
        offered["model"] = "quadratic"
    known = {field.name for field in dataclasses.fields(controller_type(kind).settings_type)}
    return {key: value for key, value in offered.items() if key in known}
