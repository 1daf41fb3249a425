"""Which sheets of a workbook hold the runs."""

from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.files.sheets import Sheet
from edge_ctrl.histories.header import Header, Outline, listed, matching
from edge_ctrl.histories.options import flag_hint
from edge_ctrl.histories.shapes.reading import Reading
from edge_ctrl.histories.shapes.stacking import families, stack
from edge_ctrl.histories.sites import site_group
from edge_ctrl.histories.words import is_statistic
from rlpc_core.errors import suggest

SUMMARY_SHARE = 1 / 3
"""A table with fewer rows than this share of another's is taken for its summary."""


def choose_sheets(
    path: Path, sheets: Sequence[Sheet], tables: list[Header], reading: Reading
) -> list[Header]:
    """The sheets that are alike as one table, and more tables if names are lacking in that."""
    if not sheets[0].title:
        return tables
    titled = {reading.origins.source(table.row)[1]: table for table in tables}
    named = _named(path, sheets, reading)
    groups: list[list[Header]] = []
    for rank in ((False, False), (False, True), (True, False), (True, True)):
        own = [s.title for s in named if (s.hidden, is_statistic(s.title)) == rank]
        groups += families([titled[t] for t in own if t in titled and titled[t].sample], reading)
    if not groups:
        groups = [[titled[sheet.title]] for sheet in named if sheet.title in titled]
    if not groups:
        raise UsageError(f"{path}: there is no table in sheet {named[0].title!r}; name another")
    chosen = [_best(groups, reading.names)]
    while rest := [family for family in groups if all(family is not own for own in chosen)]:
        names = lacking([family[0] for family in chosen], reading)
        if not any(_has(family[0], name) for family in rest for name in names):
            break
        chosen.append(_best(rest, names))
    read = [reading.origins.source(table.row)[1] for family in chosen for table in family]
    stacked = [stack(family, "Sheet", reading) for family in chosen]
    if len(sheets) > 1:
        outlines = [
            Outline(s.title, _headings(titled.get(s.title)), s.title in read) for s in sheets
        ]
        stacked[0] = replace(stacked[0], sheets=outlines).noting(*_notes(outlines))
    return stacked


def _headings(table: Header | None) -> list[str]:
    return [heading for heading in table.headings if heading] if table and table.sample else []


def _named(path: Path, sheets: Sequence[Sheet], reading: Reading) -> Sequence[Sheet]:
    """The sheets that the `sheet` option leaves. A joined file need not have such a sheet."""
    if (name := reading.options.sheet) is None:
        return sheets
    pattern = name.casefold().replace("[", "[[]")
    named = [sheet for sheet in sheets if fnmatchcase(sheet.title.casefold(), pattern)]
    if not named and path == reading.origins.path:
        hint = suggest(name, [sheet.title for sheet in sheets])
        raise UsageError(f"{path}: there is no sheet {name!r}; {hint}")
    return named or sheets


def _best(groups: list[list[Header]], names: Sequence[str]) -> list[Header]:
    """Of those with the most names, the first that is not just a summary of another."""
    scores = [(sum(_has(own[0], name) for name in names), _has_numbers(own[0])) for own in groups]
    rivals = [own for own, score in zip(groups, scores, strict=True) if score == max(scores)]
    sizes = [sum(len(table.sample) for table in own) for own in rivals]
    return next(o for o, n in zip(rivals, sizes, strict=True) if n >= SUMMARY_SHARE * max(sizes))


def _has_numbers(table: Header) -> bool:
    return any(map(table.holds_numbers, range(len(table.headings))))


def lacking(tables: Sequence[Header], reading: Reading) -> list[str]:
    """The names that none of these tables has."""
    names = [name for name in reading.names if name.casefold() != "sheet"]
    return [name for name in names if not any(_has(table, name) for table in tables)]


def _has(table: Header, name: str) -> bool:
    """As a heading, as those of sites, or as the parameter of several rows."""
    if table.find(name) or site_group(table, name):
        return True
    return any(len(matching(name, table.cells(c))) > 1 for c in range(len(table.headings)))


def _notes(outlines: list[Outline]) -> list[str]:
    read = [sheet.title for sheet in outlines if sheet.read]
    rest = [sheet for sheet in outlines if not sheet.read]
    other = next((sheet.title for sheet in rest if sheet.headings), None)
    titles = listed((sheet.title for sheet in rest), 12)
    unread = f"Did not read the {'sheets' if rest[1:] else 'sheet'} {titles}"
    if len(read) > 1:
        return [f"{unread}. " * bool(rest) + f"For one sheet alone, {flag_hint('sheet', read[0])}."]
    hint = f"; for another, {flag_hint('sheet', other)}" if other else ""
    return [f"Read sheet {read[0]!r} of {len(outlines)}. {unread}{hint}."]
