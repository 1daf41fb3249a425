"""The samples of a run's sensors."""

from collections.abc import Hashable, Iterable
from typing import Any

from edge_ctrl.bridges.assembly.samples import Sample, Table

MOST_SAMPLES = 30_000
"""Of all sensors together, which keeps a trace below the daemon's limit on a message."""


class Recorder:
    """A run with too many samples keeps every second one, then every fourth, and so on."""

    def __init__(self, sensors: Iterable[Hashable], table: Table) -> None:
        self._samples: dict[Hashable, list[Any]] = {address: [] for address in sensors}
        self._before = {address: table.get(address) for address in self._samples}
        self._seen = dict.fromkeys(self._samples, 0)
        self._strides = dict.fromkeys(self._samples, 1)
        self._room = max(2, MOST_SAMPLES // len(self._samples))

    def hear(self, address: Hashable, sample: Sample) -> None:
        if (kept := self._samples.get(address)) is None:
            return
        for value in _listed(sample):
            if self._seen[address] % self._strides[address] == 0:
                kept.append(None if sample.bad else value)
            self._seen[address] += 1
            if len(kept) > self._room:
                del kept[1::2]
                self._strides[address] *= 2

    def samples(self, *, on_change: bool) -> dict[Hashable, Any]:
        """A sensor that said nothing is a gap, unless silence means that it did not change."""
        steady = {a: _listed(s) for a, s in self._before.items() if on_change and s and not s.bad}
        return {address: kept or steady.get(address) for address, kept in self._samples.items()}


def _listed(sample: Sample) -> list[Any]:
    return sample.value if isinstance(sample.value, list) else [sample.value]
