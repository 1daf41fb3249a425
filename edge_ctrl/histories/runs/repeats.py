"""Several rows of one run: its sites, a second gauge's reading, or a copy."""

import re
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.header import listed
from edge_ctrl.histories.options import flag_hint, option_hint
from edge_ctrl.histories.order import Indices, numbered
from edge_ctrl.histories.record import Table
from edge_ctrl.histories.runs.grouping import Runs
from rlpc_core import Signals
from rlpc_core.signals import Array

Names: TypeAlias = NDArray[np.object_]


def once_each(
    table: Table, runs: Runs, gauges: dict[str, list[str]], signals: Signals
) -> tuple[Indices, Array, Array, Names, dict[str, Array]]:
    """A row for each run, with its outputs, feedforward, outputs' gauges and sensors."""
    sizes, dropped = np.diff(runs.starts, append=len(runs.rows)), set[int]()
    for start, size in zip(runs.starts[sizes > 1], sizes[sizes > 1], strict=True) if gauges else ():
        group = runs.rows[start : start + size].tolist()
        dropped.update(_keep_one_gauge(table, group, gauges, signals))
    outputs = np.hstack([_readings(table, o.name, o.sites or 1, runs) for o in signals.declared])
    feedforward = _means(table.matrix(signals.feedforward)[runs.rows], runs)
    firsts, kept = runs.rows[runs.starts], np.ones(len(sizes), dtype=bool)
    seen = set()
    for run, first in enumerate(firsts.tolist() if runs.keys else ()):
        kept[run] = (key := (runs.keys[first], outputs[run].tobytes())) not in seen
        seen.add(key)
    copies = np.repeat(~kept, sizes)
    table.left_out.add("a copy of an earlier run", *(table.rows[i] for i in runs.rows[copies]))
    if (rows := int(sizes[kept].sum())) - len(dropped) > kept.sum():
        table.notes.append(_how(table, rows, int(kept.sum()), signals))
    order = firsts[kept]
    sensors = {name: _means(own[runs.rows], runs)[kept] for name, own in table.sensors.items()}
    return order, outputs[kept], feedforward[kept], _by_position(gauges, order, signals), sensors


def _how(table: Table, rows: int, runs: int, signals: Signals) -> str:
    identity = table.identity
    note = f"Read {rows:,} rows as the sites of {runs:,} {'run' if runs == 1 else 'runs'}"
    if not all(output.sites for output in signals.declared):
        note += ", and averaged each run's"
    if identity.by_wafer:
        note += f". A run is named by {listed(identity.ids)}"
    else:
        note += f". A run ends where a {listed(identity.sites)} comes again"
    return f"{note}." if identity.stated else f"{note}; if each row is one, {flag_hint('ids', '')}."


def _by_position(gauges: dict[str, list[str]], order: Indices, signals: Signals) -> Names:
    if not gauges:
        return np.empty((0, 0), dtype=object)
    columns = np.array([*gauges.values()], dtype=object).T[order]
    return np.repeat(columns, signals.site_counts, axis=1)


def _keep_one_gauge(
    table: Table, group: list[int], gauges: dict[str, list[str]], signals: Signals
) -> list[int]:
    """An output counts once: as the reference read it, or else the first gauge.

    The run's first row is given that gauge. The rows that lost a reading are returned.
    """
    dropped = set()
    for name, own in gauges.items():
        if rows := [row for row in group if not np.isnan(table.numbers[name][row]).all()]:
            chosen = own[min(rows, key=lambda row: own[row] != signals.reference_gauge)]
            table.numbers[name][others := [row for row in rows if own[row] != chosen]] = np.nan
            own[group[0]] = chosen
            dropped.update(others)
    table.left_out.add("the same run on another gauge", *(table.rows[row] for row in dropped))
    return list(dropped)


def _means(values: Array, runs: Runs) -> Array:
    """Of each run's rows, which stand in the order of `runs.rows`."""
    if len(runs.starts) == len(values):
        return values
    known = np.add.reduceat(~np.isnan(values), runs.starts, dtype=float)
    sums: Array = np.add.reduceat(np.nan_to_num(values), runs.starts)
    return sums / np.where(known, known, np.nan)


def _readings(table: Table, name: str, count: int, runs: Runs) -> Array:
    """Each run's reading at each of an output's sites. Those of one site are averaged."""
    values = table.numbers[name][runs.rows]
    if values.shape[1] >= count:
        return _means(values, runs)
    sizes = np.diff(runs.starts, append=len(runs.rows))
    run, read = np.repeat(np.arange(len(sizes)), sizes), ~np.isnan(values[:, 0])
    if table.identity.sites:
        at = _site_numbers(table)[runs.rows]
    else:
        at = np.where(sizes[run] == count, np.arange(len(run)) - runs.starts[run], np.nan)
    if (stray := read & ~np.isin(at, range(count))).any():
        raise UsageError(
            f"{table.origins.at(table.rows[runs.rows[np.argmax(stray)]])}, column "
            f"{table.headings[name]!r}: which of the {count} sites is this? Give a column for "
            f"each ({name}[1], {name}[2], ...), a list in each cell, or a row for each with "
            f"'site' from 1 to {count}; for other headings, {option_hint('columns')}"
        )
    places, size = run[read] * count + at[read].astype(int), len(sizes) * count
    known = np.bincount(places, minlength=size)
    sums = np.bincount(places, values[read, 0], minlength=size)
    return np.asarray(sums / np.where(known, known, np.nan)).reshape(-1, count)


def _site_numbers(table: Table) -> Array:
    """Each row's site, from 0. Names and coordinates count in the order that they come in."""
    labels = [",".join(own).strip(",") for own in zip(*table.identity.sites.values(), strict=True)]
    names = [name for name in dict.fromkeys(labels) if name]
    numbers = numbered([re.sub(r"[.,]0+$", "", name) for name in names])
    if (
        table.identity.surely_sites
        and len(table.identity.sites) == 1
        and not np.isnan(numbers).any()
    ):
        numbers -= 0 not in numbers
    elif sorted(numbers) == [*range(1, len(names) + 1)]:
        numbers -= 1
    else:
        numbers = np.arange(len(names), dtype=float)
        table.notes.append(f"The sites are numbered in this order: {listed(names, 20)}.")
    places = dict(zip(names, numbers.tolist(), strict=True))
    return np.array([places.get(label, np.nan) for label in labels])
