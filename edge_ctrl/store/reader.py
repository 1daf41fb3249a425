"""Every question that is asked of the store. Each costs the same however long the past is."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from edge_ctrl.loop.records import RunRecord
from edge_ctrl.loop.setup import Stored
from edge_ctrl.loop.state import ContextState, ToolState
from edge_ctrl.messages.outgoing import Answer
from edge_ctrl.store.codec import decode
from edge_ctrl.store.database import Database

PAGE = 500
"""Long reads come in pages, so that none holds back the write-ahead log."""
END = 1 << 62
SEARCHED = 5000

_NEWEST = "WHERE tool = ? AND run_id = ? AND run < ? ORDER BY run DESC LIMIT 1"
_ENTRY = "SELECT id, tool, seq, time, channel, outcome, payload, answers, grounds FROM journal"


class Entry(NamedTuple):
    """One handled message, or one change of configuration (channel "config")."""

    id: int
    tool: str
    seq: int
    """Of its last new action, or 0."""
    time: float
    channel: str
    outcome: str
    payload: bytes
    """As it came; cut short if it was rejected. For "config", the tool's configuration as JSON."""
    answers: list[Answer]
    grounds: list[dict[str, Any]]


class Reader:
    def __init__(self, database: Database) -> None:
        self.database = database

    def close(self) -> None:
        self.database.close()

    def _decode(self, blob: bytes) -> Any:
        return decode(blob, self.database.where)

    def states(self) -> dict[str, ToolState]:
        rows = self.database.execute("SELECT tool, state FROM tools")
        return {tool: ToolState(**self._decode(state)) for tool, state in rows}

    def state(self, tool: str) -> ToolState | None:
        rows = self.database.execute("SELECT state FROM tools WHERE tool = ?", (tool,))
        return ToolState(**self._decode(rows[0][0])) if rows else None

    def stored(self, tool: str) -> Stored | None:
        """A tool's state and its contexts."""
        state = self.state(tool)
        return (state, self.contexts(tool)) if state else None

    def contexts(self, tool: str) -> dict[str, ContextState]:
        rows = self.database.execute("SELECT context, data FROM contexts WHERE tool = ?", (tool,))
        return {key: ContextState(**self._decode(data)) for key, data in sorted(rows)}

    def context(self, tool: str, key: str) -> ContextState | None:
        rows = self.database.execute(
            "SELECT data FROM contexts WHERE tool = ? AND context = ?", (tool, key)
        )
        return ContextState(**self._decode(rows[0][0])) if rows else None

    def context_count(self, tool: str) -> int:
        """How many contexts a tool has, not counting the one that has no values."""
        sql = "SELECT count(*) FROM contexts WHERE tool = ? AND context <> ''"
        return int(self.database.execute(sql, (tool,))[0][0])

    def actions(self) -> Iterator[tuple[str, Answer]]:
        """Each tool's newest action for each of its contexts."""
        for tool, key, data in self.database.execute("SELECT tool, context, data FROM contexts"):
            if (context := self._decode(data))["action"]:
                yield tool, Answer(context["channel"], context["action"], key)

    def ledger(self, tool: str) -> "StoredLedger":
        return StoredLedger(self.database, tool)

    def last_runs(self, tool: str, count: int, before: int = END) -> list[RunRecord]:
        """The last `count` runs before a place, oldest first, measured or not."""
        return self._runs("run < ? ORDER BY run DESC", tool, before, count)[::-1]

    def first_runs(self, tool: str, count: int, start: int) -> list[RunRecord]:
        """The first `count` runs from a place on."""
        return self._runs("run >= ? ORDER BY run", tool, start, count)

    def _runs(self, clause: str, *parameters: Any) -> list[RunRecord]:
        """Without their traces, which are large, and which only the loop needs."""
        sql = f"SELECT data FROM runs WHERE tool = ? AND {clause} LIMIT ?"
        rows = self.database.execute(sql, parameters)
        return [RunRecord(**self._decode(data) | {"trace": None}) for (data,) in rows]

    def entries_after(self, entry: int) -> Iterator[Entry]:
        while page := self._entries("WHERE id > ? ORDER BY id LIMIT ?", entry, PAGE):
            yield from page
            entry = page[-1].id

    def last_entries(self, count: int) -> list[Entry]:
        """Of all tools, newest first."""
        return self._entries("ORDER BY id DESC LIMIT ?", count)

    def entry_of_action(self, tool: str, seq: int) -> Entry | None:
        """The entry that made this action, unless it is older than the journal."""
        # `seq > 0` admits the partial index. It comes last, or SQLite starts its search from there.
        where = "WHERE tool = ? AND seq >= ? AND seq > 0 ORDER BY seq LIMIT 1"
        for entry in self._entries(where, tool, seq):
            if any(a.body and a.body.get("seq") == seq for a in entry.answers):
                return entry
        return None

    def entry_of_run(self, tool: str, run_id: str) -> Entry | None:
        """The entry of a run's first message, unless it is older than the journal."""
        where = f"WHERE id = (SELECT journal FROM runs {_NEWEST})"
        return next(iter(self._entries(where, tool, run_id, END)), None)

    def actions_up_to(self, tool: str, entry: int, count: int) -> list[Entry]:
        """The last entries that made actions, newest first, from this entry of any kind back."""
        where = "WHERE tool = ? AND seq > 0 AND seq <= ? ORDER BY seq DESC LIMIT ?"

        def made_by(seq: int) -> int:
            rows = self.database.execute(f"SELECT id FROM journal {where}", (tool, seq, 1))
            return int(rows[0][0]) if rows else 0

        state = self.state(tool) or ToolState()
        seq = bisect_right(range(1, state.seq + 1), entry, key=made_by)
        return self._entries(where, tool, seq, count)

    def news_up_to(self, tool: str, entry: int, count: int) -> list[Entry]:
        """The last metrology and commands, newest first, of a tool that makes no actions.

        No index leads to them, so only the last `SEARCHED` entries of all tools are searched.
        """
        where = "WHERE id <= ? AND id > ? AND tool = ? AND channel IN ('metrology', 'command')"
        clause = f"{where} ORDER BY id DESC LIMIT ?"
        return self._entries(clause, entry, entry - SEARCHED, tool, count)

    def last_rejections(self) -> dict[str, float | None]:
        """When each tool last had a message rejected, as far as the journal goes back."""
        return dict(
            self.database.execute(
                "SELECT tool, (SELECT time FROM journal WHERE tool = tools.tool AND mark <> '' "
                "AND mark = 'rejected' ORDER BY id DESC LIMIT 1) FROM tools"
            )
        )

    def marked(self, tool: str, mark: str, count: int, before: int = END) -> list[Entry]:
        """The last entries, newest first, marked config, rejected, alarm, event or command."""
        where = "WHERE tool = ? AND mark <> '' AND mark = ? AND id < ? ORDER BY id DESC LIMIT ?"
        return self._entries(where, tool, mark, before, count)

    def _entries(self, clause: str, *parameters: Any) -> list[Entry]:
        return [
            Entry._make((*head, [Answer(*a) for a in self._decode(answers)], self._decode(grounds)))
            for *head, answers, grounds in self.database.execute(f"{_ENTRY} {clause}", parameters)
        ]


@dataclass(slots=True)
class StoredLedger:
    """One tool's past, as the loop reads it."""

    database: Database
    tool: str

    def run(self, run_id: str, before: int | None = None) -> RunRecord | None:
        rows = self.database.execute(
            f"SELECT data FROM runs {_NEWEST}",
            (self.tool, run_id, END if before is None else before),
        )
        return RunRecord(**decode(rows[0][0], self.database.where)) if rows else None

    def order(self, channel: str, order_id: str) -> str | None:
        rows = self.database.execute(
            "SELECT content FROM orders WHERE tool = ? AND channel = ? AND id = ?",
            (self.tool, channel, order_id),
        )
        return str(rows[0][0]) if rows else None

    def rejections(self) -> int:
        rows = self.database.execute(
            "SELECT count(*) FROM journal WHERE tool = ? AND mark <> '' AND mark IN ('rejected', "
            "'alarm') AND outcome = 'rejected' AND id > "
            "(SELECT journal FROM runs WHERE tool = ? ORDER BY run DESC LIMIT 1)",
            (self.tool, self.tool),
        )
        return int(rows[0][0])

    def runs_from(self, run: int) -> Iterator[RunRecord]:
        while rows := self.database.execute(
            "SELECT run, data FROM runs WHERE tool = ? AND run >= ? ORDER BY run LIMIT ?",
            (self.tool, run, PAGE),
        ):
            for _, data in rows:
                yield RunRecord(**decode(data, self.database.where))
            run = rows[-1][0] + 1

    def checkpoint(self, run: int) -> tuple[int, dict[str, Any]] | None:
        rows = self.database.execute(
            "SELECT run, data FROM checkpoints WHERE tool = ? AND run <= ? "
            "ORDER BY run DESC LIMIT 1",
            (self.tool, run),
        )
        return (rows[0][0], decode(rows[0][1], self.database.where)) if rows else None
