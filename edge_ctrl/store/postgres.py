"""PostgreSQL as the store, for daemons with a standby.

The active daemon holds an advisory lock on the very connection that it writes through, and the
server ends that connection after `LEASE` seconds of silence. A daemon that lost the lock has
therefore lost its means to commit: there is no moment at which two can write.
"""

import contextlib
import math
import weakref
import zlib
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

from edge_ctrl.errors import Failure, UsageError, missing_extra
from edge_ctrl.store import schema
from edge_ctrl.store.database import DamagedStoreError, RefusedError, StandbyError, StoreError
from edge_ctrl.store.deadline import Deadline

try:
    import psycopg
except ImportError:
    raise missing_extra("postgres", "PostgreSQL as the store") from None

LEASE = 5
LOCK_PATIENCE, PATIENCE = 3, 6
"""Seconds that a statement waits for a lock, and for any answer. Both are well below the 15 after
which a broker gives up a silent daemon, and the 30 after which a controller counts as hung."""

_TYPES = {" BLOB": " BYTEA", " REAL": " DOUBLE PRECISION", " INTEGER": " BIGINT"}
_REFUSALS = ("22", "23", "54")
"""The classes of SQLSTATE that blame the data: its form, a constraint, and a limit on its size."""


class Postgres:
    def __init__(self, dsn: str, name: str, *, patient: bool = False) -> None:
        """A `patient` connection waits for the server however long it takes."""
        self.where = f"the PostgreSQL schema {name}"
        self._broken: Exception | None = None
        self._marked, self._encoding = False, "UTF8"
        try:
            self._connection = psycopg.connect(
                dsn,
                autocommit=True,
                connect_timeout=LEASE,
                tcp_user_timeout=LEASE * 1000,
                client_encoding="UTF8",  # an SQL_ASCII database would otherwise give bytes
            )
        except psycopg.ProgrammingError:  # its text may quote a password
            raise UsageError("postgres.dsn is not a libpq connection string; correct it") from None
        except psycopg.Error as error:
            raise self._failure(error) from None
        self._deadline = Deadline(self._connection.fileno(), PATIENCE)
        self._release = weakref.finalize(self, self._deadline.close)
        try:
            self.execute("SELECT set_config('search_path', ?, false)", (f'"{name}"',))
            self.wait(patiently=patient)
            own = self._connection.info.parameter_status("server_encoding")
            if own and own not in ("UTF8", "SQL_ASCII"):  # text that it lacks then fails here
                self._encoding = own
                self.execute("SELECT set_config('client_encoding', ?, false)", (own,))
        except BaseException:
            self.close()
            raise

    def wait(self, *, patiently: bool) -> None:
        self.execute(f"SET lock_timeout = '{0 if patiently else LOCK_PATIENCE}s'")
        self._deadline.patience = math.inf if patiently else PATIENCE

    def execute(self, sql: str, parameters: Sequence[Any] = ()) -> list[Any]:
        if self._broken is None:
            self._deadline.statement = object()
            self._marked &= sql != "COMMIT"
            try:
                cursor = self._connection.execute(_placeholders(sql), parameters or None)
                return cursor.fetchall() if cursor.rownumber is not None else []
            except UnicodeEncodeError as error:
                if sql.startswith("SELECT"):  # no row can hold such a text
                    return []
                self._broken = error
            except psycopg.Error as error:
                self._broken = TimeoutError() if self._deadline.passed else error
            finally:
                self._deadline.statement = None
        raise self._failure(self._broken)

    @contextlib.contextmanager
    def attempt(self) -> Iterator[None]:
        self.execute("RELEASE attempt; SAVEPOINT attempt" if self._marked else "SAVEPOINT attempt")
        self._marked = True
        try:
            yield
        except RefusedError:
            self._broken = None
            self.execute("ROLLBACK TO attempt")
            raise

    def _failure(self, error: Exception) -> Failure:
        cause, fix = " ".join(str(error).split()), "check the server and the dsn"
        if isinstance(error, psycopg.errors.DataCorrupted | psycopg.errors.UndefinedTable):
            return DamagedStoreError(self.where, cause)
        if isinstance(error, UnicodeEncodeError):
            cause = f"its encoding, {self._encoding}, lacks {error.object[error.start]!r}"
            return RefusedError(self.where, f"{cause}; use a database in UTF8")
        if isinstance(error, psycopg.Error) and (error.sqlstate or "").startswith(_REFUSALS):
            too_large = isinstance(error, psycopg.errors.ProgramLimitExceeded)
            return RefusedError(self.where, error.diag.message_primary or cause, too_large)
        if isinstance(error, TimeoutError):
            cause = f"it gave no answer in {PATIENCE} s"
            fix = "check the server, the line to it, and its synchronous standby if it has one"
        elif isinstance(error, psycopg.errors.LockNotAvailable):
            cause = f"another session has held a lock on it for {LOCK_PATIENCE} s"
            fix = "find that session in pg_locks, and end it"
        return StoreError(f"{self.where} cannot be used ({cause}); {fix}")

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
        self._release()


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
        if leased:
            _wait_for_tables(database, name)
        # An upgrade may take long. A new store is made at once, or its standby is missing.
        database.wait(patiently=not leased or bool(schema.version(database)))
        schema.migrate(database)
        database.wait(patiently=not leased)
    except BaseException:
        database.close()
        raise
    return database


def _wait_for_tables(database: Postgres, name: str) -> None:
    """Fail now on a table that is locked, or the daemon would pass for ready until it writes."""
    tables = database.execute(
        "SELECT quote_ident(tablename) FROM pg_tables WHERE schemaname = ? "
        "AND has_table_privilege(format('%%I.%%I', schemaname, tablename), 'UPDATE')",
        (name,),
    )
    if names := ", ".join(table for (table,) in tables):
        database.execute(f"BEGIN; LOCK {names} IN ROW EXCLUSIVE MODE; COMMIT")


def take_lock(database: Postgres, name: str) -> None:
    if database.execute("SELECT pg_try_advisory_lock(?)", (_key(name),)) != [(True,)]:
        if database.execute(
            "SELECT 1 FROM pg_locks JOIN pg_stat_activity USING (pid) WHERE locktype = 'advisory' "
            "AND objid::bigint = ? AND wait_event = 'SyncRep' AND datname = current_database() "
            "AND now() - query_start > make_interval(secs => ?)",
            (_key(name), LOCK_PATIENCE),
        ):
            cause = "a commit waits for a synchronous standby"
            fix = "start that standby, or take it out of synchronous_standby_names"
            raise StoreError(f"{database.where} cannot be used ({cause}); {fix}")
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
