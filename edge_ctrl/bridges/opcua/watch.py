"""Feeds one subscription's reports to the assembler."""

import time
from collections.abc import Hashable, Mapping
from contextlib import suppress

from edge_ctrl.bridges.assembly.feed import Feed
from edge_ctrl.bridges.assembly.samples import Sample
from edge_ctrl.bridges.opcua.changes import OVERFLOW, Change, in_order
from edge_ctrl.bridges.opcua.config import OpcUaTool
from edge_ctrl.bridges.opcua.space import Description
from edge_ctrl.bridges.opcua.subscription import Subscription
from edge_ctrl.bridges.opcua.values import sample
from edge_ctrl.bridges.tool import Tool
from edge_ctrl.bridges.values import Lost, text
from edge_ctrl.errors import Failure


class Watch:
    """Its clock moves only with the server's reports.

    So a link that stalls after a trigger does not make the last run's values pass for unchanged.
    """

    def __init__(self, config: OpcUaTool, tool: Tool, subscription: Subscription) -> None:
        self._config, self._tool, self._subscription = config, tool, subscription
        self._sources = config.triggered()
        self._triggers = {source.trigger.address: source.kind for source in self._sources}
        self._unseen: str | None = None
        self._now, self._heard = 0.0, time.monotonic()
        # A value that was set before its trigger may be sampled after it, and miss a report.
        settle = max(config.settle, subscription.sampling + 2 * subscription.publishing)
        if settle > config.settle:
            tool.log.info("settle is raised to suit the server's intervals", settle=settle)
        self.feed = Feed(config.model_copy(update={"settle": settle}), tool, lambda: self._now)

    async def begin(self, nodes: Mapping[str, Description], since: float, restarted: bool) -> None:
        """Take each node's first value. `nodes` were read at `since`, on the monotonic clock."""
        first: dict[Hashable, Sample] = {}
        later: list[Change] = []
        looked = None
        while missing := [a for a in self._subscription.addresses if a not in first]:
            if time.monotonic() > self._heard + self._config.timeout:
                raise Failure(f"the server reports no value of {missing[0]}; check that node")
            changes, sent = await self._subscription.report()
            looked = None if sent is None else (sent - (time.monotonic() - since), sent)
            for change in changes:
                if change.address in first:
                    later.append(change)
                else:
                    first[change.address] = change.sample._replace(replayed=True)
        # A run that ended unseen is recovered by its source times. Many servers, though, date a
        # value by when they looked at it, and all do so after a restart.
        for address in self._triggers:
            stamp = first[address].time
            renewed = stamp != sample(nodes[str(address)].data).time
            if restarted or renewed or (looked and stamp and looked[0] <= stamp <= looked[1]):
                first[address] = first[address]._replace(time=None)
        self.feed.update(first.items())
        self._heard = time.monotonic()
        self._take(later)

    async def follow(self) -> None:
        while True:
            self._take((await self._subscription.report()).changes)

    def _take(self, changes: list[Change]) -> None:
        elapsed, start = time.monotonic() - self._heard, self._now
        self._heard += elapsed
        self._report_dropped_flags({change.address for change in changes if change.overflow})
        undated = self._on_another_clock(changes)
        for after, samples in in_order(changes, self._triggers):
            samples |= {a: samples[a]._replace(time=None) for a in undated & samples.keys()}
            self._now = start + min(after, elapsed)
            self.feed.update(samples.items())
        waited = self._subscription.publishing if changes else self._subscription.keep_alive
        self._now = max(self._now, start + min(elapsed, waited))
        self.feed.update([])
        self._report_unseen_request()

    def _on_another_clock(self, changes: list[Change]) -> set[Hashable]:
        """The triggers that are dated well before a value which was reported ahead of them.

        That value has another device's time, or the clock was set back, so they do not compare.
        """
        table, settle, found = self.feed.assembler.table, self.feed.config.settle, set()
        times = {change.address: change.sample.time for change in reversed(changes)}
        for source in self._sources:
            if fired := times.get(source.trigger.address):
                known = [table[a].time for a in source.addresses() if a in table]
                if any(each > fired + settle for each in filter(None, known)):
                    found.add(source.trigger.address)
        return found

    def _report_dropped_flags(self, overflowed: set[Hashable]) -> None:
        """A counter shows by itself what was dropped."""
        for source in self._sources:
            if source.kind != "counter" and source.trigger.address in overflowed:
                self._tool.submit([Lost(source.CHANNEL, f"of its trigger, {OVERFLOW}")])

    def _report_unseen_request(self) -> None:
        """A new id under a flag that stays up may be a request, or may just be early."""
        run, assembler = self._config.run, self.feed.assembler
        if not run or run.kind != "flag" or assembler.due is not None:
            return
        with suppress(KeyError, ValueError):
            held = assembler.table[run.run_id.address]
            name, asked = text(run.run_id, held.value), assembler.memory["run"].get("id")
            stood = self._now - held.arrived >= self.feed.config.settle
            if stood and name not in (asked, self._unseen) and assembler.waiting(name):
                self._unseen = name
                why = "its id came while the flag stayed up; keep the flag down for longer than"
                self._tool.submit([Lost("run", f"{why} the server's sampling interval", name)])
