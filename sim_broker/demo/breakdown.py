"""An application's errors in the outputs' own units: by product or chamber, and across sites."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from rich import box
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from rlpc_core.signals import Array
from sim_broker.processes import Process
from sim_broker.processes.plant import Plant
from sim_broker.tool.player import Record

_MOST_VALUES = 8
"""A context name with more values than these gets no row for each, so that a screen holds all."""


@dataclass
class _Row:
    runs: int = 0
    squares: Array = field(default_factory=lambda: np.zeros(2))
    """Summed over the runs: with control, and without."""


class Breakdown:
    """Give it every run. It counts those from the number `first` on."""

    def __init__(self, process: Process, first: int) -> None:
        self._signals, self._first, self._last = process.signals, first, 0
        mixes = process.mix if isinstance(process, Plant) else {}
        self._listed = [name for name, mix in mixes.items() if len(mix.values) <= _MOST_VALUES]
        self._seen: set[str] = set()
        self._rows: dict[tuple[str, int, str], _Row] = {}
        """By output, place among that output's rows, and label."""

    def add(self, record: Record) -> None:
        key = self._signals.context_key(record.job.context)
        is_new, self._last = key not in self._seen, record.number
        self._seen.add(key)
        if record.number < self._first:
            return
        errors = np.array([record.outputs, record.uncontrolled]) - record.targets
        for output, at in self._signals.positions.items():
            for place, label, squares in self._shares(record, errors[:, at], is_new):
                row = self._rows.setdefault((output, place, label), _Row())
                row.runs += 1
                row.squares += squares

    def table(self) -> RenderableType:
        if not self._rows:
            return Text(f"\nErrors are broken down from run {self._first} on; play more runs.\n")
        table = Table(box=box.SIMPLE_HEAD, collapse_padding=True, pad_edge=False)
        table.add_column("output")
        table.add_column(f"in runs {self._first}-{self._last}")
        for heading in ("runs", "RMS error", "no control"):
            table.add_column(heading, justify="right")
        for output in self._signals.positions:
            for key in sorted(key for key in self._rows.copy() if key[0] == output):
                (_, place, label), row = key, self._rows[key]
                cells = (
                    f"{rms:.{2 if rms < 10 else 1}f}" for rms in np.sqrt(row.squares / row.runs)
                )
                table.add_row("" if place else output, label, str(row.runs), *cells)
        return table

    def _shares(
        self, record: Record, errors: Array, is_new: bool
    ) -> Iterator[tuple[int, str, Array]]:
        """The rows that a run counts in. `errors` is 2 × sites: with control, and without."""
        squares, context = np.square(errors).mean(1), record.job.context
        yield 0, "all", squares
        if errors.shape[1] > 1:
            yield 1, "the mean of the sites", np.square(errors.mean(1))
            yield 2, "the sites about their mean", errors.var(1)
        if is_new and len(self._listed) < len(context):
            yield 3, f"first run of a {'/'.join(context)}", squares
        for place, name in enumerate(self._listed, 4):
            yield place, f"{name} {context[name]}", squares
