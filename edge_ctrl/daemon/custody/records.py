"""What daemons tell each other and their successors, on topics under `_controller`.

A retained action shows who has a tool and how far it has come. These records stand in where there
is no action, or where it cannot be read.
"""

from typing import NamedTuple, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from edge_ctrl.messages.topics import Topics

SEQ_MARGIN = 10_000
"""More actions than a tool can have had since its store's last mark."""


class Record(BaseModel):
    def payload(self) -> bytes:
        return self.model_dump_json(exclude_defaults=True).encode()


class Claim(Record):
    """Who has a tool. It is retained, and changes only with its owner."""

    controller: str
    store: str
    retired: str | None = None


class Mark(Record):
    """A store has served on this broker, and had come so far. It is retained."""

    entry: int
    """The last of its journal."""
    seq: int = Field(ge=0, lt=1 << 52)
    """The highest of any tool."""
    blind: bool = False
    """Its daemon did not see its own actions come back."""
    closed: bool = False
    """Its daemon stopped here."""

    @property
    def ceiling(self) -> int:
        """No action of the store has a higher `seq`."""
        return self.seq + (0 if self.closed else SEQ_MARGIN)


class Notice(Record):
    """One daemon's word to all that are online."""

    controller: str
    serving: dict[str, tuple[float, bool]] = Field(default_factory=dict)
    """Each tool's rank: when it was taken by force, else 0, and whether it has had a run."""
    wanting: dict[str, int] = Field(default_factory=dict)
    """The tools that it has not taken, each with the last `seq` that it published, or 0."""


class Parcel(Record):
    """A message for a tool that is not taken. It is retained until the tool is."""

    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    tool: str
    channel: str
    message: bytes
    """As it came, which may be neither JSON nor text."""
    time: float
    replayed: bool = False


Kind = TypeVar("Kind", bound=Record)


def parsed(kind: type[Kind], payload: bytes | None) -> Kind | None:
    try:
        return kind.model_validate_json(payload) if payload else None
    except ValidationError:
        return None


class Places(NamedTuple):
    """The records' topics. Each has more levels than a status, so no tool hears them."""

    prefix: str

    def status(self, client_id: str) -> str:
        return Topics(self.prefix).status(client_id)

    def claim(self, tool: str) -> str:
        return self.status(f"_tools/{tool}")

    def mark(self, client_id: str, store: str) -> str:
        return self.status(f"{client_id}/stores/{store}")

    def parcel(self, client_id: str, number: int) -> str:
        return self.status(f"{client_id}/waiting/{number}")

    @property
    def notices(self) -> str:
        return self.status("_peers/notices")
