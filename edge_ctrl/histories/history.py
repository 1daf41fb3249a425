"""A table as runs: in order, each once, and each with its place in the tool's life."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.exports import options_for
from edge_ctrl.histories.options import ReadOptions
from edge_ctrl.histories.order import Indices, unix_times
from edge_ctrl.histories.origins import number, sheet_of
from edge_ctrl.histories.record import lookalikes
from edge_ctrl.histories.runs.ages import count_ages
from edge_ctrl.histories.runs.gauges import gauges_by_output
from edge_ctrl.histories.runs.grouping import runs_in_order
from edge_ctrl.histories.runs.rates import fill_recipe
from edge_ctrl.histories.runs.repeats import Names, once_each
from edge_ctrl.histories.sensors.traces import with_traces
from edge_ctrl.histories.table import Progress, read_table
from rlpc_core import Place, Run, Signals
from rlpc_core.estimation.packing import plain
from rlpc_core.parts import Part
from rlpc_core.signals import Array
from rlpc_core.virtual.metrology import Traced


@dataclass(frozen=True)
class History:
    """A tool's past, oldest first. Iterating gives the runs that there is something to learn from.

    The arrays have a row for every run; one that was left out has only NaN for outputs.
    """

    inputs: Array
    outputs: Array
    feedforward: Array
    contexts: list[str]
    paths: list[int]
    periods: list[int]
    notes: list[str]
    """What was left out or assumed, in sentences."""
    parts: list[tuple[Part, ...]] = field(default_factory=list)
    """The parts that each run was made on. Empty for a tool without `hardware`."""
    gauges: Names = field(default_factory=lambda: np.empty((0, 0), dtype=object))
    """The gauge of each of the `outputs`. Empty for a tool without a `reference_gauge`."""
    rows: list[int] = field(default_factory=list)
    """Each run's first row in its file. This and the next three are empty if there was no file."""
    run_ids: list[str] = field(default_factory=list)
    """What the file calls each run, such as its lot and wafer, or "" if it does not say."""
    times: Array = field(default_factory=lambda: np.empty(0))
    """Seconds since 1970, or NaN. A time that names no zone is taken as UTC."""
    sheets: list[str] = field(default_factory=list)
    """The sheet or file that each run's row is in. Empty if they all came from one."""
    units: dict[str, str] = field(default_factory=dict)
    """The unit of each signal whose heading or cells name one."""
    others: dict[str, list[str]] = field(default_factory=dict)
    """Heading → each run's cell, for the columns that no signal uses. Read only on request."""
    sites: dict[str, int] = field(default_factory=dict)
    """For each output, how many sites the file has: its columns, or the most rows of a run."""
    traces: Array = field(default_factory=lambda: np.empty((0, 0)))
    """The features of each run's sensors, measured or not. Empty for a tool without `sensors`."""
    sensors: dict[str, slice] = field(default_factory=dict)
    """Where each sensor's features stand in the `traces`."""
    not_sensors: dict[str, str] = field(default_factory=dict)
    """Heading → why `sensors: auto` left it out."""

    @property
    def measured(self) -> Indices:
        """The runs with at least one output."""
        return np.flatnonzero(~np.isnan(self.outputs).all(axis=1))

    def place(self, run: int, after: tuple[int, int] = (0, 0)) -> Place:
        """Where a run stands, if so many runs and paths came before this history."""
        path, period, context = self.paths[run], self.periods[run], self.contexts[run]
        own = self.parts[run] if self.parts else ()
        return Place(
            *(after[0] + run, after[1] + path, period, context, self.feedforward[run]),
            parts=tuple(part._replace(path=after[1] + part.path) for part in own),
        )

    def first(self, runs: int) -> "History":
        return self.take(np.arange(min(runs, len(self.outputs))))

    def take(self, runs: Indices) -> "History":
        """These runs alone, in this order, and without the notes."""

        def some(column: Any) -> Any:
            if isinstance(column, np.ndarray) and len(column):
                return column[runs]
            return [column[run] for run in runs.tolist()] if len(column) else column

        whole = {each.name: getattr(self, each.name) for each in fields(self)}
        del whole["notes"]
        cut = {name: some(value) for name, value in whole.items() if not isinstance(value, dict)}
        others = {heading: some(cells) for heading, cells in self.others.items()}
        return replace(self, **cut, notes=[], others=others)

    def where(self, run: int) -> str:
        """A run as a person finds it in the file, such as "row 18 (W17)"."""
        text = f"row {self.rows[run]}" if self.rows else f"run {run + 1}"
        text += f" of {self.sheets[run]!r}" if self.sheets else ""
        return f"{text} ({self.run_ids[run]})" if self.run_ids and self.run_ids[run] else text

    @cached_property
    def by_context(self) -> dict[str, Indices]:
        """Each context's runs, measured or not."""
        members: dict[str, list[int]] = {}
        for run, context in enumerate(self.contexts):
            members.setdefault(context, []).append(run)
        return {context: np.array(runs) for context, runs in members.items()}

    def __len__(self) -> int:
        return len(self.measured)

    def __iter__(self) -> Iterator[Run]:
        for run in self.measured.tolist():
            yield from self.by_gauge(run, Run(self.place(run), self.inputs[run], self.outputs[run]))

    def trace(self, run: int) -> dict[str, list[float | None]]:
        """Each sensor's features, as the daemon records them. One that has none is left out."""
        row = plain(self.traces[run].tolist()) if self.sensors else []
        return {
            name: row[at] if row[at.stop - 1] is not None else [row[at.start]]
            for name, at in self.sensors.items()
            if row[at.start] is not None
        }

    def lessons(self, signals: Signals) -> Iterator[Run | Traced]:
        """The runs as iterating gives them; and for a tool with sensors, each one's trace first."""
        measured = set(self.measured.tolist())
        for run in range(len(self.inputs)) if signals.sensors else sorted(measured):
            place, inputs = self.place(run), self.inputs[run]
            if signals.sensors and (trace := self.trace(run)):
                named = all(signals.context_values(place.context).values())
                yield from [Traced(place, inputs, trace)] * (named and not np.isnan(inputs).any())
            if run in measured:
                yield from self.by_gauge(run, Run(place, inputs, self.outputs[run]))

    def by_gauge(self, number: int, run: Run) -> list[Run]:
        """A run as a controller learns it: once for each gauge, with the outputs that it read."""
        if not len(self.gauges):
            return [run]
        place, inputs, outputs = run
        gauges = self.gauges[number]
        return [
            Run(place._replace(gauge=gauge), inputs, np.where(gauges == gauge, outputs, np.nan))
            for gauge in sorted(set(gauges[~np.isnan(outputs)]))
        ]


def read_runs(
    path: Path,
    signals: Signals,
    options: ReadOptions | None = None,
    *,
    progress: Progress | None = None,
    others: bool = False,
) -> History:
    """A tool's history from CSV, JSON lines or a workbook. A file in doubt raises UsageError.

    With `others`, the columns that no signal uses are kept too.
    """
    usual = {signal.name: abs(signal.initial) for signal in signals.inputs}
    for output in signals.declared:
        usual[output.name] = float(np.abs(output.target).mean())
        if output.rate and output.rate.removes_from:
            usual[output.rate.removes_from] = usual[output.name]
    options = options_for(Path(path), signals, options or ReadOptions())
    return _read(Path(path), signals, usual, options, progress, others)


def read_untargeted(
    path: Path,
    signals: Signals,
    options: ReadOptions,
    progress: Progress | None = None,
    *,
    others: bool = False,
) -> History:
    """`read_runs`, for signals whose ranges and targets are not known yet."""
    return _read(path, signals, {}, options, progress, others)


def _read(
    path: Path,
    signals: Signals,
    usual: Mapping[str, float],
    options: ReadOptions,
    progress: Progress | None,
    others: bool,
) -> History:
    table = read_table(path, signals, usual, options, progress, others=others)
    fill_recipe(table, signals, options)
    runs = runs_in_order(table, signals, options)
    order, outputs, feedforward, gauges, sensors = once_each(
        table, runs, gauges_by_output(table, signals), signals
    )
    origins = table.origins
    inputs = table.matrix(signals.input_names)[order]
    rows = np.array(table.rows, dtype=int)[order]
    labels = [[table.labels[name][i] for i in order.tolist()] for name in signals.context]
    lacking = dict(zip(signals.input_names, np.isnan(inputs).T, strict=True))
    for name, values in zip(signals.context, labels, strict=True):
        lacking[name] = np.array([not value for value in values], dtype=bool)
        table.notes += lookalikes(table.headings[name], values, "contexts")
    gaps = {f"no value for {table.headings[name]!r}": mask for name, mask in lacking.items()}
    kept = np.ones(len(rows), dtype=bool)
    for reason, mask in {"no measurement": np.isnan(outputs).all(axis=1), **gaps}.items():
        table.left_out.add(reason, *rows[mask & kept].tolist())
        kept &= ~mask
    outputs[~kept] = np.nan
    empty = {name: np.isnan(outputs[:, at]) for name, at in signals.positions.items()}
    empty |= {name: np.isnan(feedforward[:, [i]]) for i, name in enumerate(signals.feedforward)}
    for name, mask in empty.items():
        heading = table.headings[name] if mask.shape[1] == 1 else name
        if blank := rows[kept & mask.all(axis=1)].tolist():
            table.notes.append(f"{heading!r} has no value in {origins.count(blank)}.")
        if some := rows[mask.any(axis=1) & ~mask.all(axis=1)].tolist():
            table.notes.append(f"{heading!r} lacks some of its sites in {origins.count(some)}.")
    if not kept.any():
        reasons = " ".join(table.left_out.notes(origins)) or "There is nothing below the header."
        raise UsageError(f"{path}: there are no runs. {reasons} Export the runs again")
    contexts = [""] * len(rows)
    if labels:
        keys = {
            values: signals.context_key(dict(zip(signals.context, values, strict=True)))
            for values in set(zip(*labels, strict=True))
        }
        contexts = [keys[values] for values in zip(*labels, strict=True)]
    paths, periods, parts = count_ages(table, order, signals.hardware)
    notes = [*table.left_out.notes(origins), *dict.fromkeys(table.notes)]
    if origins.several and not kept.all():
        notes.insert(0, f"In all there are {len(kept):,} runs, {kept.sum():,} measured.")
    at, names = order.tolist(), table.identity.names or [table.counter or [""] * len(table.rows)]
    sources = {sheet_of(row): row for row in rows.tolist()} if origins.several else {}
    sheets = {sheet: origins.name(row) for sheet, row in sources.items()}
    most_rows = int(np.diff([*runs.starts, len(runs.rows)]).max())
    history = History(
        *(inputs, outputs, feedforward, contexts, paths, periods, notes, parts, gauges),
        rows=[number(row) for row in rows.tolist()],
        run_ids=["-".join([own[i] for own in names if own[i]]) for i in at],
        sheets=[sheets[sheet_of(row)] for row in rows.tolist()] if sheets else [],
        times=unix_times(table, options)[order],
        units=table.units,
        sites={name: table.sites.get(name, most_rows) for name in signals.positions},
        others={heading: [cells[i] for i in at] for heading, cells in table.others.items()},
    )
    return with_traces(history, signals, sensors, table.not_sensors) if signals.sensors else history
