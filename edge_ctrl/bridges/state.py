"""What a bridge must not forget when it is killed: one small SQLite file."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

from edge_ctrl.errors import Failure

RUNS_KEPT = 10_000
"""For each tool. An event that is resent after so many others is taken for a new run."""

Stage: TypeAlias = Literal["owed", "starting", "started", "missed", "gone"]
"""Only a run that is `missed`, and so surely was not started, may ask again."""

_SCHEMA = """
PRAGMA locking_mode = EXCLUSIVE;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
BEGIN EXCLUSIVE;
CREATE TABLE IF NOT EXISTS outbox (
    n INTEGER PRIMARY KEY AUTOINCREMENT, tool TEXT, channel TEXT, id TEXT, payload BLOB);
CREATE TABLE IF NOT EXISTS runs (
    tool TEXT, run_id TEXT, number INTEGER, stage TEXT, asked REAL, payload BLOB,
    PRIMARY KEY (tool, run_id));
CREATE INDEX IF NOT EXISTS runs_in_order ON runs (tool, number);
CREATE TABLE IF NOT EXISTS memory (tool TEXT, key TEXT, value TEXT, PRIMARY KEY (tool, key));
PRAGMA user_version = 1;
COMMIT;
"""


class Unwritable(Failure):
    """The state cannot be kept in that folder."""


class RunRow(NamedTuple):
    run_id: str
    number: int
    """Counts the tool's runs, from 1."""
    stage: Stage
    asked: float
    """When, in seconds since 1970."""
    payload: bytes


class State:
    """The file stays locked while it is open. With no folder, nothing outlasts the process."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        try:
            if folder:
                folder.mkdir(parents=True, exist_ok=True)
            file = folder / "bridge.sqlite3" if folder else ":memory:"
            self._db = sqlite3.connect(file, timeout=1, isolation_level=None)
        except (OSError, sqlite3.Error) as error:
            raise _failure(folder, error) from None
        try:
            self._db.executescript(_SCHEMA)
        except sqlite3.Error as error:
            self.close()
            raise _failure(folder, error) from None

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def together(self) -> Iterator[None]:
        """All that is changed in this block is on disk at its end, or none of it is."""
        self._db.execute("BEGIN")
        with self._db:
            yield

    def add(self, tool: str, channel: str, id: str, payload: bytes) -> int:
        """Put a message in the outbox, and give its place."""
        row = (tool, channel, id, payload)
        return self._db.execute("INSERT INTO outbox VALUES (NULL, ?, ?, ?, ?)", row).lastrowid or 0

    def remove(self, place: int) -> None:
        self._db.execute("DELETE FROM outbox WHERE n = ?", (place,))

    def outbox(self, tool: str) -> list[tuple[int, str, str, bytes]]:
        query = "SELECT n, channel, id, payload FROM outbox WHERE tool = ? ORDER BY n"
        return self._db.execute(query, (tool,)).fetchall()

    def run(self, tool: str, run_id: str) -> RunRow | None:
        return next(iter(self._runs(tool, "run_id = ?", run_id)), None)

    def open_runs(self, tool: str) -> list[RunRow]:
        """Those that are owed a recipe or were being started, oldest first."""
        return self._runs(tool, "stage IN (?, ?)", "owed", "starting")

    def add_run(self, tool: str, run_id: str, stage: Stage, asked: float, payload: bytes) -> RunRow:
        row = RunRow(run_id, self._next_number(tool), stage, asked, payload)
        self._db.execute("REPLACE INTO runs VALUES (?, ?, ?, ?, ?, ?)", (tool, *row))
        old = (tool, row.number - RUNS_KEPT)
        self._db.execute("DELETE FROM runs WHERE tool = ? AND number <= ?", old)
        return row

    def renumber(self, tool: str, run_id: str) -> int:
        """Give this run the next number in place of its own."""
        query = "UPDATE runs SET number = ? WHERE tool = ? AND run_id = ?"
        self._db.execute(query, (number := self._next_number(tool), tool, run_id))
        return number

    def set_stage(self, tool: str, run_id: str, stage: Stage) -> None:
        query = "UPDATE runs SET stage = ? WHERE tool = ? AND run_id = ?"
        self._db.execute(query, (stage, tool, run_id))

    def recall(self, tool: str, key: str, default: Any = None) -> Any:
        query = "SELECT value FROM memory WHERE tool = ? AND key = ?"
        found = self._db.execute(query, (tool, key)).fetchone()
        return json.loads(found[0]) if found else default

    def remember(self, tool: str, key: str, value: Any) -> None:
        self._db.execute("REPLACE INTO memory VALUES (?, ?, ?)", (tool, key, json.dumps(value)))

    def _next_number(self, tool: str) -> int:
        last = self._db.execute("SELECT max(number) FROM runs WHERE tool = ?", (tool,)).fetchone()
        return int(last[0] or 0) + 1

    def _runs(self, tool: str, condition: str, *values: str) -> list[RunRow]:
        query = f"SELECT * FROM runs WHERE tool = ? AND {condition} ORDER BY +number"
        return [RunRow(*row[1:]) for row in self._db.execute(query, (tool, *values))]


def _failure(folder: Path | None, error: Exception) -> Failure:
    name = getattr(error, "sqlite_errorname", "")
    if name.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
        return Failure(
            f"another bridge is using {folder}; stop it, since two could start a run twice. "
            "If it serves other tools, give each bridge a state_dir of its own"
        )
    if name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
        return Failure(
            f"the bridge's state in {folder} is damaged ({error}); "
            "move that folder away while no run waits to be started"
        )
    return Unwritable(
        f"the bridge cannot keep its state in {folder} ({error}); "
        "set state_dir to a folder that it may write"
    )
