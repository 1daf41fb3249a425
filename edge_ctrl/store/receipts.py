"""What the daemon must remember of its session in the broker, from one connection to the next."""

import zlib
from collections import deque

from edge_ctrl.store.database import Database
from edge_ctrl.store.schema import get_meta, set_meta

MOST_NEIGHBOURS = 100


class Receipts:
    """An accepted message that comes again is known by its id. A rejected one leaves no id, and
    might be accepted the second time, so it is known by its packet id and its content instead.
    So is any message of a tool whose ids come round.
    """

    def __init__(self, database: Database, most: int, *, same_session: bool) -> None:
        self._database, self._unsaved = database, not same_session
        marks, neighbours = (
            get_meta(database, key, "").split() if same_session else []
            for key in ("receipts", "neighbours")
        )
        self._marks = deque(marks, maxlen=most)
        self.neighbours = set(neighbours)
        """Other daemons under the prefix. Their statuses arrive only after a queued backlog."""

    def has(self, mid: int, topic: str, payload: bytes) -> bool:
        return _mark(mid, topic, payload) in self._marks

    def add(self, mid: int, topic: str, payload: bytes) -> None:
        self._marks.append(_mark(mid, topic, payload))
        self._unsaved = True

    def note_neighbour(self, status_topic: str, *, present: bool) -> None:
        mark = _mark(0, status_topic, b"")
        room = len(self.neighbours) < MOST_NEIGHBOURS
        if present != (mark in self.neighbours) and (room or not present):
            self.neighbours ^= {mark}
            self._unsaved = True

    def save(self) -> None:
        """Call this before the commit of the messages that were added."""
        if self._unsaved:
            self._unsaved = False
            set_meta(self._database, "receipts", " ".join(self._marks))
            set_meta(self._database, "neighbours", " ".join(self.neighbours))


def _mark(mid: int, topic: str, payload: bytes) -> str:
    return f"{zlib.crc32(payload, zlib.crc32(topic.encode(), mid)):x}"
