"""One tool's session with its edge node: births, deaths, gaps, and when recipes may be written."""

import asyncio
import math
import time
from contextlib import suppress

from edge_ctrl.bridges.protocols import Driver
from edge_ctrl.bridges.service import Bridge
from edge_ctrl.bridges.sparkplug.config import SparkplugConfig
from edge_ctrl.bridges.sparkplug.host import HostState, Rebirths
from edge_ctrl.bridges.sparkplug.mirror import Mirror
from edge_ctrl.bridges.sparkplug.sequence import Gap, Message, Sequence, Step
from edge_ctrl.bridges.sparkplug.topics import NodeId
from edge_ctrl.bridges.sparkplug.writer import CommandWriter
from edge_ctrl.bridges.tap import Cut, Event, Heard, Tap
from edge_ctrl.bridges.tool import Tool
from edge_ctrl.bridges.writer import Refused
from edge_ctrl.errors import UsageError

_LOOK_EVERY = 0.1
_BIRTH_WITHIN = 5.0
"""Seconds for which a birth is awaited before the link counts as down."""
_MOST_DOUBLINGS = 8
"""Of the pause between two requests for a birth that does not come, while no data come either."""


class SparkplugDriver(Driver):
    """Each tool reads its node for itself, so that one tool's failure does not stop another."""

    def __init__(self, config: SparkplugConfig, tool: Tool, bridge: Bridge) -> None:
        self._config, self._tool = config, tool
        self._node, line = NodeId(config.group, config.node), bridge.line_to(config.mqtt)
        self._tap = Tap(line, self._node.filters())
        self._rebirths: Rebirths = bridge.shared.setdefault(
            (line, self._node), Rebirths(self._node)
        )
        self._state: HostState | None = None
        if config.host_id:
            name = config.host_id, config.state_version
            if (line, HostState) not in bridge.shared:
                bridge.shared[line, HostState] = name, HostState(line, *name)
            taken, self._state = bridge.shared[line, HostState]
            if taken != name:
                raise UsageError(
                    f"tools.{tool.id} has another host_id or state_version than an earlier tool on "
                    "its connection, which has only one will; give them the same"
                )
        self._sequence, self._mirror = Sequence(config.reorder_timeout), Mirror(config, tool)
        self._subscribed = self._live = False
        self._wanted = False
        """Whether the node has given cause to ask for a rebirth."""
        self._unanswered = 0
        self._aliases: list[int | None] = []
        self._device_dead = False
        self._awaited: tuple[float, str] | None = None
        """When the wait for a birth ends, and why it began."""
        self._writing: asyncio.Task[None] | None = None

    async def serve(self) -> None:
        self._restart("the bridge has started")
        try:
            while True:
                event = None
                with suppress(TimeoutError):
                    async with asyncio.timeout(_LOOK_EVERY):
                        event = await self._tap.next()
                if event:
                    self._take(event)
                await self._keep_up()
        except asyncio.CancelledError:
            self._stop_writing()
            if self._state:
                await self._state.leave()
            raise
        finally:
            self._stop_writing()

    def _take(self, event: Event) -> None:
        if isinstance(event, Heard):
            if not event.retained:  # it may be of any age
                self._follow(self._sequence.hear(event.topic, event.payload, time.monotonic()))
            return
        self._restart("the bridge has connected")
        self._subscribed = not isinstance(event, Cut) and not event.denied
        if isinstance(event, Cut):
            self._rebirths.asked = -math.inf
            self._tool.link_down(event.why)
        elif event.denied:
            self._tool.link_down(event.refusal, "setup_refused")

    def _follow(self, steps: list[Step]) -> None:
        for step in steps:
            if isinstance(step, Gap):
                self._gap(step.why)
            elif not step.device or step.device in self._mirror.devices:
                try:
                    self._read(step)
                except ValueError as error:
                    self._gap(f"a {step.verb} message cannot be read: {error}", step.device)
        self._mirror.clock.run(self._in_step())

    def _read(self, message: Message) -> None:
        verb, device, payload = message
        mirror = self._mirror
        if verb == "DEATH":
            self._lose(device)
            self._wanted, self._awaited, self._device_dead = False, None, bool(device)
            self._tool.link_down(f"{self._title(device)} is dead; check its power and its network")
        elif verb == "BIRTH":
            self._wanted = self._device_dead = False
            self._await_birth(f"{self._title('')} was born")
            mirror.forget(device)
            if device in mirror.devices:
                mirror.birth(device, payload)
            if not mirror.unborn:
                self._begin()
        elif device in mirror.births:
            mirror.data(device, payload)
        elif device in mirror.devices:
            self._gap("data came before a birth", device)

    def _begin(self) -> None:
        self._awaited, self._live, self._unanswered = None, True, 0
        if mistakes := self._mirror.mistakes():
            self._stop_writing()
            self._tool.alarms.clear("link_down")
            self._tool.link_down("; ".join(mistakes), "setup_refused")
            return
        self._tool.link_up()
        if (aliases := self._mirror.aliases()) != self._aliases:
            self._aliases = aliases
            self._stop_writing()  # a command may have crossed the birth, and missed its metrics
        if self._config.recipe and not self._writing:
            self._writing = asyncio.create_task(self._write())

    async def _write(self) -> None:
        while True:
            writer = CommandWriter(self._config, self._mirror, self._tap, self._in_step)
            with suppress(ConnectionError):  # the tap is about to say so
                await self._tool.recipes.serve(writer)
            await asyncio.sleep(1)

    def _in_step(self) -> bool:
        return self._live and self._sequence.due is None and not self._mirror.unborn

    def _gap(self, why: str, device: str = "") -> None:
        if self._live:
            detail = f"{self._title(device)}: {why}. Its values are unknown until it is born again"
            self._tool.alarms.sound("sequence_gap", f"{detail}, which the bridge asks for")
        self._lose(device)
        self._wanted = True
        self._await_birth(why)

    def _restart(self, why: str) -> None:
        self._sequence.forget()
        self._lose()
        self._wanted, self._awaited = True, None
        self._await_birth(why)

    def _lose(self, device: str = "") -> None:
        self._live = False
        self._stop_writing()
        self._mirror.lose(device)

    def _stop_writing(self) -> None:
        if self._writing:
            self._writing.cancel()
            self._writing = None

    def _await_birth(self, why: str) -> None:
        self._awaited = self._awaited[0] if self._awaited else time.monotonic() + _BIRTH_WITHIN, why

    async def _keep_up(self) -> None:
        """Do what time has made due."""
        now, mirror = time.monotonic(), self._mirror
        if self._writing and self._writing.done():
            self._writing.result()
        self._follow(self._sequence.tick(now))
        if mirror.history.due is not None and now >= mirror.history.due and self._in_step():
            mirror.history.use()
            self._wanted |= mirror.outdated
        if not self._subscribed:
            return
        if self._awaited and now >= self._awaited[0]:
            why, self._awaited = self._awaited[1], None
            if self._live:
                self._lose(mirror.unborn[0])
            self._tool.link_down(
                f"{why}, but no birth of {self._title(mirror.unborn[0])} has come; check these "
                f"ids, that it runs, and that the broker lets the bridge read its topics and "
                f"write {self._node.topic('CMD')}"
            )
        silent = not (self._live or self._awaited or self._device_dead)
        pause = self._config.rebirth_every * (1 if self._wanted else 2**self._unanswered)
        if (self._wanted or silent) and now >= self._rebirths.asked + pause:
            await self._ask()

    async def _ask(self) -> None:
        self._wanted, self._unanswered = False, min(self._unanswered + 1, _MOST_DOUBLINGS)
        try:
            await self._rebirths.ask(self._tap)
        except ConnectionError:
            self._wanted, self._rebirths.asked = True, -math.inf
        except Refused as refusal:
            self._tool.link_down(f"no rebirth can be asked for: {refusal}", "setup_refused")

    def _title(self, device: str) -> str:
        return f"device {self._node}/{device}" if device else f"node {self._node}"
