"""Several rows of one run: its sites, a second gauge's reading, or a copy."""

import re
from collections.abc import Iterator
from itertools import groupby
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.body import count_rows
from edge_ctrl.histories.options import option_hint
from edge_ctrl.histories.order import Indices, numbered
from edge_ctrl.histories.table import Table
from rlpc_core import Signals
from rlpc_core.signals import Array

Names: TypeAlias = NDArray[np.object_]


def once_each(
    table: Table, order: Indices, gauges: dict[str, list[str]], signals: Signals
) -> tuple[Indices, Array, Names]:
    """A row for each run, its outputs and their gauges. A run's neighbouring rows are its sites."""
    tall = [o for o in signals.declared if table.numbers[o.name].shape[1] < (o.sites or 1)]
    ids, sites = table.texts.get("run_id"), _site_numbers(table) if tall else None
    if not tall and (ids is None or len(set(ids)) == len(ids)):
        return (
            order,
            table.matrix(list(signals.positions))[order],
            _by_position(gauges, order, signals),
        )
    texts = [*table.labels.values(), *(v for k, v in table.texts.items() if k.endswith("path"))]
    recipes = np.column_stack([table.matrix(signals.input_names), *table.counts.values()])

    def key(row: int) -> tuple[object, ...]:
        own = ids[row] or row if ids else row if sites is None else None
        return own, *(values[row] for values in texts), recipes[row].tobytes()

    seen, kept, outputs, averaged = set(), [], [], []
    for same, rows in groupby(order.tolist(), key):
        for group in [[*rows]] if ids or sites is None else _rounds(rows, sites):
            dropped = _keep_one_gauge(table, group, gauges, signals) if len(group) > 1 else []
            readings = np.concatenate(
                [_readings(table, o.name, o.sites or 1, group, sites) for o in signals.declared]
            )
            if ids and (same, readings.tobytes()) in seen:
                table.left_out.add("a copy of an earlier run", *(table.rows[i] for i in group))
                continue
            seen.add((same, readings.tobytes()))
            kept.append(group[0])
            outputs.append(readings)
            averaged += [table.rows[i] for i in [row for row in group if row not in dropped][1:]]
    if tall and averaged:
        table.notes.append(f"Read {len(order):,} rows as the sites of {len(kept):,} runs.")
    elif averaged:
        table.notes.append(
            f"Averaged {count_rows(averaged)} into the row before, as more sites of the same "
            f"{table.headings['run_id']!r}."
        )
    order, shape = np.array(kept, dtype=np.intp), (len(kept), len(signals.outputs))
    return order, np.reshape(outputs, shape), _by_position(gauges, order, signals)


def _by_position(gauges: dict[str, list[str]], order: Indices, signals: Signals) -> Names:
    if not gauges:
        return np.empty((0, 0), dtype=object)
    columns = np.array([*gauges.values()], dtype=object).T[order]
    return np.repeat(columns, signals.site_counts, axis=1)


def _site_numbers(table: Table) -> Array | None:
    """Each row's site, from 0, if a column gives it."""
    if "site" not in table.texts:
        return None
    numbers = numbered([re.sub(r"[.,]0+$", "", site) for site in table.texts["site"]])
    return numbers - (0 not in numbers)


def _rounds(rows: Iterator[int], sites: Array) -> Iterator[list[int]]:
    """Without a run_id, the next run starts where a site comes up again."""
    group: dict[float, int] = {}
    for row in rows:
        if sites[row] in group:
            yield [*group.values()]
            group = {}
        group[sites[row]] = row
    yield [*group.values()]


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


def _readings(table: Table, name: str, count: int, group: list[int], sites: Array | None) -> Array:
    """One run's reading at each of an output's sites. Those of one site are averaged."""
    group = sorted(group)
    values = table.numbers[name][group]
    if values.shape[1] < count:
        at = np.arange(len(group)) if sites is None else sites[group]
        fitting = np.isin(at, range(count)) & (sites is not None or len(group) == count)
        if (stray := ~fitting & ~np.isnan(values[:, 0])).any():
            raise UsageError(
                f"{table.path}, row {table.rows[group[int(np.argmax(stray))]]}, column "
                f"{table.headings[name]!r}: which of the {count} sites is this? Give a column for "
                f"each ({name}[1], {name}[2], ...), a list in each cell, or a row for each with "
                f"'site' from 1 to {count}; for other headings, {option_hint('columns')}"
            )
        values = np.where(at[:, None] == np.arange(count), values, np.nan)
    known = (~np.isnan(values)).sum(axis=0)
    return np.where(known, np.nansum(values, axis=0) / np.maximum(known, 1), np.nan)
