"""What one message leads to."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from edge_ctrl.loop.records import RunRecord
from edge_ctrl.loop.state import ContextState
from edge_ctrl.messages.outgoing import Answer


@dataclass(slots=True)
class Effects:
    """All that one message led to, besides the tool's new state. It is committed as a whole."""

    key: str | None = None
    """The message's `run_id` or `id`."""
    outcome: Literal["accepted", "repeat", "rejected"] = "accepted"
    answers: list[Answer] = field(default_factory=list)
    grounds: list[dict[str, Any]] = field(default_factory=list)
    """For each new action or recipe among the answers, in order, what it was based on."""
    record: RunRecord | None = None
    moved: list[tuple[int, RunRecord]] = field(default_factory=list)
    """All the runs after a late one, as they were counted again, each with its old place."""
    recast: Callable[[RunRecord], RunRecord] | None = None
    """What is to be done to every recorded run, because a scale has changed."""
    order: str | None = None
    """The content of an event or a command, to tell a repeat from a conflict."""
    contexts: dict[str, ContextState | None] = field(default_factory=dict)
    """Those that changed; None for one that is gone."""
    rewound_to: int | None = None
    """Checkpoints after this key no longer hold."""
    checkpoints: list[tuple[int, bool, dict[str, Any]]] = field(default_factory=list)
    """The key, whether to keep it for good, and the controller's state before that run."""
    notes: list[str] = field(default_factory=list)
    """For the log."""
    changed: bool = False
    """Whether the tool may have changed although the message was rejected."""
