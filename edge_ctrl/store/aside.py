"""Answers that the broker has refused. They wait here, out of the journal's order and pruning."""

import hashlib
from collections.abc import Iterator
from typing import NamedTuple

import orjson

from edge_ctrl.messages.outgoing import Answer
from edge_ctrl.store.codec import decode, encode
from edge_ctrl.store.reader import END
from edge_ctrl.store.schema import get_meta, set_meta
from edge_ctrl.store.writer import Writer


class Unsent(NamedTuple):
    tool: str
    topic: str
    answer: Answer


class Aside:
    """A topic has one retained answer here at most, and an answer that is given again waits once.

    What is written lasts from the store's next commit.
    """

    def __init__(self, store: Writer) -> None:
        self._store, self._database = store, store.database
        self._last = int(self._database.execute("SELECT max(place) FROM aside")[0][0] or 0)

    def keep(self, unsent: Unsent, size: int) -> None:
        self._store.begin()
        if unsent.answer.retained:
            self.drop(unsent)
        self._last += 1
        values = (*_key(unsent), unsent.tool, self._last, size, encode(unsent[1:]))
        sql = "INSERT INTO aside VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING"
        self._database.execute(sql, values)

    def drop(self, unsent: Unsent) -> None:
        self._store.begin()
        self._database.execute("DELETE FROM aside WHERE topic = ? AND content = ?", _key(unsent))

    def topics(self) -> Iterator[tuple[str, str]]:
        """Each topic on which something waits, with each tool whose that is."""
        for topic, tool in self._database.execute("SELECT DISTINCT topic, tool FROM aside"):
            sql = "SELECT data FROM aside WHERE topic = ? LIMIT 1"
            [(data,)] = self._database.execute(sql, (topic,))
            yield decode(data, self._database.where)[0], tool

    def page(self, topic: str, count: int, after: int = 0, below: int = END) -> dict[int, Unsent]:
        """A topic's oldest answers by their places, of those smaller than `below` bytes."""
        rows = self._database.execute(
            "SELECT place, tool, data FROM aside WHERE topic = ? AND place > ? AND size < ? "
            "ORDER BY place LIMIT ?",
            (_digest(topic.encode()), after, below, count),
        )
        return {
            place: Unsent(tool, topic, Answer(*decode(data, self._database.where)[1]))
            for place, tool, data in rows
        }

    def alarmed(self) -> set[tuple[str, int]]:
        """Each tool and reason code for which an alarm was raised, and answers still wait."""
        return {(t, code) for t, code in orjson.loads(get_meta(self._database, "alarmed", "[]"))}

    def set_alarmed(self, alarmed: set[tuple[str, int]]) -> None:
        self._store.begin()
        set_meta(self._database, "alarmed", orjson.dumps(sorted(alarmed)).decode())


def _key(unsent: Unsent) -> tuple[str, str]:
    """Digests, since a topic can be too long for an index."""
    tool, topic, answer = unsent
    return _digest(topic.encode()), "" if answer.retained else _digest(encode([tool, answer]))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
