"""One edge node's messages, put in the order of their `seq`. No I/O, no clock."""

import zlib
from collections import deque
from typing import Any, NamedTuple, TypeAlias

from edge_ctrl.bridges.sparkplug import payloads, topics

_NUMBERS = 256
_FURTHEST = _NUMBERS // 2
"""A message that is so far ahead may as well be behind, and be taken for one of the next round."""


class Message(NamedTuple):
    verb: str
    device: str
    """Empty for the node itself."""
    payload: Any


class Gap(NamedTuple):
    """Something is missing. Nothing follows until the node's next birth."""

    why: str


Step: TypeAlias = Message | Gap


class _Held(NamedTuple):
    message: Message
    mark: int
    arrived: float


class Sequence:
    """What it gives is complete from a node's birth on. `now` is in seconds."""

    def __init__(self, reorder_timeout: float) -> None:
        self._timeout = reorder_timeout
        self._next: int | None = None
        self._held: dict[int, _Held] = {}
        self._seen: deque[int] = deque(maxlen=_NUMBERS)
        self._bd_seq: int | None = None
        self._born = 0
        self._stragglers_until = self._earlier_next = 0.0

    @property
    def due(self) -> float | None:
        """While a message is held for an earlier one: when `tick` gives up on that."""
        return next((held.arrived + self._timeout for held in self._held.values()), None)

    @property
    def born(self) -> bool:
        return self._next is not None

    def hear(self, topic: str, data: bytes, now: float) -> list[Step]:
        _, verb, device = topics.split(topic)
        try:
            payload = payloads.decode(data)
        except ValueError as error:
            return self._give_up(f"a message on {topic} cannot be read: {error}")
        message, mark = Message(verb, device, payload), zlib.crc32(topic.encode() + data)
        if verb == "DEATH" and not device:
            return self._death(message)
        if verb == "BIRTH" and not device:
            repeat = self.born and payload.timestamp and mark in self._seen
            return [] if repeat else self._birth(message, mark, now)
        if not payload.HasField("seq") or payload.seq >= _NUMBERS:
            return self._give_up(f"a message on {topic} has no seq from 0 to 255; mend the node")
        if self._stale(payload, mark, now):
            return []
        if self._held.setdefault(payload.seq, _Held(message, mark, now)).mark != mark:
            return self._give_up(f"two different messages have seq {payload.seq}")
        far = self._next is not None and (payload.seq - self._next) % _NUMBERS >= _FURTHEST
        if far and verb != "BIRTH":  # a device's birth may have overtaken its node's
            return self._give_up(self._missing())
        return self._release() + self.tick(now)

    def tick(self, now: float) -> list[Step]:
        return [] if self.due is None or now < self.due else self._give_up(self._missing())

    def forget(self) -> None:
        """Wait for a birth."""
        self._next, self._held = None, {}

    def _missing(self) -> str:
        if self._next is None:
            return "data came before a birth"
        return f"message {self._next} is missing, and {next(iter(self._held))} came in its place"

    def _give_up(self, why: str) -> list[Step]:
        self.forget()
        return [Gap(why)]

    def _stale(self, payload: Any, mark: int, now: float) -> bool:
        """Whether it is a duplicate, or was overtaken by a birth that may have other aliases."""
        older = 0 < payload.timestamp < self._born
        if mark in self._seen and self.born and (older or payload.seq != self._next):
            return True
        carries_on = (payload.seq - self._earlier_next) % _NUMBERS < _FURTHEST
        past = payload.metrics and all(metric.is_historical for metric in payload.metrics)
        return older and carries_on and not past and now < self._stragglers_until

    def _death(self, message: Message) -> list[Step]:
        """A will can come after the birth of the node's next session."""
        said = _bd_seq(message.payload)
        if None not in (said, self._bd_seq) and said != self._bd_seq:
            return []
        gap = self._give_up(self._missing()) if self._held and self.born else []
        self.forget()
        return [*gap, message]

    def _birth(self, message: Message, mark: int, now: float) -> list[Step]:
        born = message.payload.timestamp
        # A device's birth is often of the same millisecond. Data of that moment may be older.
        ahead = {
            seq: held._replace(arrived=now)
            for seq, held in self._held.items()
            if born and held.message.payload.timestamp + (held.message.verb == "BIRTH") > born
        }
        gap = [Gap(self._missing())] if self.born and len(ahead) < len(self._held) else []
        if self._next is not None:
            self._earlier_next, self._stragglers_until = self._next, now + self._timeout
        self._next, self._held = (message.payload.seq + 1) % _NUMBERS, ahead
        self._bd_seq, self._born = _bd_seq(message.payload), born
        self._seen.append(mark)
        return [*gap, message, *self._release()]

    def _release(self) -> list[Step]:
        ready: list[Step] = []
        while self._next is not None and self._next in self._held:
            message, mark, _ = self._held.pop(self._next)
            ready.append(message)
            self._seen.append(mark)
            self._next = (self._next + 1) % _NUMBERS
        return ready


def _bd_seq(payload: Any) -> int | None:
    for metric in payload.metrics:
        if metric.name == payloads.BD_SEQ and metric.WhichOneof("value"):
            return int(metric.long_value or metric.int_value)
    return None
