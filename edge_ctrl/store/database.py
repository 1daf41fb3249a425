"""The little that the store needs of a database. SQLite and PostgreSQL both provide it."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol

from edge_ctrl.errors import Failure


class StoreError(Failure):
    """The store cannot be used just now: a full disk, a lost server. Trying again may work."""


class StandbyError(StoreError):
    """Another daemon holds the store."""


class RefusedError(StoreError):
    """The database will never take this data, though it takes other."""

    def __init__(self, where: str, cause: str, too_large: bool = False) -> None:
        self.cause, self.too_large = cause, too_large
        super().__init__(f"{where} refuses what was written to it ({cause})")


class DamagedStoreError(Failure):
    """The store cannot be trusted. Nothing is ever written over it."""

    def __init__(self, where: str, cause: object) -> None:
        self.cause = cause
        super().__init__(
            f"the store in {where} is damaged ({cause}), and was left as it is. Bring back a "
            "backup with 'edge-ctrl restore', or move the store away to start from nothing"
        )


class Database(Protocol):
    """One connection, used by one thread at a time. Statements take ? for their parameters."""

    where: str
    """Where it is, for people. It holds no secret."""

    def execute(self, sql: str, parameters: Sequence[Any] = ()) -> list[Any]:
        """Run one statement, and give all its rows.

        After one failure every call fails: the transaction may be half written or rolled back,
        and must not be committed by whoever comes next.
        """

    def attempt(self) -> AbstractContextManager[None]:
        """A part of a transaction. On a RefusedError it alone is undone, and the rest goes on."""

    def define(self, sql: str) -> None:
        """Run a statement of the schema, which is written with SQLite's types."""

    def has_table(self, name: str) -> bool: ...

    def begin_snapshot(self) -> None:
        """Begin a transaction in which every read sees the same moment."""

    def tidy(self) -> None:
        """Do the upkeep that a later commit would otherwise have to wait for."""

    def close(self) -> None:
        """Let go, dropping whatever was not committed."""
