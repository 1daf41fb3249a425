"""Custody over one connection: when to check, and what to publish."""

import asyncio
import contextlib
import time
import uuid
from collections import deque
from collections.abc import Callable, Collection

import orjson

from edge_ctrl.daemon.access import attend
from edge_ctrl.daemon.custody.keeper import Custody
from edge_ctrl.daemon.custody.records import Notice, parsed
from edge_ctrl.daemon.twins import ONLINE, refuse_a_twin
from edge_ctrl.messages.delivery import Delivery
from edge_ctrl.mqtt.inflow import Received
from edge_ctrl.mqtt.link import Endpoint, Link, LinkError
from edge_ctrl.mqtt.packets import Publication
from edge_ctrl.mqtt.retained import Retained
from edge_ctrl.mqtt.visit import visit

TICK = 2.0
"""Seconds between marks, where they are kept up."""
RECHECK, RECHECK_A_TOOL = 4.0, 0.01
"""Seconds between checks of the tools that are not taken, and more for each of them."""
QUIET = 5.0
"""Seconds without a message after which a backlog is over, though the ACL has hidden its end."""
MOST_NOTICES = 10_000


async def look_first(custody: Custody, endpoint: Endpoint, *, twin: bool) -> None:
    """Check all tools under another client id, before the session's queue begins to flow.

    If this fails, the daemon's own connection says what is wrong, or else checks them itself.
    """
    custody.begin(endpoint.client_id)
    custody.engine.store.beat()  # where a login is the client id, a visit takes the session
    with contextlib.suppress(LinkError):
        async with visit(endpoint) as link, custody.engine.changing:
            attend(link)
            retained = Retained(link)
            if twin:
                await refuse_a_twin(
                    retained, custody.places.status(endpoint.client_id), custody.engine
                )
            await custody.check(retained)


class Watch:
    def __init__(
        self, custody: Custody, link: Link, resend: Callable[[Collection[str]], None]
    ) -> None:
        """`resend` publishes the newest actions of some tools."""
        self._custody, self._link, self._resend = custody, link, resend
        self._engine, self._places = custody.engine, custody.places
        self._notices = deque[Notice](maxlen=MOST_NOTICES)
        self._woken, self._echoed = asyncio.Event(), asyncio.Event()
        echo = orjson.dumps({"echo": uuid.uuid4().hex})
        self._echo = self._places.status(f"{custody.client_id}/echo"), echo
        self._listening = False
        if not custody.checked:
            self._engine.close_tools(self._engine.specs)
        self._send()

    @property
    def whole(self) -> bool:
        """Whether every tool that this client id has had is accounted for."""
        return all(each.rival for each in self._custody.withheld.values())

    def wake(self) -> None:
        self._woken.set()

    async def enter(self) -> None:
        """Call this once the daemon has subscribed, and before it publishes."""
        await self._link.listen([self._places.notices])
        self._listening = True
        if not self._custody.checked:
            await self._check(None)
        await self._check_the_rest()
        self._custody.opened.clear()
        self._custody.post += self._custody.traces.mark()
        self._link.then(lambda: setattr(self._custody, "position", None))
        self._send()

    async def run(self) -> None:
        custody, checked_at = self._custody, time.monotonic()
        while True:
            self._woken.clear()
            if time.monotonic() > checked_at + RECHECK + RECHECK_A_TOOL * len(custody.withheld):
                self._engine.unchecked |= custody.withheld.keys()
                checked_at = time.monotonic()
            await self._check_the_rest()
            async with self._engine.changing:
                while self._notices:
                    await self._answer(self._notices.popleft())
                if custody.traces.blind is None:
                    custody.post += await custody.traces.look_back(Retained(self._link))
            custody.post += custody.traces.mark()
            self._send()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(TICK):
                    await self._woken.wait()

    def leave(self) -> None:
        """The daemon is about to say that it is offline."""
        if self._custody.position is None:
            self._custody.post += self._custody.traces.mark(closed=True)
            self._send()

    def admits(self, delivery: Delivery) -> bool:
        """Whether a message is to go to the engine."""
        if delivery.tool not in self._engine.closed:
            return True
        admitted = self._custody.waiting.admits(delivery, self._custody.post)
        self._post()
        return admitted

    def heard(self, message: Received) -> None:
        """Give this each message under `_controller`."""
        custody, name = self._custody, message.topic.removeprefix(self._places.status(""))
        if message.topic == self._places.notices:
            notice = parsed(Notice, message.payload)
            if notice and notice.controller != custody.client_id:
                self._notices.append(notice)
                self.wake()
        elif (message.topic, message.payload) == self._echo:
            self._echoed.set()
        elif tools := [tool for tool, rival in custody.waiting.rivals.items() if rival == name]:
            custody.waiting.note_status(name, online=message.payload == ONLINE)
            if message.payload == ONLINE:
                custody.notify("wanting", dict.fromkeys(custody.withheld.keys() & tools, 0))
                self.wake()

    async def _check(self, tools: Collection[str] | None) -> None:
        async with self._engine.changing:
            await self._custody.check(Retained(self._link), tools)
        self._send()

    async def _check_the_rest(self) -> None:
        while self._engine.unchecked:
            if self._custody.needs_catching_up:
                await self._catch_up()
            await self._check(set(self._engine.unchecked))

    async def _catch_up(self) -> None:
        """Wait until all that the broker had queued has come: a message sent now comes after it."""
        await self._link.subscribe([self._echo[0]])
        self._link.publish(Publication(*self._echo))
        await self._link.drained()
        seen = None
        while not self._echoed.is_set() and seen != (seen := self._link.inflow.arrivals):
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(QUIET):
                    await self._echoed.wait()
        self._custody.caught_up = True

    async def _answer(self, notice: Notice) -> None:
        custody, store = self._custody, self._engine.store
        lost, kept, spoilt = custody.peers.settle(notice, custody.client_id)
        self._engine.commit()
        states = {tool: store.state(tool) for tool in kept}
        custody.notify("serving", {t: custody.peers.rank(t, s.run) for t, s in states.items() if s})
        if lost:
            await custody.yield_to(notice.controller, lost)
        if spoilt:
            await custody.reassert(spoilt)
        self._send()

    def _post(self) -> None:
        post, self._custody.post = self._custody.post, []
        for publication in post:  # an ACL that allows only the status must not stop control
            self._link.publish(publication, lambda *_: None)

    def _send(self) -> None:
        custody = self._custody
        self._post()
        if self._listening:
            opened, custody.opened = custody.opened, set()
            self._resend(opened)
            custody.post, custody.notices = custody.notices, []
            self._post()
        self._link.flush()
        self._engine.commit()  # which lets the tools that were opened work through their inboxes
