"""Backups. One is an SQLite file with the store's own tables, whichever database it came from."""

import contextlib
import os
import tempfile
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from edge_ctrl.errors import Failure, UsageError
from edge_ctrl.store import schema, sqlite
from edge_ctrl.store.database import DamagedStoreError, Database, StoreError
from edge_ctrl.store.location import Location
from edge_ctrl.store.reader import Reader
from edge_ctrl.store.rows import SEAL, checksum, copy_rows


class Contents(NamedTuple):
    tools: frozenset[str]
    runs: int
    last_entry: float | None
    """When the newest message was handled, in Unix time."""

    def __str__(self) -> str:
        when = time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(self.last_entry))
        counts = f"tools: {len(self.tools):,}, measured runs: {self.runs:,}"
        return f"{counts}, last change: {when}" if self.last_entry else counts


def back_up(location: Location, file: Path) -> Contents:
    """Copy the store as of one moment. `file` appears only once it has been read back whole."""
    if file.exists():
        raise UsageError(f"{file} exists, and a backup replaces nothing; name a new file")
    if not file.parent.is_dir():
        raise UsageError(f"there is no folder {file.parent}; make it first")
    with location.reading() as reader:
        if reader is None:
            raise UsageError("there is no store yet; check state_dir, or run the daemon first")
        reader.database.begin_snapshot()
        with _building(file.parent) as (copy, draft):
            seal = copy_rows(reader.database, copy)
            schema.set_meta(copy, SEAL, seal)
            copy.execute("COMMIT")
            contents = inspect(draft)
            _install(draft, file)
    return contents


def inspect(file: Path) -> Contents:
    """Check every row of a backup."""
    with _opened(file) as backup:
        sqlite.check(backup)
        found = checksum(backup)
        if schema.get_meta(backup, SEAL, str(found)) != str(found):
            raise DamagedStoreError(backup.where, "its rows do not match their checksum")
        states = Reader(backup).states()
        newest = backup.execute("SELECT time FROM journal ORDER BY id DESC LIMIT 1")
        runs = sum(state.measured for state in states.values())
        return Contents(frozenset(states), runs, newest[0][0] if newest else None)


def restore(location: Location, file: Path) -> str | None:
    """Make a checked backup the store. Gives where the old one went, if there was one."""
    aside = f"replaced_{time.strftime('%Y%m%d_%H%M%S', time.gmtime())}"
    with location.lock(), contextlib.closing(sqlite.Sqlite(file, "ro")) as backup:
        if location.dsn is not None:
            return _restore_schema(backup, location.dsn, location.schema, aside)
        return _restore_file(backup, location.folder, aside)


def _restore_file(backup: Database, folder: Path, aside: str) -> str | None:
    with _building(folder) as (store, draft):
        _fill(store, backup)
        if os.geteuid() == 0:  # the daemon's own user must be able to write it
            os.chown(draft, folder.stat().st_uid, folder.stat().st_gid)
        # The log goes with its file: SQLite would apply a stale one to the restored store.
        old = sorted(folder.glob(f"{sqlite.FILE}*"))
        (folder / sqlite.MARKER).touch()  # so that a crash between the moves is no blank start
        kept = Path(tempfile.mkdtemp(prefix=f"{aside}_", dir=folder)) if old else None
        for part in old:
            part.rename((kept or folder) / part.name)
        _install(draft, folder / sqlite.FILE)
    return str(kept) if kept else None


def _restore_schema(backup: Database, dsn: str, name: str, aside: str) -> str | None:
    from edge_ctrl.store import postgres

    with contextlib.closing(postgres.Postgres(dsn, name, patient=True)) as store:
        postgres.take_lock(store, name)
        store.execute("BEGIN")
        kept = None
        if store.execute("SELECT 1 FROM pg_namespace WHERE nspname = ?", (name,)):
            kept = f"{name[:32]}_{aside}_{uuid.uuid4().hex[:4]}"
            store.execute(f'ALTER SCHEMA "{name}" RENAME TO "{kept}"')
        store.execute(f'CREATE SCHEMA "{name}"')
        _fill(store, backup)
    return kept and f"the PostgreSQL schema {kept}"


def _fill(store: Database, backup: Database) -> None:
    copy_rows(backup, store)
    schema.set_meta(store, "lineage", " ".join(schema.lineage(backup)))
    schema.set_meta(store, "surveyed", schema.RESTORED)
    # A copy is another store: it must not pass for the original, should that still be online.
    schema.set_meta(store, "identity", uuid.uuid4().hex)
    store.execute("COMMIT")


@contextlib.contextmanager
def _opened(file: Path) -> Iterator[sqlite.Sqlite]:
    if not file.is_file():
        raise UsageError(f"there is no file {file}; name one that 'edge-ctrl backup' wrote")
    try:
        with contextlib.closing(sqlite.Sqlite(file, "ro")) as backup:
            if not schema.version(backup):
                raise DamagedStoreError(backup.where, "it holds no store")
            yield backup
    except DamagedStoreError as error:
        raise UsageError(f"{file} is damaged, or no backup ({error.cause}); use another") from None
    except StoreError:
        raise UsageError(f"{file} cannot be read; check its permissions") from None
    except Failure as error:
        raise UsageError(f"{file} cannot be used: {error}") from None


@contextlib.contextmanager
def _building(folder: Path) -> Iterator[tuple[Database, Path]]:
    """A new file in an open transaction. It is deleted unless it is moved into place."""
    with tempfile.TemporaryDirectory(prefix=".draft_", dir=folder) as scratch:
        draft = Path(scratch) / sqlite.FILE
        with contextlib.closing(sqlite.Sqlite(draft, "rwc")) as database:
            database.where = str(folder)
            database.execute("PRAGMA synchronous = FULL")
            database.execute("BEGIN")
            yield database, draft


def _install(draft: Path, file: Path) -> None:
    draft.rename(file)
    handle = os.open(file.parent, os.O_RDONLY)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)
