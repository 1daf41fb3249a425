"""One tool's tags: from the broker to the assembler, and its recipes back."""

import asyncio
from collections import defaultdict
from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any

from edge_ctrl.bridges.assembly.feed import Feed
from edge_ctrl.bridges.assembly.samples import Sample
from edge_ctrl.bridges.assembly.writing import TagWriter
from edge_ctrl.bridges.protocols import Driver
from edge_ctrl.bridges.service import Bridge
from edge_ctrl.bridges.tags import payloads
from edge_ctrl.bridges.tags.config import TagsConfig, TopicTag, Wrapper
from edge_ctrl.bridges.tap import Cut, Event, Heard, Subscribed, Tap
from edge_ctrl.bridges.tool import Tool
from edge_ctrl.bridges.writer import Order
from edge_ctrl.messages.outgoing import RejectionError

_RETAINED_WITHIN = 0.25
"""Seconds without a retained message after which no more are awaited. MQTT marks no end."""


class TagsDriver(Driver):
    def __init__(self, config: TagsConfig, tool: Tool, bridge: Bridge) -> None:
        self._config, self._tool = config, tool
        self._tags: dict[str, list[tuple[Hashable, Wrapper]]] = defaultdict(list)
        for tag in config.watched():
            self._tags[tag.topic].append((tag.address, config.wrapper(tag)))
        self._triggers = {source.trigger.address for source in config.triggered()}
        self._tap = Tap(bridge.line_to(config.mqtt), self._tags)
        self._feed = Feed(config, tool)
        self._served = False

    async def serve(self) -> None:
        if self._served:  # it failed, and may have dropped values
            self._feed.interrupt()
        event: Event = Subscribed([]) if self._served and not self._tap.line.trouble else Cut("")
        self._served = True
        while True:
            if isinstance(event, Subscribed) and not event.denied:
                event = await self._converse()
                self._feed.interrupt()
                continue
            if isinstance(event, Subscribed):
                self._tool.link_down(event.refusal, "setup_refused")
            elif isinstance(event, Cut) and event.why:
                self._tool.link_down(event.why)
            event = await self._tap.next()

    async def _converse(self) -> Event:
        """Until the connection ends."""
        events = await self._catch_up()
        if events and not isinstance(events[-1], Heard):
            return events[-1]
        self._follow_presence()
        for event in events:
            assert isinstance(event, Heard)
            self._hear(event)
        async with asyncio.TaskGroup() as tasks:
            while True:  # equipment that comes back is given the present action anew
                present = self._tool.linked
                writing = tasks.create_task(self._write() if present else asyncio.sleep(0))
                while self._tool.linked == present:
                    if not isinstance(event := await self._tap.next(), Heard):
                        writing.cancel()
                        return event
                    if self._hear(event):
                        break
                writing.cancel()

    async def _catch_up(self) -> list[Event]:
        """Take the retained values as one state. Gives what else came meanwhile."""
        events: list[Event] = []
        state: dict[Hashable, Sample] = {}
        unheard, clock = set(self._tags), asyncio.get_running_loop().time
        with suppress(TimeoutError):
            async with asyncio.timeout(_RETAINED_WITHIN) as limit:
                while unheard:
                    if not isinstance(event := await self._tap.next(), Heard):
                        return [event]
                    if not event.retained:
                        events.append(event)
                    elif event.topic in unheard:
                        state |= self._samples(event)
                        limit.reschedule(clock() + _RETAINED_WITHIN)
                    unheard.discard(event.topic)
        if unheard:
            self._tool.log.info("no value yet", topics=sorted(unheard))
        self._feed.update(state.items())
        return events

    async def _write(self) -> None:
        while self._config.recipe:
            try:
                await self._tool.recipes.serve(_Writer(self._feed, self._tap))
            except ConnectionError:  # the tap is about to say so
                await asyncio.sleep(1)

    def _hear(self, event: Heard) -> bool:
        """True if the equipment has just started, and so has missed the simple loop's action."""
        samples, online = self._samples(event), self._config.online
        first = (samples.keys() & self._triggers) - self._feed.assembler.table.keys()
        said = samples.get(online.address) if online else None
        if said and not said.level() and self._config.publishing == "on_change":
            self._feed.interrupt()  # its silence no longer means that nothing changes
        self._feed.update(samples.items())
        if said:
            self._follow_presence()
        return not (online or self._config.run) and any(samples[a].level() == 0 for a in first)

    def _follow_presence(self) -> None:
        online = self._config.online
        if online and (said := self._feed.assembler.table.get(online.address)) and not said.level():
            self._tool.link_down(f"{online.address} says that the equipment is not connected")
        else:
            self._tool.link_up()

    def _samples(self, event: Heard) -> dict[Hashable, Sample]:
        tags, found = self._tags[event.topic], {}
        try:
            data = payloads.parse(event.payload)
            for address, wrapper in tags:
                if sample := payloads.sample(data, wrapper):
                    found[address] = sample
                elif len(tags) == 1:  # of several, a gateway may send only those that changed
                    found[address] = self._unread(address, f"{wrapper.value} finds nothing there")
        except RejectionError as error:
            found = {a: self._unread(a, error.detail.rstrip(".")) for a, _ in tags}
        known, cyclic = self._feed.assembler.table, self._config.cyclic
        return {
            address: sample._replace(replayed=event.retained or (cyclic and address not in known))
            for address, sample in found.items()
        }

    def _unread(self, address: Hashable, why: str) -> Sample:
        """Such a trigger is passed over. A bad one would mean that the PLC was out of sight."""
        return Sample(None, None if address in self._triggers else why)


class _Writer(TagWriter):
    """Nothing is retained or queued, so equipment that comes back later finds no old handshake."""

    def __init__(self, feed: Feed, tap: Tap) -> None:
        super().__init__(feed)
        self._tap = tap

    def token(self, order: Order) -> int | str:
        """If no other tag names the run, the handshake does."""
        return super().token(order) if self._recipe.run_id or not order.run_id else order.run_id

    async def send(self, values: Sequence[tuple[TopicTag, Any]]) -> None:
        config = self._feed.config
        assert isinstance(config, TagsConfig)
        asking = self._feed.assembler.table.get(config.run.run_id.address) if config.run else None
        # A run's id goes back in the type in which it came.
        typed = {str(asking.value): asking.value} if asking and type(asking.value) is int else {}
        sent = [
            (tag.topic, payloads.payload(typed.get(value, value), config.wrapper(tag)))
            for tag, value in values
        ]
        await asyncio.gather(*(self._tap.deliver(*each) for each in sent))
