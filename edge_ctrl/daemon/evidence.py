"""What the daemon has found out about its rights. It outlives a connection."""

import contextlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

STRIKES = 3
"""Rounds in a row that a proof must fail. A busy broker may drop a message at QoS 0."""
HANG_UPS = 2
"""Connections that may end during one optional step before it is given up. One can be chance."""


@dataclass
class Evidence:
    """Rights are named by topic filter."""

    readable: set[str] = field(default_factory=set)
    """Where a probe or an answer has come back."""
    unprovable: set[str] = field(default_factory=set)
    """Where real messages come and probes do not, as under an ACL that names each tool."""
    misses: Counter[str] = field(default_factory=Counter)
    """Rounds in a row in which nothing came back, although something should have."""
    heard_at: dict[str, float] = field(default_factory=dict)
    """When a mapped topic last brought a message, by the monotonic clock."""
    takes_canary: bool = False
    """Whether the broker goes on serving a client that has published on the canary's topic."""
    _hang_ups: Counter[str] = field(default_factory=Counter)

    def fails(self, topic: str) -> bool:
        return self.misses[topic] >= STRIKES

    def give_up(self, *topics: str) -> None:
        """Draw no conclusion from these probes, until they come back."""
        self.unprovable.update(topics)
        for topic in topics:
            del self.misses[topic]

    def dares(self, step: str) -> bool:
        """Whether a step is still worth trying. Some brokers hang up on what they deny."""
        return self._hang_ups[step] < HANG_UPS

    @contextlib.contextmanager
    def risking(self, step: str) -> Iterator[None]:
        self._hang_ups[step] += 1
        yield
        del self._hang_ups[step]
