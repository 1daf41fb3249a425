"""One tool's metrics as the node's messages show them, on their way to the assembler."""

import time
from collections import defaultdict
from collections.abc import Hashable
from difflib import get_close_matches
from typing import Any

from edge_ctrl.bridges.assembly.feed import Feed
from edge_ctrl.bridges.assembly.samples import Sample, Table
from edge_ctrl.bridges.sparkplug.births import Birth, Value
from edge_ctrl.bridges.sparkplug.config import SparkplugConfig
from edge_ctrl.bridges.sparkplug.datatypes import DataType
from edge_ctrl.bridges.sparkplug.history import History
from edge_ctrl.bridges.sparkplug.scans import Entry, NodeClock, scans
from edge_ctrl.bridges.tool import Tool

_OUTDATED = "a historical value is newer than its last live one"


class Mirror:
    """A device is named by its id, and the node itself by the empty text."""

    def __init__(self, config: SparkplugConfig, tool: Tool) -> None:
        self._config = config
        self.clock = NodeClock()
        self.feed = Feed(config, tool, self.clock)
        self.history = History(self.feed)
        self.births: dict[str, Birth] = {}
        self._addresses: dict[str, dict[str, set[Hashable]]] = defaultdict(dict)
        for tag in config.watched():
            self._addresses[config.device_of(tag)].setdefault(tag.metric, set()).add(tag.address)
        self.devices = {config.device_of(tag) for tag in config.watched() + config.written()}
        sources = config.triggered()
        self._triggers = {source.trigger.address for source in sources}
        self._needed = {a for source in sources for a in source.addresses("inputs", "feedforward")}
        self._standing: dict[str, Table] = {}
        """Each device's live values. They outlast another device's death."""

    @property
    def unborn(self) -> list[str]:
        return sorted(self.devices - self.births.keys())

    @property
    def outdated(self) -> bool:
        """Whether only a birth can tell some value."""
        return any(sample.bad == _OUTDATED for sample in self.feed.assembler.table.values())

    def lose(self, device: str = "") -> None:
        """Values may have been missed, and this device's birth no longer holds."""
        self.forget(device)
        self.history.use(cut=True)
        self.feed.interrupt(keep_whole=True)

    def forget(self, device: str) -> None:
        for each in [device] if device else list(self.births):
            self.births.pop(each, None)

    def birth(self, device: str, payload: Any) -> None:
        """Raises ValueError if it is none. A birth that changes nothing interrupts nothing."""
        birth = Birth(payload)
        values = birth.values(payload, self._addresses[device])
        self.births[device] = birth
        self._standing[device] = dict(self._entries(device, values, payload, historical=False))
        if not self.unborn:
            # Most nodes stamp a birth's values with its own time, which says nothing of their run.
            state = [
                (address, sample._replace(time=None, replayed=True))
                for table in self._standing.values()
                for address, sample in table.items()
            ]
            self.history.use(cut=True)
            if not all(sample.same(self.feed.assembler.table.get(a)) for a, sample in state):
                self.feed.interrupt(keep_whole=True)
                self.clock.forget()
                self.feed.update(state)
        self._take_history(device, values, payload)

    def data(self, device: str, payload: Any) -> None:
        """Raises ValueError if the device's birth does not explain it."""
        values = self.births[device].values(payload, self._addresses[device])
        self._take_history(device, values, payload)
        live = self._entries(device, values, payload, historical=False)
        for moment, scan in scans(live, self._config):
            self._standing[device] |= scan
            self.history.live(moment)
            if not self.unborn:
                self.clock.reach(moment)
                self.feed.update(scan.items())

    def mistakes(self) -> list[str]:
        """Where the configuration and the births disagree."""
        config, found = self._config, []
        written, recipe = config.written(), config.recipe
        counted = (recipe.handshake, recipe.acknowledge) if recipe and recipe.acknowledge else ()
        for tag in config.watched() + written:
            metrics = self.births[config.device_of(tag)].metrics
            if (declared := metrics.get(tag.metric)) is None:
                near = get_close_matches(tag.metric, metrics, n=1)
                fix = f"did you mean {near[0]!r}?" if near else "see edge-ctrl sparkplug-metrics"
                found.append(f"the birth has no {tag.address} ({fix})")
            elif tag in written and not declared.writable:
                found.append(f"{tag.address} is no single value, so it cannot be written")
            elif tag in counted and declared.kind is DataType.Boolean:
                found.append(f"{tag.address} is Boolean, but acknowledge needs numbers")
        return list(dict.fromkeys(found))

    def aliases(self) -> list[int | None]:
        """Those of the metrics that are written."""
        config = self._config
        return [self.births[config.device_of(t)].metrics[t.metric].alias for t in config.written()]

    def _entries(
        self, device: str, values: list[Value], payload: Any, *, historical: bool
    ) -> list[Entry]:
        found = []
        for name, sample, _ in (value for value in values if value.historical == historical):
            dated = sample._replace(time=sample.time or payload.timestamp / 1000 or None)
            for address in self._addresses[device][name]:
                null = sample.value is None and address in self._needed
                found.append((address, dated._replace(bad=dated.bad or "null") if null else dated))
        return found

    def _take_history(self, device: str, values: list[Value], payload: Any) -> None:
        """A node does not report a change again that it has reported as history."""
        if not (past := self._entries(device, values, payload, historical=True)):
            return
        standing, table = self._standing[device], self.feed.assembler.table
        for name, sample, _ in (value for value in values if value.historical):
            for address in (self._addresses[device][name] - self._triggers) & table.keys():
                live = standing.get(address, sample)
                if live.time and sample.time and sample.time > live.time and not sample.same(live):
                    standing[address] = table[address] = Sample(None, _OUTDATED)
        self.history.add(past, time.monotonic())
