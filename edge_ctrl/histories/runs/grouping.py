"""Which rows make one run, as its sites do, and the order of the runs."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from edge_ctrl.histories.header import listed
from edge_ctrl.histories.options import ReadOptions, flag_hint
from edge_ctrl.histories.order import Indices, oldest_first, unix_times
from edge_ctrl.histories.origins import sheet_of
from edge_ctrl.histories.record import Table
from edge_ctrl.histories.runs.identity import REGULAR, Identity
from rlpc_core import Signals

LONGEST_PAUSE = 3600
"""Seconds between two sites of one wafer. After longer, the wafer has come round again."""


class Runs(NamedTuple):
    """A table's rows by position, run after run, oldest first."""

    rows: Indices
    starts: Indices
    """Where each run begins among them."""
    keys: Sequence[Hashable] = ()
    """For each row, its ids, recipe and context. Empty if no run can be a copy of another."""


def runs_in_order(table: Table, signals: Signals, options: ReadOptions) -> Runs:
    """Rows with stated ids are grouped. Others are only if they plainly are a wafer's sites."""
    identity, count = table.identity, len(table.rows)
    tall = any(table.numbers[o.name].shape[1] < (o.sites or 1) for o in signals.declared)
    ids = list(zip(*identity.ids.values(), strict=True))
    repeated = identity.by_wafer and len(set(ids)) < count
    groups = None
    if repeated or (identity.sites and (identity.surely_sites or tall) and not identity.by_wafer):
        keys = _keys(table, signals, ids)
        if identity.stated and not identity.sites:
            order = oldest_first(table, options, signals.hardware)
            return _runs(_neighbours(order.tolist(), keys), keys)
        times = unix_times(table, options).tolist()
        if identity.sites:
            groups = _by_site(table, keys, times, sure=tall or identity.stated)
        else:
            groups = _by_repeats(table, keys, ids, times, sure=tall)
    elif identity.blocks:
        _question_blocks(table, signals, options)
    if groups is None:
        return Runs(oldest_first(table, options, signals.hardware), np.arange(count))
    firsts = np.array([group[0] for group in groups], dtype=np.intp)
    order = oldest_first(table.take(firsts), options, signals.hardware)
    return _runs([groups[i] for i in order.tolist()], keys if identity.by_wafer else ())


def _runs(groups: list[list[int]], keys: Sequence[Hashable]) -> Runs:
    rows = np.array([row for group in groups for row in sorted(group)], dtype=np.intp)
    return Runs(rows, np.cumsum([0, *map(len, groups[:-1])]), keys)


def _keys(table: Table, signals: Signals, ids: list[tuple[str, ...]]) -> list[int]:
    """A number that the rows with the same ids, recipe, context and sheet share."""
    recipes = np.column_stack([table.matrix(signals.input_names), *table.counts.values()])
    columns: list[Iterable[Hashable]] = [map(bytes, recipes), map(sheet_of, table.rows)]
    columns += [*table.labels.values(), *(v for k, v in table.texts.items() if k.endswith("path"))]
    if ids:
        alone = table.identity.by_wafer  # a row with no id belongs to no other
        columns.append(own if any(own) or not alone else row for row, own in enumerate(ids))
    numbers: dict[Hashable, int] = {}
    return [numbers.setdefault(key, len(numbers)) for key in zip(*columns, strict=True)]


def _neighbours(
    rows: Iterable[int], keys: Sequence[int], times: Sequence[float] = ()
) -> list[list[int]]:
    groups: list[list[int]] = []
    before = -1
    for row in rows:
        paused = times and abs(times[row] - times[before]) > LONGEST_PAUSE
        if before < 0 or keys[row] != keys[before] or paused:
            groups.append([])
        groups[-1].append(before := row)
    return groups


def _by_site(
    table: Table, keys: list[int], times: list[float], *, sure: bool
) -> list[list[int]] | None:
    """A run's rows may stand apart, as in a table that is sorted by site, if no site is twice."""
    identity, count = table.identity, len(keys)
    sites = list(zip(*identity.sites.values(), strict=True))
    days = [time // 86400 if time == time else 0 for time in times]
    groups = None
    for run in (keys, list(zip(keys, days, strict=True))) if identity.by_wafer else ():
        if groups is None and len(set(zip(run, sites, strict=True))) == count:
            members: dict[Hashable, list[int]] = {}
            for row, key in enumerate(run):
                members.setdefault(key, []).append(row)
            groups = list(members.values())
    if groups is None:
        groups = _neighbours(range(count), keys, () if identity.by_wafer else times)
        if not identity.stated:
            groups = [own for group in groups for own in _rounds(group, sites, identity.by_wafer)]
    several = [group for group in groups if len({sites[row] for row in group}) > 1]
    if not identity.by_wafer:  # the same sites, round after round
        rounds = Counter(tuple(sites[row] for row in group) for group in several)
        several = [group for group in several if rounds[tuple(sites[row] for row in group)] > 1]
    if sure or sum(map(len, several)) >= REGULAR * count or len(groups) == 1 < count:
        return groups
    if several and identity.by_wafer and identity.surely_sites:
        return groups
    _note_doubt(table, groups)
    return None


def _rounds(rows: list[int], sites: Sequence[Hashable], by_wafer: bool) -> list[list[int]]:
    """The next run starts where a site comes up again, unless it is just read twice."""
    rounds: list[list[int]] = [[]]
    seen: set[Hashable] = set()
    for row in rows:
        if sites[row] in seen and not (by_wafer and sites[row] == sites[row - 1]):
            seen = set()
            rounds.append([])
        rounds[-1].append(row)
        seen.add(sites[row])
    return rounds


def _by_repeats(
    table: Table, keys: list[int], ids: list[tuple[str, ...]], times: list[float], *, sure: bool
) -> list[list[int]] | None:
    """With no column of sites, each wafer must have as many rows, one after another."""
    groups = _neighbours(range(len(keys)), keys, times)
    size, usual = Counter(map(len, groups)).most_common(1)[0]
    changes = sum(ids[one[0]] != ids[other[0]] for one, other in pairwise(groups))
    regular = size > 1 and min(usual, changes + 1) >= max(REGULAR * len(groups), 2)
    if sure or (regular and not table.identity.differing):
        return groups
    _note_doubt(table, groups)
    return None


def _question_blocks(table: Table, signals: Signals, options: ReadOptions) -> None:
    """Under unknown headings, a wafer's sites cannot be told from a lot's wafers."""
    blocks = replace(table, identity=Identity(ids=table.identity.blocks))
    ids = list(zip(*blocks.identity.ids.values(), strict=True))
    times = unix_times(table, options).tolist()
    groups = _neighbours(range(len(ids)), _keys(table, signals, ids), times)
    if 1 + sum(one != other for one, other in pairwise(ids)) >= REGULAR * len(groups):
        _note_doubt(blocks, groups)


def _note_doubt(table: Table, groups: list[list[int]]) -> None:
    identity = table.identity
    if again := [table.rows[row] for group in groups for row in group[1:]]:
        same = f"{listed(identity.ids)} and recipe" if identity.ids else "recipe"
        other = identity.differing or next(iter(identity.sites), None)
        flag = flag_hint("ids", *identity.ids or ["COLUMN"])
        table.notes.append(
            f"The {same} of an earlier row stood again in {table.origins.count(again)}"
            f"{f', under another {other!r}' if other else ''}. Each was read as a run; if they are "
            f"a run's sites, {flag}."
        )
