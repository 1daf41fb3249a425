"""PostgreSQL as the store, for daemons with a standby.

The active daemon holds an advisory lock on the very connection that it writes through, and the
server ends that connection after `LEASE` seconds of silence. A daemon that lost the lock has
therefore lost its means to commit: there is no moment at which two can write.
"""

import zlib
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from edge_ctrl.errors import Failure, UsageError, missing_extra
from edge_ctrl.store import schema
from edge_ctrl.store.database import DamagedStoreError, StandbyError, StoreError

try:
    import psycopg
except ImportError:
    raise missing_extra("postgres", "PostgreSQL as the store") from None

LEASE = 5

_TYPES = {" BLOB": " BYTEA", " REAL": " DOUBLE PRECISION", " INTEGER": " BIGINT"}


class Postgres:
    def __init__(self, dsn: str, name: str) -> None:
        self.where = f"the PostgreSQL schema {name}"
        self._broken: psycopg.Error | None = None
        try:
            self._connection = psycopg.connect(
                dsn, autocommit=True, connect_timeout=LEASE, tcp_user_timeout=LEASE * 1000
            )
        except psycopg.ProgrammingError:  # its text may quote a password
            raise UsageError("postgres.dsn is not a libpq connection string; correct it") from None
        except psycopg.Error as error:
            raise self._failure(error) from None
        self.execute("SELECT set_config('search_path', ?, false)", (f'"{name}"',))

    def execute(self, sql: str, parameters: Sequence[Any] = ()) -> list[Any]:
        if self._broken is None:
            try:
                cursor = self._connection.execute(_placeholders(sql), parameters or None)
                return cursor.fetchall() if cursor.rownumber is not None else []
            except psycopg.Error as error:
                self._broken = error
        raise self._failure(self._broken)

    def _failure(self, error: psycopg.Error) -> Failure:
        cause = " ".join(str(error).split())
        if isinstance(error, psycopg.errors.DataCorrupted | psycopg.errors.UndefinedTable):
            return DamagedStoreError(self.where, cause)
        return StoreError(f"{self.where} cannot be used ({cause}); check the server and the dsn")

    def define(self, sql: str) -> None:
        for theirs, ours in _TYPES.items():
            sql = sql.replace(theirs, ours)
        self.execute(sql)

    def has_table(self, name: str) -> bool:
        return self.execute("SELECT to_regclass(?)", (name,))[0][0] is not None

    def begin_snapshot(self) -> None:
        self.execute("BEGIN ISOLATION LEVEL REPEATABLE READ")

    def tidy(self) -> None:
        """The server sees to that."""

    def close(self) -> None:
        self._connection.close()


def open_to_write(dsn: str, name: str, *, leased: bool) -> Postgres:
    """Become the store's only writer. A leased connection must be used every few seconds."""
    database = Postgres(dsn, name)
    try:
        if int(database.execute("SHOW server_version_num")[0][0]) < 140000:
            raise Failure("the store needs PostgreSQL 14 or later; upgrade the server")
        for setting in ("idle_session_timeout", "idle_in_transaction_session_timeout"):
            database.execute(f"SET {setting} = '{LEASE * leased}s'")
        if database.execute("SHOW synchronous_commit") == [("off",)]:
            database.execute("SET synchronous_commit = on")
        take_lock(database, name)
        if not database.execute("SELECT 1 FROM pg_namespace WHERE nspname = ?", (name,)):
            database.execute(f'CREATE SCHEMA "{name}"')
        schema.migrate(database)
    except BaseException:
        database.close()
        raise
    return database


def take_lock(database: Postgres, name: str) -> None:
    if database.execute("SELECT pg_try_advisory_lock(?)", (_key(name),)) != [(True,)]:
        raise StandbyError(f"another edge-ctrl is active on {database.where}")


def locked(database: Postgres, name: str) -> bool:
    """Whether some connection holds the lock."""
    return bool(
        database.execute(
            "SELECT 1 FROM pg_locks JOIN pg_database ON pg_database.oid = database "
            "WHERE locktype = 'advisory' AND objid::bigint = ? AND datname = current_database()",
            (_key(name),),
        )
    )


def _key(name: str) -> int:
    return zlib.crc32(f"edge-ctrl/{name}".encode())


@lru_cache(maxsize=256)
def _placeholders(sql: str) -> bytes:
    return sql.replace("?", "%s").encode()
