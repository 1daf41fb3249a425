"""Turns a stream of single values into messages. No I/O, no clock."""

import copy
from collections import ChainMap
from collections.abc import Hashable, Iterable, Mapping
from math import inf
from typing import Any

from edge_ctrl.bridges.assembly.config import TagTool
from edge_ctrl.bridges.assembly.gatherer import Gatherer
from edge_ctrl.bridges.assembly.recorder import Recorder
from edge_ctrl.bridges.assembly.samples import Sample, Table
from edge_ctrl.bridges.values import Note, text


class Assembler:
    """Each method gives the notes that it brought about. Store them together with `memory`.

    `now` is in seconds, on any clock that does not go back.
    """

    def __init__(self, config: TagTool[Any], memory: Mapping[str, Any] | None = None) -> None:
        self._config = config
        self.table: Table = {}
        """The newest value at each address, since the last interruption."""
        self._gatherers = []
        for source in config.triggered():
            kept = dict((memory or {}).get(source.CHANNEL, {}))
            trigger = f"{source.kind} {source.trigger.address}"
            if kept.get("trigger", trigger) != trigger:  # its old level says nothing of this one
                kept = {"lap": kept.get("lap", 0) + 1}
            self._gatherers.append(Gatherer(source, config, kept | {"trigger": trigger}))
        self._recording: Recorder | None = None
        self._recorded: Recorder | None = None

    @property
    def memory(self) -> dict[str, Any]:
        return {each.source.CHANNEL: copy.copy(each.memory) for each in self._gatherers}

    @property
    def due(self) -> float | None:
        """When `tick` is next needed."""
        return min((each.closing.due for each in self._gatherers if each.closing), default=None)

    def update(self, samples: Iterable[tuple[Hashable, Sample]], now: float) -> list[Note]:
        """Take values that came together, each address once. Their order does not matter."""
        notes = self.tick(now)
        batch = {address: sample._replace(arrived=now) for address, sample in samples}
        firings = {}
        for each in self._gatherers:
            if (trigger := batch.get(each.source.trigger.address)) is not None:
                trigger = each.trigger.as_seen(trigger, self.table.get(each.source.trigger.address))
                if firing := each.fires(trigger, ChainMap(batch, self.table)):
                    firings[each] = trigger, firing
                    notes += self._close(each, hurried=True) if each.closing else []
                elif each.source.CHANNEL == "trace" and each.source.kind == "busy":
                    self._record(trigger, begins=each.trigger.level == 0 and not self._recording)
        for address, sample in batch.items():
            for each in self._gatherers:
                each.hear(address, sample, self.table.get(address))
            self.table[address] = sample
            if self._recording and not sample.replayed:
                self._recording.hear(address, sample)
        for each, (trigger, firing) in firings.items():
            each.open(trigger, self.table, firing)
            if each.source.CHANNEL == "trace":
                self._recorded, self._recording = self._recording, None
            elif each.source.CHANNEL == "run" and (trace := self._config.trace):
                self._record(trigger, begins=trace.kind != "busy")
        if firings:
            self._keep_run_last()
        return notes + self.tick(now)

    def tick(self, now: float) -> list[Note]:
        """Close what has settled, oldest first."""
        ready = [(e.closing.due, i) for i, e in enumerate(self._gatherers) if e.closing]
        return [
            note
            for due, place in sorted(ready)
            if due <= now
            for note in self._close(self._gatherers[place])
        ]

    def interrupt(self, *, keep_whole: bool = False) -> list[Note]:
        """Values may have been missed: a cut, a gap, a death or a restart. All are now unknown.

        `keep_whole` is for a protocol that missed nothing until now: a run that is still settling
        counts if each of its values was sent for it.
        """
        notes = [n for e in self._gatherers if keep_whole and e.whole for n in self._close(e)]
        self.table.clear()
        self._recording = self._recorded = None
        return notes + [note for each in self._gatherers for note in each.interrupt()]

    def waiting(self, run_id: str) -> bool | None:
        """Whether the equipment shows this run as asking. None while that is not known."""
        run = self._config.run
        assert run
        trigger, name = (self.table.get(tag.address) for tag in (run.trigger, run.run_id))
        if trigger is None or name is None or trigger.level() is None or name.bad:
            return None
        if run.kind != "counter" and bool(trigger.level()) != (run.kind == "flag"):
            return False
        try:
            return text(run.run_id, name.value) == run_id
        except ValueError:
            return False

    def _keep_run_last(self) -> None:
        """A request that overtook an earlier maintenance or reading must not be answered first."""
        closings = {e.source.CHANNEL: e.closing for e in self._gatherers if e.closing}
        if (run := closings.get("run")) and (asked := run.trigger.time):
            run.due = max(c.due for c in closings.values() if (c.trigger.time or inf) <= asked)

    def _record(self, trigger: Sample, *, begins: bool) -> None:
        if begins and not trigger.replayed and self._config.trace:
            self._recording = Recorder(self._config.trace.addresses("sensors"), self.table)

    def _close(self, gatherer: Gatherer, *, hurried: bool = False) -> list[Note]:
        sensors: dict[Hashable, Any] | None = {}
        if gatherer.source.CHANNEL == "trace":
            recorded, self._recorded = self._recorded, None
            on_change = self._config.publishing == "on_change"
            sensors = recorded.samples(on_change=on_change) if recorded else None
        return gatherer.close(sensors, hurried=hurried)
