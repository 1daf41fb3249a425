"""Several rows of one run: its sites, a second gauge's reading, or a copy."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.body import count_rows
from edge_ctrl.histories.options import option_hint
from edge_ctrl.histories.order import Indices, numbered
from edge_ctrl.histories.table import Table
from rlpc_core import Signals
from rlpc_core.signals import Array


def once_each(table: Table, order: Indices, signals: Signals) -> tuple[Indices, Array]:
    """A row for each run, and the outputs of each. Neighbouring rows of a run are its sites."""
    tall = [o for o in signals.declared if table.numbers[o.name].shape[1] < (o.sites or 1)]
    ids, sites = table.texts.get("run_id"), _site_numbers(table) if tall else None
    if not tall and (ids is None or len(set(ids)) == len(ids)):
        return order, table.matrix(list(signals.positions))[order]
    texts = [*table.labels.values(), *(v for k, v in table.texts.items() if k.endswith("path"))]
    recipes = np.column_stack([table.matrix(signals.input_names), *table.counts.values()])

    def key(row: int) -> tuple[object, ...]:
        own = ids[row] or row if ids else row if sites is None else None
        return own, *(values[row] for values in texts), recipes[row].tobytes()

    seen, kept, outputs, averaged = set(), [], [], []
    for same, rows in groupby(order.tolist(), key):
        for group in [[*rows]] if ids or sites is None else _rounds(rows, sites):
            group = _one_gauge(table, group, signals)
            readings = np.concatenate(
                [_readings(table, o.name, o.sites or 1, group, sites) for o in signals.declared]
            )
            if ids and (same, readings.tobytes()) in seen:
                table.left_out.add("a copy of an earlier run", *(table.rows[i] for i in group))
                continue
            seen.add((same, readings.tobytes()))
            kept.append(group[0])
            outputs.append(readings)
            averaged += [table.rows[i] for i in group[1:]]
    if tall and averaged:
        table.notes.append(f"Read {len(order):,} rows as the sites of {len(kept):,} runs.")
    elif averaged:
        table.notes.append(
            f"Averaged {count_rows(averaged)} into the row before, as more sites of the same "
            f"{table.headings['run_id']!r}."
        )
    return np.array(kept, dtype=np.intp), np.reshape(outputs, (len(kept), len(signals.outputs)))


def _site_numbers(table: Table) -> Array | None:
    """Each row's site, from 0, if a column gives it."""
    if "site" not in table.texts:
        return None
    numbers = numbered(table.texts["site"])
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


def _one_gauge(table: Table, group: list[int], signals: Signals) -> list[int]:
    """A run counts once, so the reference's rows stand, or else the first gauge's."""
    if len(group) == 1 or "gauge" not in table.texts:
        return group
    gauges = {row: signals.gauge_key(table.texts["gauge"][row] or None) for row in group}
    chosen = "" if "" in gauges.values() else gauges[group[0]]
    others = (table.rows[row] for row in group if gauges[row] != chosen)
    table.left_out.add("the same run on another gauge", *others)
    return [row for row in group if gauges[row] == chosen]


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
