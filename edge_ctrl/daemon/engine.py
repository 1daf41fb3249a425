"""All the tools of one store: decide each message, commit, and hand over the answers.

A quick controller runs on the event loop, inside the batch's transaction. Any other message is
committed to the inbox, and its tool works through those in a lane of its own, on a thread. No
transaction stays open across an `await`, so a thread always reads all of its tool's past.
"""

import asyncio
import time
from collections.abc import Callable, Collection, Mapping

import orjson
import structlog

from edge_ctrl.config import Config, ToolConfig
from edge_ctrl.daemon import jobs, scales
from edge_ctrl.daemon.workers import Workers
from edge_ctrl.errors import Failure, UsageError
from edge_ctrl.loop.decide import NOTICE, SILENCE
from edge_ctrl.loop.effects import Effects
from edge_ctrl.loop.learner import NeedsTimeError
from edge_ctrl.loop.tool import Tool
from edge_ctrl.messages.delivery import Delivery
from edge_ctrl.messages.outgoing import Answer
from edge_ctrl.messages.topics import INCOMING
from edge_ctrl.store.change import REMOVED, Change, digest
from edge_ctrl.store.database import RefusedError
from edge_ctrl.store.location import Location
from edge_ctrl.store.reader import Reader
from edge_ctrl.store.writer import Writer
from rlpc_core import StateError

log = structlog.get_logger()

RETRY = 30
"""Seconds between tries at a tool whose controller cannot be rebuilt."""


class Engine:
    def __init__(
        self, store: Writer, location: Location, config: Config, tasks: asyncio.TaskGroup
    ) -> None:
        self.store, self.config = store, config
        self.specs: Mapping[str, ToolConfig] = {}
        self.refused: dict[str, str] = {}
        """Why each tool was not taken up at the start. Its messages wait in the inbox."""
        self.on_commit: Callable[[list[tuple[int, Change]]], None] = lambda changes: None
        self.instance = location.instance(store.identity)
        self.closed: set[str] = set()
        """Tools whose messages wait in the inbox, and for which no recipe is published."""
        self.unchecked: set[str] = set()
        """Tools that have changed since they were held against what the broker holds."""
        self.changing = asyncio.Lock()
        """Held during that check, and while a configuration is taken up."""
        self.top_seq = 0
        self._tasks, self._workers = tasks, Workers(location, store.database.where)
        self._tools: dict[str, Tool] = {}  # each is loaded when its first message comes
        self._written: list[tuple[int, Change]] = []
        self._deferred = set(store.tools_with_deferred())
        self._lanes: dict[str, asyncio.Task[None]] = {}
        self._paused: set[str] = set()
        overview = store.overview()
        self._digests = {tool: known for tool, (known, _) in overview.items()}
        self._quiet_since = {tool: since for tool, (_, since) in overview.items()}

    def close(self) -> None:
        self._workers.close()

    @property
    def waiting(self) -> int:
        """Tools that have messages in the inbox."""
        return len(self._deferred)

    async def configure(self, config: Config, specs: Mapping[str, ToolConfig]) -> list[str]:
        """Take up a configuration, wholly or not at all. Gives the tools that changed.

        Those are closed, like all that are new to this engine, until they have been checked.
        """
        async with self.changing:
            changed = [name for name in specs if self._differs(config, name)]
            gone = [t for t, known in self._digests.items() if known != REMOVED and t not in specs]
            self._paused, now = {*changed, *gone}, time.time()

            def job(store: Reader) -> list[Change]:
                removals = [jobs.remove(store, config, name, now) for name in gone]
                return removals + jobs.prepare(store, config, changed, now)

            try:
                refused = await self._refusals(config, specs, changed)
                changed = [tool for tool in changed if tool not in refused]
                await self._rewrite(self._paused, job)
            except UsageError:
                self._paused = set()
                self.commit()
                raise
            for tool in refused.keys() - self.refused:
                self._write(scales.alarm(tool, refused[tool], now))
            self.refused = refused
            self.close_tools(self._paused | (specs.keys() - self.specs.keys()) | self.closed)
            self.closed &= specs.keys()
            self.config, self.specs, self._paused = config, specs, set()
        return changed

    async def _refusals(
        self, config: Config, specs: Mapping[str, ToolConfig], changed: list[str]
    ) -> dict[str, str]:
        """The tools that stay out for a change of scale, where no older configuration runs."""
        idle = [tool for tool in changed if tool in self.refused or not self.specs]
        refused = await self._workers.run(lambda store: scales.refusals(store, config, idle))
        if not self.specs and specs and len(refused) == len(specs):
            raise UsageError("\n".join([*refused.values()][: scales.LINES_SHOWN]))
        return refused

    def _differs(self, config: Config, name: str) -> bool:
        text, known = config.tools[name].text, self._digests.get(name)
        return known not in (digest(text, jobs.outlet_of(config, name)), digest(text))

    def close_tools(self, tools: Collection[str]) -> None:
        self.closed.update(tools)
        self.unchecked.update(tools)

    async def amend(self, tools: Collection[str], job: Callable[[Reader], list[Change]]) -> None:
        """Close some tools, and write the changes that a job makes to them."""
        if tools:
            self.closed.update(self.specs.keys() & tools)
            await self._rewrite(tools, job)

    async def _rewrite(self, tools: Collection[str], job: Callable[[Reader], list[Change]]) -> None:
        for tool in self._lanes.keys() & tools:
            self._lanes.pop(tool).cancel()  # its message is still in the inbox
        changes = await self._workers.run(job)
        for tool in tools:
            self._tools.pop(tool, None)
        for change in changes:
            self._write(change)

    def waiting_for(self, tool: str) -> list[Delivery]:
        return [each for _, each in self.store.deferred(tool)] if tool in self._deferred else []

    def replace_waiting(self, tool: str, deliveries: list[Delivery]) -> None:
        """Make these the messages that wait for a closed tool."""
        for number, _ in self.store.deferred(tool) if tool in self._deferred else ():
            self.store.drop_deferred(number)
        self._deferred.discard(tool)
        for delivery in deliveries:
            self.store.defer(delivery)
            self._deferred.add(tool)

    def publishes(self, tool: str, answer: Answer) -> bool:
        """Whether an answer may go out now. A recipe may only for a tool that is served."""
        if answer.channel not in ("action", "recipe", "shadow"):
            return True
        spec = None if tool in self.closed else self.specs.get(tool)
        return spec is not None and (spec.mode == "active" or answer.channel == "shadow")

    def note(self, text: str) -> None:
        """Journal something that happened to the daemon as a whole."""
        self._write(
            Change(Delivery("", "config", text.encode(errors="replace"), time.time()), Effects())
        )

    def alarm(self, tool: str, kind: str, detail: str) -> None:
        """Raise an alarm that no message of the tool gave rise to. `commit` sends it."""
        notice = orjson.dumps({"type": kind, "detail": detail})
        self.submit(Delivery(tool, NOTICE, notice, time.time()))

    def submit(self, delivery: Delivery) -> bool:
        """Write a message's effects, or the message itself. `commit` makes them last.

        Says whether its id is on record now, so that it would be known if it came again.
        """
        name = delivery.tool
        if delivery.refusal:
            self._write(jobs.refuse(delivery, delivery.refusal))
        elif self._must_wait(name) or not self._handle_now(delivery):
            self.store.defer(delivery)
            self._deferred.add(name)
        else:
            lasting = not self.specs[name].reuse_ids_after
            return lasting and self._written[-1][1].effects.outcome != "rejected"
        return False

    def _must_wait(self, name: str) -> bool:
        return name in self._deferred or name in self._paused or name in self.closed

    def _handle_now(self, delivery: Delivery) -> bool:
        name = delivery.tool
        try:
            tool = self._tools.pop(name, None) or jobs.load(self.store, name, self.specs[name])
            change = None
            if tool.learner.controller.quick:
                tool.learner.hurried = True
                change = jobs.handle(self.store, tool, delivery)
            self._tools[name] = tool  # only now, so that a spoilt one is not kept
        except (NeedsTimeError, StateError):
            return False
        except Failure:
            raise
        except Exception as error:
            change = jobs.salvage(self.store, self.specs[name], delivery, error)
        if change:
            self._write(change)
        return change is not None

    def _write(self, change: Change) -> None:
        try:
            entry = self.store.write(change)
        except RefusedError as error:
            if change.delivery.channel not in INCOMING:
                raise
            if change.delivery.tool not in self.specs:  # it was only a rejection
                return
            self._tools.pop(change.delivery.tool, None)  # it has taken the message in
            entry = self.store.write(change := jobs.unstorable(change, error))
        self._written.append((entry, change))
        if change.state is not None:
            self.top_seq = max(self.top_seq, change.seq)
            self._digests[change.delivery.tool] = change.digest
            self._quiet_since[change.delivery.tool] = change.quiet_since

    def commit(self) -> None:
        self.store.commit()
        written, self._written = self._written, []
        self.on_commit(written)
        self.store.tidy()
        for name in self._deferred - self._lanes.keys() - self._paused if self._deferred else ():
            if name in self.specs and name not in self.closed:
                self._lanes[name] = self._tasks.create_task(self._lane(name))

    def watch_silence(self, now: float) -> None:
        """Tell the tools whose metrology is overdue."""
        for name, spec in self.specs.items():
            since = self._quiet_since.get(name)
            if since is not None and now - since >= spec.stale_seconds and name not in self.closed:
                self._quiet_since[name] = None
                self.submit(Delivery(name, SILENCE, b"{}", now))
        self.commit()

    async def _lane(self, name: str) -> None:
        rebuilt = False
        while first := self.store.first_deferred(name):
            try:
                change = await self._handle_aside(first[1])
            except StateError as error:
                if not rebuilt:
                    rebuilt = await self._rebuild(name)
                    continue
                change = jobs.salvage(self.store, self.specs[name], first[1], error)
            self._write(change)
            self.store.drop_deferred(first[0])
            self.commit()
        self._deferred.remove(name)
        del self._lanes[name]

    async def _handle_aside(self, delivery: Delivery) -> Change:
        name, spec = delivery.tool, self.specs[delivery.tool]
        cached = self._tools.pop(name, None)

        def job(store: Reader) -> tuple[Tool, Change]:
            tool = cached or jobs.load(store, name, spec)
            tool.learner.hurried, tool.learner.on_progress = False, self._workers.progress
            return tool, jobs.handle(store, tool, delivery)

        try:
            self._tools[name], change = await self._workers.run(job, spec.timeout)
        except (Failure, StateError):
            raise
        except Exception as error:
            return jobs.salvage(self.store, spec, delivery, error)
        return change

    async def _rebuild(self, name: str) -> bool:
        """Learn a tool's past again, because its controller no longer reads its saved state."""
        try:
            now = time.time()
            [change] = await self._workers.run(
                lambda s: jobs.prepare(s, self.config, [name], now, afresh=True)
            )
        except UsageError as error:
            log.error("a tool's messages wait until it can be set up", tool=name, cause=str(error))
            await asyncio.sleep(RETRY)
            return False
        self._write(change)
        self.commit()
        return True
