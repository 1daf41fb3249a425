"""Finding the packet on which a broker hangs up, and keeping it and its like off the line.

MQTT 3.1.1 has no way to refuse a publish but to close the connection, which looks like any outage.
So what a lost connection left unanswered is sent one packet at a time on the next. A packet is
barred once the broker has hung up on it alone several times, each time after answering another,
and has taken a new connection at once after each. An outage between two of them clears the count.
"""

import string
import time
from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from edge_ctrl.mqtt.reasons import OF_A_PACKET, TOO_LARGE, UNSPECIFIED, Refusal

STRIKES = 3
"""Hang-ups that bar a packet. One fewer will do for a tool that has a barred one already."""
UNWITNESSED_STRIKES = 6
"""Hang-ups that bar an answer or the status although the broker answered nothing else."""
ALIKE_IN_A_TOOL, ALIKE_IN_ALL = 3, 8
"""Barred topics after which others like them are held back untried, in one tool and in all."""
FIRST_PAUSE, LONGEST_PAUSE, SPACING = 30.0, 3600.0, 5.0
"""Seconds until a barred packet is tried again, doubling, and between any two tries that fail.
Each failure costs the connection."""
MOST_FILTERS = 1000
"""In one SUBSCRIBE."""
SUBSCRIBE, STATUS, RECORD = "subscribe", "status", ""
"""The channels of a filter, of the daemon's status, and of whatever else is no tool's answer."""

_PLAIN = frozenset(string.ascii_letters + string.digits + "/_-")


class Attempt(NamedTuple):
    """A publish, or one filter of a subscription."""

    topic: str
    size: int
    tool: str = ""
    channel: str = ""


@dataclass
class _Bar:
    attempt: Attempt
    code: int
    least: int
    """The size from which it holds: 0 once the broker has taken another packet as large."""
    pause: float = FIRST_PAUSE / 2
    until: float = 0.0


class Culprits:
    """What the connections to one broker have shown. It outlives each of them."""

    def __init__(self) -> None:
        self.suspect: Attempt | None = None
        """The packet that explains the last loss of the connection, if one does."""
        self.witnessed = False
        """Whether the broker had answered another packet on that connection."""
        self.retained: set[str] = set()
        """Topics whose retained message the broker has taken since it may last have restarted."""
        self.most_filters = MOST_FILTERS
        self._unanswered: set[Attempt] = set()
        self._strikes: Counter[Attempt] = Counter()
        self._guilty: _Bar | None = None
        self._groups: dict[Hashable, dict[str, _Bar]] = {}
        self._tools: set[str] = set()
        self._cleared: set[str] = set()
        self._harmless, self._largest, self._next_trial = set(_PLAIN), 0, 0.0

    @property
    def watchful(self) -> bool:
        """Whether any packet needs a look before it is sent."""
        return bool(self._unanswered or self._groups)

    def holds(self, attempt: Attempt) -> Refusal | None:
        """Why this must not be sent just now, if it must not."""
        bars = self._covering(attempt)
        if not bars or time.monotonic() >= max(self._next_trial, *(bar.until for bar in bars)):
            return None
        code, large = bars[0].code, bool(bars[0].least)
        if code != UNSPECIFIED:
            return Refusal(code, attempt.size, True, code == TOO_LARGE)
        return Refusal(code, attempt.size, True, large, "".join(self._marks(attempt)))

    def accuses(self, attempt: Attempt) -> bool:
        """Whether the broker has hung up on this alone, or on its like."""
        return attempt in self._strikes or bool(self._covering(attempt))

    def doubts(self, attempt: Attempt) -> bool:
        """Whether this must be sent alone, so that a hang-up would point at it."""
        untried = attempt.tool in self._tools and attempt.topic not in self._cleared
        return untried or attempt in self._unanswered or self.accuses(attempt)

    def answered(self, attempt: Attempt) -> None:
        """The broker has answered this, with yes or no, and has not hung up."""
        if self.watchful:
            self._acquit(attempt)
        if attempt.channel == SUBSCRIBE:
            return
        self._harmless.update(attempt.topic if attempt.topic.isascii() else _ascii(attempt.topic))
        if attempt.size > self._largest:
            self._largest = attempt.size
            for bar in self._bars():
                if 0 < bar.least <= attempt.size:
                    bar.least = 0
                    if not self._marks(bar.attempt):  # a limit may have been raised
                        bar.until = 0.0

    def lost(self, unanswered: list[Attempt], code: int | None, *, witnessed: bool) -> None:
        """A connection has ended, with this reason code."""
        self.suspect, self.witnessed, code = None, witnessed, code or UNSPECIFIED
        if not unanswered or code not in OF_A_PACKET:
            self.forgive()
        elif len(unanswered) == 1:
            self._strike(unanswered[0], code)
        elif (filters := sum(attempt.channel == SUBSCRIBE for attempt in unanswered)) > 1:
            self.most_filters, self.suspect = max(filters // 8, 1), Attempt("", 0, "", SUBSCRIBE)
        else:
            self._unanswered = {*unanswered, *self._strikes}
        if not self.suspect:
            self._largest = 0

    def reached(self) -> None:
        """The broker has taken a connection. If that is the first try, it had not gone away."""
        if not self.suspect:
            self.retained.clear()
        self.suspect = None
        if guilty := self._guilty:
            self._guilty, attempt, now = None, guilty.attempt, time.monotonic()
            if not self._covering(attempt):
                self._lift(attempt)
                for key, _ in self._keys(attempt):
                    self._groups.setdefault(key, {})[attempt.topic] = guilty
            bars = self._covering(attempt)
            pause = min(2 * max(bar.pause for bar in bars), LONGEST_PAUSE)
            for mark in self._marks(attempt):
                bars += self._groups.get((attempt.tool, mark), {}).values()
            for bar in bars:
                bar.pause, bar.until = pause, now + pause
            self._tools.add(attempt.tool)
            self._unanswered.discard(attempt)
            del self._strikes[attempt]
            self._next_trial = now + SPACING

    def unreachable(self) -> None:
        """A connection could not be made, so the last one was lost to an outage."""
        self.suspect, self._guilty, self.most_filters = None, None, MOST_FILTERS
        self._unanswered.clear()
        self._strikes.clear()
        self._harmless, self._largest = set(_PLAIN), 0
        self.forgive()

    def forgive(self) -> None:
        """The broker may have changed, so whatever is barred is due for another try."""
        self._next_trial = 0.0
        for bar in self._bars():
            bar.pause, bar.until = FIRST_PAUSE / 2, 0.0

    def _strike(self, attempt: Attempt, code: int) -> None:
        known, needed = bool(self._covering(attempt)), UNWITNESSED_STRIKES
        if self.witnessed or attempt.channel == RECORD:
            needed = STRIKES - (attempt.tool in self._tools and attempt.channel != STATUS)
        if known or attempt in self._unanswered:
            self.suspect = attempt
        self._unanswered.add(attempt)
        self._strikes[attempt] += 1
        if known or self._strikes[attempt] >= needed:
            large = code == TOO_LARGE or (code == UNSPECIFIED and attempt.size > self._largest)
            self._guilty = _Bar(attempt, code, attempt.size if large else 0)

    def _acquit(self, attempt: Attempt) -> None:
        self._unanswered.discard(attempt)
        del self._strikes[attempt]
        if attempt.tool in self._tools and (attempt.tool or attempt.channel in (STATUS, RECORD)):
            self._cleared.add(attempt.topic)
        if any(bar.attempt.topic == attempt.topic for bar in self._covering(attempt)):
            self._lift(attempt)

    def _lift(self, attempt: Attempt) -> None:
        own = self._groups.get(_own_key(attempt), {}).get(attempt.topic)
        for key, group in list(self._groups.items()) if own else ():
            if group.get(attempt.topic) is own and group.pop(attempt.topic) and not group:
                del self._groups[key]

    def _bars(self) -> list[_Bar]:
        return [bar for group in self._groups.values() for bar in group.values()]

    def _covering(self, attempt: Attempt) -> list[_Bar]:
        """The bars on this topic, or on enough topics like it."""
        for key, enough in self._keys(attempt):
            bars = [bar for bar in self._groups.get(key, {}).values() if bar.least <= attempt.size]
            if len(bars := [bar for bar in bars if bar.least or key != "large"]) >= enough:
                return bars
        return []

    def _keys(self, attempt: Attempt) -> Iterator[tuple[Hashable, int]]:
        """Each way in which packets can be alike, and how many barred ones make that a rule."""
        yield _own_key(attempt), 1
        if attempt.channel in (SUBSCRIBE, STATUS):
            return
        for mark in (marks := self._marks(attempt)):
            yield (attempt.tool, mark), 1
            yield mark, ALIKE_IN_ALL
        if not marks and attempt.topic not in self._cleared:
            yield (attempt.tool, attempt.channel), ALIKE_IN_A_TOOL
        if attempt.size > self._largest:
            yield "large", ALIKE_IN_ALL

    def _marks(self, attempt: Attempt) -> list[str]:
        return sorted(set(_ascii(attempt.topic)) - self._harmless)


def _own_key(attempt: Attempt) -> Hashable:
    return attempt.channel == SUBSCRIBE, attempt.topic


def _ascii(topic: str) -> str:
    """All characters beyond ASCII count as one, the replacement character."""
    return topic.encode().decode("ascii", "replace")
