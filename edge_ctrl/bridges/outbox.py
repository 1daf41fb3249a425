"""One tool's messages, kept on disk until the controller has answered them."""

import asyncio
import sqlite3
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

import structlog

from edge_ctrl.bridges.state import State
from edge_ctrl.client.conversation import Request
from edge_ctrl.client.session import Dialogue

MOST_WAITING = 10_000
_MOST_ALARMS = 1_000


class Outbox:
    """An alarm has no answer, so it is kept until the broker has it."""

    def __init__(self, session: Dialogue, state: State) -> None:
        self._session, self._state = session, state
        self._loop = asyncio.get_running_loop()
        self.waiting: dict[int, Request] = {}
        """The messages that the controller has not answered, oldest first."""
        self._alarms: set[int] = set()
        self._afterwards: list[Callable[[], object]] | None = None
        for place, channel, name, payload in state.outbox(session.tool):
            self._send(place, Request(channel, name, payload))

    @contextmanager
    def together(self) -> Iterator[None]:
        """One transaction, which may be nested. Nothing is sent before all of it is on disk."""
        if self._afterwards is not None:
            yield
            return
        jobs: list[Callable[[], object]] = []
        self._afterwards = jobs
        try:
            with self._state.together():
                yield
        finally:
            self._afterwards = None
        for job in jobs:
            job()

    def afterwards(self, job: Callable[[], object]) -> None:
        """Call this once the open transaction is on disk."""
        assert self._afterwards is not None
        self._afterwards.append(job)

    def add(self, request: Request) -> None:
        if request.channel == "alarm" and len(self._alarms) >= _MOST_ALARMS:
            return  # the log has it
        with self.together():
            place = self._state.add(
                self._session.tool, request.channel, request.id, request.payload
            )
            self.afterwards(lambda: self._send(place, request))

    def when_done(self, future: Future[Any], job: Callable[[], object]) -> None:
        """Call this in the event loop, once the line's thread has finished that."""

        def hand_over(_: object) -> None:
            with suppress(RuntimeError):  # the loop may have ended before a late answer
                self._loop.call_soon_threadsafe(job)

        future.add_done_callback(hand_over)

    def _send(self, place: int, request: Request) -> None:
        done: Future[Any]
        if request.channel == "alarm":
            self._alarms.add(place)
            done = self._session.publish("alarm", request.payload)
        else:
            self.waiting[place] = request
            done = self._session.send(request).answer
        self.when_done(done, lambda: self._settle(place, done))

    def _settle(self, place: int, done: Future[Any]) -> None:
        self._alarms.discard(place)
        self.waiting.pop(place, None)
        with suppress(sqlite3.Error):  # it is then sent once more, and counts as a repeat
            self._state.remove(place)
        if error := done.exception():
            structlog.get_logger().warning("rejected", tool=self._session.tool, detail=str(error))
