"""Historical values. They make runs among themselves, and never with a live value."""

import math
from collections.abc import Iterator
from typing import Any

from edge_ctrl.bridges.assembly.assembler import Assembler
from edge_ctrl.bridges.assembly.feed import Feed
from edge_ctrl.bridges.sparkplug.scans import Entry, scans, time_of
from edge_ctrl.bridges.values import Lost, Note, Past

_QUIET = 1.0
"""Seconds without a historical value after which those that came are sorted and used. The
specification lets them come in any order."""
_MOST_GATHERED = 200_000


class History:
    """`now` is in seconds."""

    def __init__(self, feed: Feed) -> None:
        self._feed, self._config = feed, feed.config
        self._sources = {source.CHANNEL: source for source in feed.config.triggered()}
        self.due: float | None = None
        """When `use` is to be called."""
        self._gathered: list[Entry] = []
        self._live: list[float] = []
        self._assembler = Assembler(self._config)
        self._reached = 0.0

    def add(self, entries: list[Entry], now: float) -> None:
        self._gathered += entries
        self.due = now + _QUIET
        if len(self._gathered) + len(self._live) >= _MOST_GATHERED:
            self.use()

    def live(self, moment: float) -> None:
        """Live values came with this time, so the history does not tell all that changed then."""
        if self._gathered:
            self._live.append(moment)
        else:
            self._reached = math.inf

    def use(self, *, cut: bool = False) -> None:
        """`cut`: more may have been on its way."""
        entries, live = self._gathered, sorted(self._live, reverse=True)
        self._gathered, self._live, self.due = [], [], None
        if cut and (times := list(map(time_of, entries))) != sorted(times):
            triggers = {source.trigger.address for source in self._sources.values()}
            why = "a part of the history is missing"
            entries = [(a, s if a in triggers else s._replace(bad=why)) for a, s in entries]
        notes: list[Note] = []
        for moment, scan in scans(entries, self._config):
            broken = moment < self._reached
            while live and live[-1] <= moment:
                broken |= live.pop() >= self._reached
            if broken:
                notes += self._sift(self._assembler.tick(math.inf))
                self._assembler = Assembler(self._config)
            self._reached = moment
            notes += self._sift(self._assembler.update(scan.items(), moment))
        assembler = self._assembler
        notes += self._sift(
            assembler.interrupt(keep_whole=True) if cut else assembler.tick(math.inf)
        )
        if cut or live:
            self._reached = math.inf
        if notes:
            self._feed.tool.submit(notes)

    def _sift(self, notes: list[Note]) -> Iterator[Note]:
        """The live counter tells of what is lost, so such a loss is only logged here."""
        for note in notes:
            if not isinstance(note, Lost):
                request = note.request if isinstance(note, Past) else note
                if self._named(self._sources[request.channel]):
                    self._feed.tool.log.info("from history", what=request.channel, id=request.id)
                    yield Past(request)
                    continue
                note = Lost(request.channel, "it could count twice; give its section an id")
            why = f"the history does not make it whole: {note.why}"
            if note.channel == "run" or self._sources[note.channel].kind == "counter":
                self._feed.tool.log.warning("not recovered", what=note.channel, detail=why)
            else:
                yield Lost(note.channel, why, note.run_id, note.count)

    def _named(self, source: Any) -> bool:
        """Whether its runs have the same ids here as when they come live."""
        if source.addresses("run_id", "id"):
            return True
        both = (self._assembler, self._feed.assembler)
        fell = any(assembler.memory[source.CHANNEL].get("lap") for assembler in both)
        return source.CHANNEL == "metrology" and source.kind == "counter" and not fell
