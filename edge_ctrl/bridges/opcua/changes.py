"""Puts the changes in a server's reports into the order in which they happened. No I/O.

A report lists each node's changes in order, but the nodes in any order. So a trigger may stand
before its own values, or after the next run's.
"""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from edge_ctrl.bridges.assembly.samples import Sample

OVERFLOW = "changes were dropped from the server's queue; raise queue_size"
UNORDERED = "several runs came in one report, with no times to order them; lower interval"


class Change(NamedTuple):
    address: Hashable
    sample: Sample
    server_time: float | None = None
    overflow: bool = False
    """The server dropped changes of this node before this one."""


class Moment(NamedTuple):
    """Values that changed together, `after` seconds after the report's first."""

    after: float
    samples: dict[Hashable, Sample]


def in_order(changes: Sequence[Change], triggers: Mapping[Hashable, str]) -> list[Moment]:
    """`triggers` gives each trigger's kind."""
    times = _clock(changes)
    moments = []
    # What such a node held before its first change that was kept is not known.
    if unknown := [c.address for c in changes if c.overflow and c.address not in triggers]:
        moments.append(Moment(0.0, dict.fromkeys(unknown, Sample(None, OVERFLOW))))
    dated = sorted(zip(times, changes, strict=True), key=lambda pair: pair[0])
    for time, group in groupby(dated, key=lambda pair: pair[0]):
        rounds = _rounds([change for _, change in group], triggers)
        moments += [Moment(time - dated[0][0], samples) for samples in rounds]
    return moments


def _clock(changes: Sequence[Change]) -> list[float]:
    """Each change's time, by the first clock that dates them all and that did not go back."""
    for clock in ([c.sample.time for c in changes], [c.server_time for c in changes]):
        latest: dict[Hashable, float] = {}
        times = []
        for change, time in zip(changes, clock, strict=True):
            if time is None or time < latest.get(change.address, time):
                break
            latest[change.address] = time
            times.append(time)
        else:
            return times
    return [0.0] * len(changes)


def _rounds(
    changes: Sequence[Change], triggers: Mapping[Hashable, str]
) -> list[dict[Hashable, Sample]]:
    """Changes that no clock tells apart: each node's first, then each node's second, and so on.

    If they hold two firings, nobody can say whose a value is. Values are then bad until the end.
    """
    seen: Counter[Hashable] = Counter()
    rounds: list[dict[Hashable, Sample]] = []
    for change in changes:
        if seen[change.address] == len(rounds):
            rounds.append({})
        rounds[seen[change.address]][change.address] = change.sample
        seen[change.address] += 1
    if all(seen[address] <= (1 if kind == "counter" else 2) for address, kind in triggers.items()):
        return rounds
    last = {c.address: c.sample for c in changes if c.address not in triggers}
    fired = [{a: sample for a, sample in each.items() if a in triggers} for each in rounds]
    steps = list(filter(None, fired))
    return [dict.fromkeys(last, Sample(None, UNORDERED)), *steps[:-1], last | steps[-1]]
