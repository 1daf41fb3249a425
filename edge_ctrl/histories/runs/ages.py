"""Where each run stands in the life of the tool, and of each part that it was made on."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.options import WHOLE_TOOL, age_column, option_hint
from edge_ctrl.histories.order import Indices
from edge_ctrl.histories.record import Table
from rlpc_core.parts import Ages, Part, count_run, maintain, next_on

LONGEST_PATH = 10**9


class Life(NamedTuple):
    """An entry for each run. Without hardware, `parts` is empty."""

    paths: list[int]
    periods: list[int]
    parts: list[tuple[Part, ...]]


def count_ages(table: Table, order: Indices, hardware: Sequence[str]) -> Life:
    """Follow the paths and periods that the file states, and count on where it states none."""
    rows = order.tolist()
    owners = {WHOLE_TOOL: [""] * len(rows)}
    owners |= {name: [table.labels[name][i] for i in rows] for name in hardware}
    labels = {name: [texts[i] for i in rows] for name, texts in table.texts.items()}
    counts = {name: _periods(table, name, order) for name in table.counts}
    paths, periods = _owned(table, "path", labels, owners), _owned(table, "period", counts, owners)

    life, path, period = Life([], [], []), 0, 0
    ages: Ages = {}
    seen: dict[tuple[str, str], str] = {}

    def stated(owner: str, run: int, before: int) -> tuple[bool, int]:
        """Whether maintenance came after the owner's run of period `before`, and the period."""
        key, given = (owner, owners[owner][run]), periods[owner][run] if owner in periods else 0
        label = seen.get(key, "")
        seen[key] = (paths[owner][run] if owner in paths else "") or label  # a blank repeats it
        falls = 0 < given < before or (given == before == 1 and owner not in paths)
        maintained = bool(before and (falls or (label and seen[key] != label)))
        return maintained, given or (1 if maintained else before + 1)

    for run in range(len(rows)):
        maintained, period = stated(WHOLE_TOOL, run, period)
        if maintained:
            path += 1
            maintain(ages)
        life.paths.append(path)
        life.periods.append(period)
        if hardware:
            parts = []
            for part in next_on(ages, {name: owners[name][run] for name in hardware}):
                maintained, own = stated(part.name, run, part.period - 1)
                parts.append(part._replace(path=part.path + maintained, period=own))
            life.parts.append(tuple(parts))
            count_run(ages, life.parts[-1])
    return life


def _periods(table: Table, name: str, order: Indices) -> list[int]:
    """A column's periods, with 0 where it states none."""
    given, heading = table.counts[name], table.headings[name]
    if (bad := (given < 0) | (given > LONGEST_PATH) | (np.floor(given) < given)).any():
        first = int(np.argmax(bad))
        raise UsageError(
            f"{table.origins.at(table.rows[first])}, column {heading!r}: "
            f"{given[first]:g} is not a count of runs since maintenance; correct it, or "
            f"{option_hint('columns')} to give {name} another column, or an empty name for none"
        )
    if (given == 0).any():
        table.notes.append(f"{heading!r} counts from 0, so 1 was added to it.")
        given = given + 1
    periods: list[int] = np.nan_to_num(given[order]).astype(int).tolist()
    return periods


def _owned(
    table: Table, kind: str, columns: dict[str, list[Any]], owners: dict[str, list[str]]
) -> dict[str, list[Any]]:
    """The `path` or `period` column of each owner that has one: the tool, or a hardware name.

    A column with the plain name goes to the owner for which it implies the fewest maintenances.
    """
    owned = {o: columns[age_column(o, kind)] for o in owners if age_column(o, kind) in columns}
    if kind in columns and (free := [owner for owner in owners if owner not in owned]):
        breaks = {o: sum(_breaks(columns[kind], owners[o])) for o in free if len(free) > 1}
        owner = min(free, key=lambda owner: breaks.get(owner, 0))
        owned[owner] = columns[kind]
        if owner != WHOLE_TOOL:
            table.notes.append(f"{table.headings[kind]!r} was read as each {owner}'s own {kind}.")
    return owned


def _breaks(values: list[Any], parts: list[str]) -> Iterator[bool]:
    """For each stated value after a part's first: whether a label changed, or a count fell."""
    last: dict[str, Any] = {}
    for value, part in zip(values, parts, strict=True):
        if value and part in last:
            yield value != last[part] if isinstance(value, str) else value <= last[part]
        if value:
            last[part] = value
