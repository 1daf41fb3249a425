"""Reads the named columns of a file, in one pass and in the file's order."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

from edge_ctrl.histories.columns import find_columns, wanted_headings
from edge_ctrl.histories.files import Progress
from edge_ctrl.histories.header import Header
from edge_ctrl.histories.options import ReadOptions
from edge_ctrl.histories.origins import Origins
from edge_ctrl.histories.record import Table
from edge_ctrl.histories.shapes.reading import Reading
from edge_ctrl.histories.shapes.tidy import tidy_table
from edge_ctrl.histories.values.readers import Readers
from rlpc_core import Signals

__all__ = ["Progress", "read_header", "read_table"]

BATCH_ROWS = 4096


def read_header(path: Path, options: ReadOptions, names: Sequence[str] = ()) -> Header:
    """The headings and the first rows alone, as tidy as these names let them be made."""
    renamed = options.columns or {}
    headings = [renamed.get(name) or name for name in names]
    with tidy_table(Reading(options, Origins(path), results=headings)) as header:
        sample = header.sample
    return replace(header, rows=lambda _: iter(sample))


def read_table(
    path: Path,
    signals: Signals,
    usual: Mapping[str, float],
    options: ReadOptions,
    progress: Progress | None = None,
    *,
    others: bool = False,
) -> Table:
    """`usual` gives the size that is expected of a signal's numbers, where that is known."""
    wanted, optional = wanted_headings(path, signals, options)
    table = Table(Origins(path))
    with tidy_table(_reading(table.origins, signals, options, wanted), progress) as header:
        found = find_columns(table.origins.at(header.row), header, signals, wanted, optional)
        readers = Readers(table, header, found, signals, options, others)
        body = header.rows(table.left_out)
        while batch := list(islice(body, BATCH_ROWS)):
            readers.extend([number for number, _ in batch], [cells for _, cells in batch])
    readers.finish(usual)
    return table


def _reading(
    origins: Origins, signals: Signals, options: ReadOptions, wanted: Mapping[str, str]
) -> Reading:
    results = {*signals.positions, *signals.output_names, *signals.feedforward}
    split = {
        o.name for o in signals.declared if wanted.keys() & {s.name for s in o.by_site()} - {o.name}
    }
    return Reading(
        options,
        origins,
        inputs=[heading for name, heading in wanted.items() if name in signals.input_names],
        results=[heading for name, heading in wanted.items() if name in results - split],
        labels=[heading for name, heading in wanted.items() if name in signals.context],
    )
