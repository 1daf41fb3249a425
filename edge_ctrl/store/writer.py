"""The store's one writer. Whatever is written between two commits lands together or not at all."""

from collections.abc import Iterator, Sequence
from typing import Any

from edge_ctrl.loop.ledger import RECENT
from edge_ctrl.messages.delivery import Delivery
from edge_ctrl.messages.outgoing import RETIRED
from edge_ctrl.store.change import TAKEOVER, Change
from edge_ctrl.store.codec import encode
from edge_ctrl.store.database import Database
from edge_ctrl.store.reader import END, Entry, Reader
from edge_ctrl.store.schema import RESTORED, get_meta, lineage, set_meta

TIDY_EVERY = 20
"""Commits."""
KEPT_OF_REJECTED = 1024
"""Bytes of a rejected payload that are journalled."""


class Writer(Reader):
    """The journal is also the outbox: answers after `delivered` are sent at each connection."""

    def __init__(self, database: Database) -> None:
        super().__init__(database)
        self.identity = get_meta(database, "identity")
        self.lineage = lineage(database)
        self.restored = get_meta(database, "surveyed") == RESTORED
        self.surveyed = get_meta(database, "surveyed") == "1"
        """Whether it has been held against what a broker holds, since it was made or restored."""
        self.delivered = self._saved_delivered = int(get_meta(database, "delivered"))
        self.last_entry = max(self._last_id("journal"), self.delivered)
        self._last_waiting = self._last_id("inbox")
        self._pruned = int(get_meta(database, "pruned"))
        self._open, self._untidy = False, 0

    def _last_id(self, table: str) -> int:
        return int(self.database.execute(f"SELECT max(id) FROM {table}")[0][0] or 0)

    def begin(self) -> None:
        if not self._open:
            self.database.execute("BEGIN")
            self._open = True

    def _write(self, sql: str, parameters: Sequence[Any]) -> None:
        self.begin()
        self.database.execute(sql, parameters)

    def commit(self) -> None:
        if self._open:
            self.database.execute("COMMIT")
            self._open, self._untidy = False, self._untidy + 1

    def tidy(self) -> None:
        """Call this once the answers are out. Many short pauses hurt less than a few long ones."""
        if self._untidy >= TIDY_EVERY:
            self._untidy = 0
            self.database.tidy()

    def probe(self) -> None:
        """Prove that the store has room for a message or so."""
        set_meta(self.database, "probe", "." * 100_000)
        set_meta(self.database, "probe", "")

    def beat(self) -> None:
        """Save how far delivery has come, and prove that the store is still ours."""
        if self.delivered == self._saved_delivered:
            get_meta(self.database, "version")
        else:
            set_meta(self.database, "delivered", self.delivered)
            self._saved_delivered = self.delivered

    def note_surveyed(self) -> None:
        if not self.surveyed:
            set_meta(self.database, "surveyed", 1)
            self.surveyed, self.restored = True, False

    def undelivered(self) -> Iterator[Entry]:
        """The entries that the broker has yet to get, less the recipes that must not reach it."""
        last = {e.tool: e.id for e in self.entries_after(self.delivered) if _supersedes(e)}
        for entry in self.entries_after(self.delivered):
            if entry.id < last.get(entry.tool, 0):
                kept = [a for a in entry.answers if a.channel not in ("action", "recipe")]
                entry = entry._replace(answers=kept)
            yield entry

    def overview(self) -> dict[str, tuple[str, float | None]]:
        """Each tool's configuration digest, and since when it has had no measurement."""
        rows = self.database.execute("SELECT tool, digest, quiet_since FROM tools")
        return {tool: (digest, since) for tool, digest, since in rows}

    def write(self, change: Change) -> int:
        """Journal a message with all its effects. Gives the entry's id.

        After a RefusedError nothing of it is written, and the transaction may go on.
        """
        self.begin()
        with self.database.attempt():
            return self._write_change(change)

    def _write_change(self, change: Change) -> int:
        delivery, effects, tool = change.delivery, change.effects, change.delivery.tool
        self.last_entry += 1
        payload = delivery.payload
        self._write(
            "INSERT INTO journal VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (
                self.last_entry,
                tool,
                change.seq,
                delivery.time,
                delivery.channel,
                effects.outcome,
                _mark(change),
                payload if effects.outcome == "accepted" else payload[:KEPT_OF_REJECTED],
                encode(effects.answers),
                change.grounds,
            ),
        )
        if change.state is not None:
            self._write_tool(change)
            self._write_checkpoints(change)
        self._move_runs(change)
        if effects.recast:
            for run in map(effects.recast, self.ledger(tool).runs_from(0)):
                row = encode(run), tool, run.run
                self._write("UPDATE runs SET data = ? WHERE tool = ? AND run = ?", row)
        if record := effects.record:
            self._write(
                "INSERT INTO runs VALUES (?, ?, ?, ?, ?) "
                "ON CONFLICT (tool, run) DO UPDATE SET data = excluded.data",
                (tool, record.run, record.run_id, self.last_entry, encode(record)),
            )
        if effects.order:
            values = (tool, delivery.channel, effects.key, effects.order)
            self._write("INSERT INTO orders VALUES (?, ?, ?, ?)", values)
        return self.last_entry

    def _move_runs(self, change: Change) -> None:
        """They go by way of negative places, so that no two ever have the same one."""
        tool, moved = change.delivery.tool, change.effects.moved
        if moved:
            self._write(
                "UPDATE runs SET run = -1 - run WHERE tool = ? AND run >= ?", (tool, moved[0][0])
            )
        for old, record in moved:
            self._write(
                "UPDATE runs SET run = ?, data = ? WHERE tool = ? AND run = ?",
                (record.run, encode(record), tool, -1 - old),
            )

    def _write_tool(self, change: Change) -> None:
        tool = change.delivery.tool
        self._write(
            "INSERT INTO tools VALUES (?, ?, ?, ?) ON CONFLICT (tool) DO UPDATE SET "
            "digest = excluded.digest, quiet_since = excluded.quiet_since, state = excluded.state",
            (tool, change.digest, change.quiet_since, change.state),
        )
        for key, context in change.effects.contexts.items():
            if context is None:
                self._write("DELETE FROM contexts WHERE tool = ? AND context = ?", (tool, key))
            else:
                self._write(
                    "INSERT INTO contexts VALUES (?, ?, ?) "
                    "ON CONFLICT (tool, context) DO UPDATE SET data = excluded.data",
                    (tool, key, encode(context)),
                )

    def _write_checkpoints(self, change: Change) -> None:
        tool = change.delivery.tool
        if (key := change.effects.rewound_to) is not None:
            self._write("DELETE FROM checkpoints WHERE tool = ? AND run > ?", (tool, key))
        for key, kept, saved in change.checkpoints:
            self._write(
                "INSERT INTO checkpoints VALUES (?, ?, ?, ?)", (tool, key, int(kept), saved)
            )
            self._write(
                "DELETE FROM checkpoints WHERE tool = ? AND kept = 0 AND run = "
                "(SELECT max(run) FROM checkpoints WHERE tool = ? AND run <= ?)",
                (tool, tool, key - RECENT),
            )

    # The inbox holds messages for a tool that is busy, so that they can be acknowledged at once.

    def defer(self, delivery: Delivery) -> None:
        self._last_waiting += 1
        tool, channel, payload, time, retained, _ = delivery
        self._write(
            "INSERT INTO inbox VALUES (?, ?, ?, ?, ?, ?)",
            (self._last_waiting, tool, time, channel, payload, int(retained)),
        )

    def tools_with_deferred(self) -> list[str]:
        return [tool for (tool,) in self.database.execute("SELECT DISTINCT tool FROM inbox")]

    def first_deferred(self, tool: str) -> tuple[int, Delivery] | None:
        return next(iter(self.deferred(tool, 1)), None)

    def deferred(self, tool: str, most: int = END) -> list[tuple[int, Delivery]]:
        rows = self.database.execute(
            "SELECT id, channel, payload, time, retained FROM inbox WHERE tool = ? "
            "ORDER BY id LIMIT ?",
            (tool, most),
        )
        return [
            (number, Delivery(tool, channel, payload, time, bool(retained)))
            for number, channel, payload, time, retained in rows
        ]

    def drop_deferred(self, number: int) -> None:
        self._write("DELETE FROM inbox WHERE id = ?", (number,))

    def prune(self, before: float, most: int = 2000) -> bool:
        """Drop the oldest journal entries that were delivered. Says whether more may be due.

        Changes of configuration and commands stay: they are few, and they are the audit trail.
        """
        last = self._pruned
        for entry, time in self.database.execute(
            "SELECT id, time FROM journal WHERE id > ? AND id <= ? ORDER BY id LIMIT ?",
            (self._pruned, self._saved_delivered, most),
        ):
            if time >= before:
                break
            last = entry
        if last == self._pruned:
            return False
        self._write(
            "DELETE FROM journal WHERE id > ? AND id <= ? AND mark NOT IN "
            "('config', 'command', 'retired')",
            (self._pruned, last),
        )
        set_meta(self.database, "pruned", last)
        self.commit()
        self._pruned = last
        return True


def _supersedes(entry: Entry) -> bool:
    """Whether its tool's earlier recipes are older than the broker's, or on another scale."""
    alarms = [answer.body["type"] for answer in entry.answers if answer.channel == "alarm"]
    return entry.channel == TAKEOVER or "rescaled" in alarms


def _mark(change: Change) -> str:
    """What sets an entry apart from the run of ordinary messages, if anything does."""
    channel, effects = change.delivery.channel, change.effects
    if effects.outcome == "accepted" and channel in ("config", "event", "command", RETIRED):
        return channel
    if any(answer.channel == "alarm" for answer in effects.answers):
        return "alarm"
    return "rejected" if effects.outcome == "rejected" else ""
