"""What one message changes in the store, encoded and ready to write.

Encoding can fail on what a controller gave. Writing cannot.
"""

import hashlib
from dataclasses import dataclass, field
from functools import lru_cache

from edge_ctrl.loop.state import Effects
from edge_ctrl.loop.tool import Tool
from edge_ctrl.messages.delivery import Delivery
from edge_ctrl.store.codec import encode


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
        state = tool.state
        acted = any(answer.retained and answer.body for answer in effects.answers)
        checkpoints = [(key, kept, encode(saved)) for key, kept, saved in effects.checkpoints]
        if checkpoints:
            tool.learner.checkpoints.weigh(len(checkpoints[-1][2]))
        return cls(
            delivery,
            effects,
            state.seq if acted else 0,
            digest(tool.spec.text),
            None if state.stale else state.measured_at,
            encode(state),
            encode(effects.grounds),
            checkpoints,
        )


@lru_cache(maxsize=1024)
def digest(spec_text: str) -> str:
    return hashlib.sha256(spec_text.encode()).hexdigest()[:20]
