"""What every check of the broker starts from."""

from dataclasses import dataclass, field
from typing import NamedTuple

from edge_ctrl.config import Config, ToolConfig
from edge_ctrl.daemon.evidence import Evidence
from edge_ctrl.messages.router import Router
from edge_ctrl.messages.topics import Topics


class Request(NamedTuple):
    """What the command asks for. It travels to a running daemon as JSON."""

    everywhere: bool = False
    """Also probe where another program might raise an alarm on the probe."""
    listen: float = 0.0
    """Seconds to wait for the equipment's messages on mapped topics that are not proved."""
    rate: float | None = None
    """Messages a second that the daemon has been getting."""


class Known(NamedTuple):
    """What a store with no daemon on it knows of its own past."""

    identities: list[str]
    seqs: dict[str, int]
    """Each tool's last."""


@dataclass
class Case:
    config: Config
    member: str
    request: Request
    evidence: Evidence | None = None
    """The running daemon's."""
    known: Known | None = None
    guarded: bool = True
    """Whether the broker was seen to deny something."""
    retains: bool = True
    session_kept: bool | None = None
    """Whether the daemon's own session was there, if the doctor is on it."""
    statuses: dict[str, bool] = field(default_factory=dict)
    """Whether each daemon under the prefix says that it is online, by client id."""

    def __post_init__(self) -> None:
        self.tools: dict[str, ToolConfig] = self.config.tools_of(self.member)
        self.client_id = self.config.client_id(self.member)
        self.topics = Topics(self.config.mqtt.prefix)
        self.status = self.topics.status(self.client_id)
        self.router = Router(self.topics, self.tools, by_name=bool(self.config.members))
        self.standing = {self.topics.status("+"), *self.router.filters}
        """The subscriptions in the daemon's session."""

    @property
    def strangers(self) -> list[str]:
        """The daemons that are online, other than the one that asks and its fellow members."""
        ours = {self.config.client_id(member) for member in self.config.members}
        ours = ours | {self.client_id} if self.evidence else ours - {self.client_id}
        return sorted(name for name, online in self.statuses.items() if online and name not in ours)
