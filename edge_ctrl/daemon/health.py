"""How the daemon is doing, for /readyz and /metrics."""

from collections import Counter
from dataclasses import dataclass, field

from edge_ctrl.config import Config, ToolConfig
from edge_ctrl.daemon.evidence import Evidence
from edge_ctrl.messages.strangers import Strangers
from edge_ctrl.store.location import Location

LATENCY_BOUNDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0, 30.0)
"""Seconds from a message's arrival to its commit."""


@dataclass
class Health:
    """The event loop writes this. Other threads may read it, copying a container to iterate it."""

    config: Config
    tools: dict[str, ToolConfig]
    """This member's tools. A reload replaces both this and `config`."""
    location: Location
    problems: dict[str, str] = field(default_factory=dict)
    """What keeps the daemon from being ready, under "store", "broker" and "access"."""
    beat: float = 0.0
    """When the event loop last went round, by the monotonic clock."""
    messages: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By channel and outcome."""
    rejections: Counter[str] = field(default_factory=Counter)
    """By reason."""
    alarms: Counter[str] = field(default_factory=Counter)
    """By type."""
    totals: Counter[str] = field(default_factory=Counter)
    """Of commits, connections, sessions_lost, store_failures, reloads(_refused) and dropped."""
    latencies: list[int] = field(default_factory=lambda: [0] * (len(LATENCY_BOUNDS) + 1))
    """Messages in each bucket of LATENCY_BOUNDS, and beyond the last; not cumulative."""
    latency_sum: float = 0.0
    strangers: Strangers = field(default_factory=Strangers)
    waiting: int = 0
    """Tools that have messages in the inbox."""
    undelivered: set[str] = field(default_factory=set)
    """Tools that have answers which the broker refuses. It is replaced, never changed."""
    evidence: Evidence = field(default_factory=Evidence)
    """Of the daemon's rights at the broker."""
    session_lost_at: float = 0.0
    """When this store's daemon last found its session gone, in Unix time; 0 if never."""

    @property
    def ready(self) -> bool:
        return not self.problems
