"""A table's columns by name, in the file's order."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from edge_ctrl.histories.origins import LeftOut, Origins
from edge_ctrl.histories.runs.identity import Identity
from edge_ctrl.histories.times import TimeColumn
from edge_ctrl.histories.words import fold
from rlpc_core.signals import Array


@dataclass
class Table:
    """Columns by name. Those that the file lacks are None."""

    origins: Origins
    rows: list[int] = field(default_factory=list)
    headings: dict[str, str] = field(default_factory=dict)
    numbers: dict[str, Array] = field(default_factory=dict)
    """Each is rows × sites, and most have one site."""
    labels: dict[str, list[str]] = field(default_factory=dict)
    """The contexts."""
    texts: dict[str, list[str]] = field(default_factory=dict)
    """Those of run_id, gauge and the paths that the file has."""
    counts: dict[str, Array] = field(default_factory=dict)
    """Those of the periods that it has."""
    counter: list[str] | None = None
    """Run numbers that, unlike `run_ids`, tell only the order."""
    identity: Identity = field(default_factory=Identity)
    time: TimeColumn | None = None
    sites: dict[str, int] = field(default_factory=dict)
    """For each signal that is the mean of several columns, how many."""
    units: dict[str, str] = field(default_factory=dict)
    others: dict[str, list[str]] = field(default_factory=dict)
    """The cells under each heading that no signal uses, if they were asked for."""
    sensors: dict[str, Array] = field(default_factory=dict)
    """Each is rows × features."""
    not_sensors: dict[str, str] = field(default_factory=dict)
    """Heading → why `sensors: auto` did not read it."""
    notes: list[str] = field(default_factory=list)
    left_out: LeftOut = field(default_factory=LeftOut)

    @property
    def run_ids(self) -> list[str] | None:
        return self.texts.get("run_id")

    @property
    def paths(self) -> list[str] | None:
        return self.texts.get("path")

    def matrix(self, names: Sequence[str]) -> Array:
        """These columns of numbers, side by side."""
        return np.hstack([np.empty((len(self.rows), 0)), *(self.numbers[name] for name in names)])

    def take(self, rows: NDArray[np.intp]) -> "Table":
        """What tells the order of these rows. Its notes are this table's."""
        at = rows.tolist()
        return replace(
            self,
            rows=[self.rows[i] for i in at],
            labels={name: [own[i] for i in at] for name, own in self.labels.items()},
            texts={name: [own[i] for i in at] for name, own in self.texts.items()},
            counts={name: own[rows] for name, own in self.counts.items()},
            counter=self.counter and [self.counter[i] for i in at],
            time=self.time and self.time.take(at),
        )


def lookalikes(heading: str, values: list[str], kind: str) -> Iterator[str]:
    """A note for each pair of values that differ only in case or punctuation."""
    seen: dict[str, str] = {}
    for value in dict.fromkeys(values):
        if (first := seen.setdefault(fold(value), value)) != value:
            yield f"{heading!r} has both {first!r} and {value!r}, which count as two {kind}."
