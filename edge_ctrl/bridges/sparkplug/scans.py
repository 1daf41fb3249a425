"""A payload may hold many moments. Here they are parted, and given their distance in time."""

import time
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from itertools import groupby
from typing import Any, TypeAlias

from edge_ctrl.bridges.assembly.config import TagTool
from edge_ctrl.bridges.assembly.samples import Sample, Table

Entry: TypeAlias = tuple[Hashable, Sample]

_UNPARTED = "it came for several runs with one timestamp"
_ONE_SCAN = 0.05
"""Seconds. Some nodes stamp each metric as they add it, so a trigger may lead its values."""
_LONGEST_LEAP = 86_400.0
"""Seconds. A wild timestamp must not cost the clock its precision."""


def time_of(entry: Entry) -> float:
    return entry[1].time or 0.0


def scans(entries: Iterable[Entry], config: TagTool[Any]) -> Iterator[tuple[float, Table]]:
    """The values that stood together, each address once, oldest first and with their time."""
    triggers = {source.trigger.address for source in config.triggered()}
    sensors = set(config.trace.addresses("sensors")) if config.trace else set()
    entries = sorted(entries, key=time_of)
    single = entries and len(dict(entries)) == len(entries)
    if single and time_of(entries[-1]) - time_of(entries[0]) <= _ONE_SCAN:
        yield time_of(entries[-1]), dict(entries)
        return
    for moment, together in groupby(entries, time_of):
        yield from ((moment, scan) for scan in _part(list(together), triggers, sensors))


def _part(entries: list[Entry], triggers: set[Hashable], sensors: set[Hashable]) -> list[Table]:
    """Runs that share a timestamp are told apart only if a trigger ends each, or begins each."""
    counts = Counter(address for address, _ in entries)
    repeated = {address for address in triggers if counts[address] > 1}
    if not repeated:
        return _at_repeats(entries)
    last, first = entries[-1][0] in triggers, entries[0][0] in triggers
    runs: list[list[Entry]] = [[]]
    for entry in entries:
        if entry[0] in repeated and not last:
            runs.append([])
        runs[-1].append(entry)
        if entry[0] in repeated and last:
            runs.append([])
    own = [[address for address, _ in run if address not in sensors] for run in runs]
    if (first or last) and all(len(set(run)) == len(run) for run in own):
        return [scan for run in runs for scan in _at_repeats(run)]
    values = {address: sample for address, sample in entries if address not in triggers}
    spoilt = {address: sample._replace(bad=_UNPARTED) for address, sample in values.items()}
    return [spoilt, *_at_repeats([entry for entry in entries if entry[0] in triggers]), values]


def _at_repeats(entries: list[Entry]) -> list[Table]:
    found: list[Table] = []
    for address, sample in entries:
        if not found or address in found[-1]:
            found.append({})
        found[-1][address] = sample
    return found


class NodeClock:
    """The clock of the settle time, in seconds.

    It leaps where timestamps show that more time passed at the node than between two arrivals.
    It stands still while a message is awaited, which may hold a value of the run that is closing.
    """

    def __init__(self) -> None:
        self._ahead = 0.0
        self._stopped: float | None = None
        self._newest: tuple[float, float] | None = None

    def __call__(self) -> float:
        return time.monotonic() + self._ahead if self._stopped is None else self._stopped

    def run(self, running: bool) -> None:
        now = self()
        self._ahead, self._stopped = now - time.monotonic(), None if running else now

    def reach(self, stamp: float) -> None:
        """Values with this timestamp are next."""
        if not stamp or (self._newest and stamp <= self._newest[0]):
            return
        if self._newest:
            leap = max(0.0, self._newest[1] + min(stamp - self._newest[0], _LONGEST_LEAP) - self())
            self._ahead += leap
            self._stopped = None if self._stopped is None else self._stopped + leap
        self._newest = stamp, self()

    def forget(self) -> None:
        """The node's clock may have been set."""
        self._newest = None
