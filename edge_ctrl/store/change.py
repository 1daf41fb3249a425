"""What one message changes in the store, encoded and ready to write.

Encoding can fail on what a controller gave. Writing cannot.
"""

import hashlib
from dataclasses import dataclass, field
from functools import lru_cache

from edge_ctrl.config import ToolConfig
from edge_ctrl.loop.effects import Effects
from edge_ctrl.loop.state import ToolState
from edge_ctrl.loop.tool import Tool
from edge_ctrl.messages.delivery import Delivery
from edge_ctrl.messages.outlet import Outlet
from edge_ctrl.store.codec import encode

REMOVED = ""
"""The digest of a tool that is no longer configured."""
CUSTODY = "custody"
"""The channel of an entry that only settles who has a tool."""
TAKEOVER = "takeover"
"""The channel of an entry that supersedes all of its tool's earlier actions and recipes."""


@dataclass(slots=True)
class Change:
    delivery: Delivery
    effects: Effects
    seq: int = 0
    digest: str = ""
    quiet_since: float | None = None
    """When the last measurement came, unless the tool is stale already."""
    state: bytes | None = None
    grounds: bytes = encode([])
    checkpoints: list[tuple[int, bool, bytes]] = field(default_factory=list)

    @classmethod
    def of(cls, delivery: Delivery, tool: Tool, effects: Effects) -> "Change":
        if effects.outcome != "accepted" and not effects.changed:
            return cls(delivery, effects)
        change = cls.of_state(delivery, tool.spec, tool.state, effects)
        change.checkpoints = [
            (key, kept, encode(saved)) for key, kept, saved in effects.checkpoints
        ]
        if change.checkpoints:
            tool.learner.checkpoints.weigh(len(change.checkpoints[-1][2]))
        return change

    @classmethod
    def of_state(
        cls, delivery: Delivery, spec: ToolConfig | None, state: ToolState, effects: Effects
    ) -> "Change":
        """One in which the controller had no part. A tool that was removed has no `spec`."""
        acted = any(answer.retained and "seq" in answer.body for answer in effects.answers)
        return cls(
            delivery,
            effects,
            state.seq if acted else 0,
            digest(spec.text, state.outlet) if spec else REMOVED,
            None if state.stale else state.measured_at,
            encode(state),
            encode(effects.grounds),
        )


@lru_cache(maxsize=1024)
def digest(spec_text: str, outlet: Outlet | None = None) -> str:
    """Format 1 knew no outlet."""
    text = spec_text if outlet is None else f"{spec_text}{outlet[:]}"
    return hashlib.sha256(text.encode()).hexdigest()[:20]
