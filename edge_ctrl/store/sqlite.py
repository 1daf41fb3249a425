"""The default store: one SQLite file in `state_dir`."""

import contextlib
import fcntl
import os
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from edge_ctrl.errors import Failure
from edge_ctrl.store import schema
from edge_ctrl.store.database import DamagedStoreError, StoreError

FILE = "edge-ctrl.db"
MARKER = "edge-ctrl.id"
"""Says that a store was made here, so that a lost or emptied file is not taken for a new one."""
CHECKED_UP_TO = 32 << 20
"""A file up to this size is checked whole at each start. A larger one is checked as it is read,
so that a restart stays quick."""

_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


class Sqlite:
    def __init__(self, file: Path, mode: str) -> None:
        self.where = str(file.parent)
        self._broken: sqlite3.Error | None = None
        try:
            self.connection = sqlite3.connect(
                f"{file.absolute().as_uri()}?mode={mode}",
                uri=True,
                isolation_level=None,
                check_same_thread=False,
            )
        except sqlite3.Error as error:
            raise self._failure(error) from None

    def execute(self, sql: str, parameters: Sequence[Any] = ()) -> list[Any]:
        if self._broken is None:
            try:
                return self.connection.execute(sql, parameters).fetchall()
            except sqlite3.Error as error:
                self._broken = error
        raise self._failure(self._broken)

    def _failure(self, error: sqlite3.Error) -> Failure:
        if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF in _DAMAGE:
            return DamagedStoreError(self.where, error)
        return StoreError(
            f"the store in {self.where} cannot be used ({error}); check the disk's free space, "
            "and that the folder can be written to"
        )

    def attempt(self) -> contextlib.AbstractContextManager[None]:
        """SQLite refuses no data."""
        return contextlib.nullcontext()

    def define(self, sql: str) -> None:
        self.execute(sql)

    def has_table(self, name: str) -> bool:
        return bool(self.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (name,)))

    def begin_snapshot(self) -> None:
        self.execute("BEGIN")

    def tidy(self) -> None:
        self.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def close(self) -> None:
        self.connection.close()


def exists(folder: Path) -> bool:
    file = folder / FILE
    if file.exists() and file.stat().st_size:
        return True
    if (folder / MARKER).exists():
        raise DamagedStoreError(str(folder), f"{FILE} is missing or empty")
    return False


def open_to_write(folder: Path) -> Sqlite:
    """Open the store, making or upgrading it as needed. Hold `lock` first."""
    old = exists(folder)
    database = Sqlite(folder / FILE, "rwc")
    try:
        if not schema.version(database) and (folder / MARKER).exists():
            raise DamagedStoreError(database.where, "its tables are gone")
        if old and (folder / FILE).stat().st_size <= CHECKED_UP_TO:
            check(database)
        if database.execute("PRAGMA journal_mode = WAL") != [("wal",)]:
            raise Failure(f"{folder} does not support SQLite's write-ahead log; use a local disk")
        database.execute("PRAGMA synchronous = FULL")
        database.execute("PRAGMA fullfsync = ON")  # macOS's plain fsync stops at the disk's cache
        database.execute("PRAGMA cache_size = -16000")  # kB
        database.execute("PRAGMA wal_autocheckpoint = 4000")  # at light loads, `tidy` comes first
        database.execute("PRAGMA journal_size_limit = 33554432")
        schema.migrate(database)
        if not (folder / MARKER).exists():
            (folder / MARKER).touch()
    except BaseException as error:
        database.close()
        if isinstance(error, OSError):
            raise StoreError(f"the store in {folder} cannot be used ({error.strerror})") from None
        raise
    return database


def check(database: Sqlite) -> None:
    if (verdict := database.execute("PRAGMA quick_check(1)")[0][0]) != "ok":
        raise DamagedStoreError(database.where, verdict.splitlines()[-1])


@contextlib.contextmanager
def lock(folder: Path) -> Iterator[None]:
    """Be the only writer. The system lets go of the lock however the process ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        handle = os.open(folder / "lock", os.O_RDONLY | os.O_CREAT, 0o644)
    except OSError as error:
        raise Failure(f"cannot use {folder} as state_dir: {error.strerror}") from None
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Failure(
                f"another edge-ctrl is running on {folder}, and holds its lock; stop it, or give "
                "this one its own state_dir"
            ) from None
        yield
    finally:
        os.close(handle)


def locked(folder: Path) -> bool:
    """Whether another process holds `lock`. Nothing is created."""
    try:
        with (folder / "lock").open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except (FileNotFoundError, NotADirectoryError):
        pass
    return False
