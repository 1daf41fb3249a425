"""Asking for many filters, in packets that the broker takes."""

from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from edge_ctrl.mqtt.culprits import SUBSCRIBE, Attempt, Culprits

Request = Callable[[list[str]], Awaitable[Any]]
"""Sends one SUBSCRIBE or UNSUBSCRIBE, and gives the broker's reason codes if there are any."""

_HEAD, _PER_FILTER = 8, 3
"""The most bytes that such a packet has beside the text of its filters."""


class Subscriptions:
    def __init__(self, culprits: Culprits) -> None:
        self._culprits = culprits
        self.unanswered: list[Attempt] = []
        self.answers = 0

    async def ask(self, filters: Sequence[str], room: int, request: Request) -> dict[str, int]:
        """Each filter's reason code. One that is too long or barred is not sent, and has none."""
        codes, rest = dict[str, int](), deque(filters)
        while part := self._next_packet(rest, room - _HEAD):
            self.unanswered += part
            names = [attempt.topic for attempt in part]
            answer = await request(names)
            self.answers += 1
            for attempt in part:
                self.unanswered.remove(attempt)
                self._culprits.answered(attempt)
            codes |= {name: code.value for name, code in zip(names, answer or (), strict=False)}
        return codes

    def _next_packet(self, rest: deque[str], room: int) -> list[Attempt]:
        part, left = list[Attempt](), room
        while rest and len(part) < self._culprits.most_filters:
            attempt, size = Attempt(rest[0], 0, "", SUBSCRIBE), len(rest[0].encode()) + _PER_FILTER
            if size <= room and not self._culprits.holds(attempt):
                if (left := left - size) < 0:
                    break
                part.append(attempt)
            rest.popleft()
        return part
