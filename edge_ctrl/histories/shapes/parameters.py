"""A table with a row for each parameter, as one with a column for each."""

import re
from collections.abc import Iterator
from dataclasses import replace
from statistics import median

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.cells import OTHER_SCALE, Row, clean_text, is_number, parse_number
from edge_ctrl.histories.header import Header, listed, matching, unit_of, without_unit
from edge_ctrl.histories.options import flag_hint
from edge_ctrl.histories.origins import LeftOut, moved
from edge_ctrl.histories.roles import id_columns, place_columns
from edge_ctrl.histories.shapes.gathering import Gathered, gather
from edge_ctrl.histories.shapes.reading import Reading
from edge_ctrl.histories.words import are_stages, fold, is_statistic

_NAME = r"(?:name|id|type|code|desc|description)?"
_SURE = re.compile(
    rf"(?:meas(?:urement)?|test|process)?(?:parameter|param|parm|variable|metric|measurand"
    rf"|characteristic|quantity|merkmal|messgr(?:ö|oe)sse|kenngrösse|参数|パラメータ){_NAME}"
)
_LIKELY = re.compile(
    rf"(?:meas(?:ure|urement)?|test|item|dataitem|tag|signal|property|attribute|key|chart|项目|項目)?{_NAME}"
)
_VALUE = re.compile(
    r"(?:meas(?:ured|urement)?|raw|param(?:eter)?|test|num(?:eric)?)?"
    r"(?:value|val|result|reading|data)|measured|measurement|(?:mess|ist)?wert|valeur|valor|值|測定値|値"
)
_MEAN = re.compile(r"mean|average|avg|mittelwert")
_UNIT = re.compile(r"units?|uom|unitofmeasure|einheit|unité|单位|単位")


def name_columns(header: Header, reading: Reading) -> list[int]:
    """The columns whose headings suggest that they name each row's parameter, the surest first."""
    if (stated := reading.options.parameters) is not None:
        return header.find(stated) if stated else []
    folded = [fold(heading) if heading else "-" for heading in header.headings]
    columns = [c for words in (_SURE, _LIKELY) for c, h in enumerate(folded) if words.fullmatch(h)]
    if not _headed(header, _VALUE) and not _headed(header, _MEAN):
        columns = [c for c in columns if _SURE.fullmatch(folded[c])]
    return [c for c in columns if header.cells(c) and not header.holds_numbers(c)]


def _headed(header: Header, words: re.Pattern[str]) -> list[int]:
    return [c for c, h in enumerate(header.headings) if words.fullmatch(fold(without_unit(h)))]


def spread_parameters(header: Header, reading: Reading, *, alone: bool = True) -> Header:
    """A tidy table comes back as it is. One that is not `alone` need not have the stated column."""
    options = reading.options
    for key, stated in (("parameters", options.parameters), ("values", options.values)):
        if stated and not header.find(stated):
            if not alone:
                return header
            raise UsageError(
                f"{reading.origins.at(header.row)}: history_format.{key} (or --{key}) names "
                f"{stated!r}, which is no column. The headings are {listed(header.headings)}"
            )
    absent = [name for name in reading.names if not header.find(name)]
    for column in _candidates(header, reading, absent, alone):
        found = gather(header, column, reading)
        names = list(found.names.values())
        asked = bool(options.parameters) or _speaks_of(absent, names, header)
        values = _value_columns(header, found, reading)
        # A signal that differs among a run's rows belongs to each parameter, if these are any.
        wanted = header.found(reading.names) - {column}
        own = [c for c in sorted(wanted) if found.varies(c)]
        tidy = own and _is_generic(header, values, reading) and values[0] not in wanted
        if values and (asked or (not tidy and _is_evident(header, found, values[0]))):
            return _spread(header, found, [*dict.fromkeys([*values, *own])], reading)
        if asked and column in name_columns(header, reading):
            raise UsageError(
                f"{reading.origins.at(header.row)}: {header.headings[column]!r} names the "
                f"parameters, but no column plainly holds their values; "
                f"{flag_hint('values', 'COLUMN')}"
            )
    return header


def _candidates(header: Header, reading: Reading, absent: list[str], alone: bool) -> Iterator[int]:
    """Columns that hold a name that no heading has, are headed so, or say before and after."""
    headed = name_columns(header, reading)
    if reading.options.parameters is not None:
        yield from headed
        return
    taken = header.found(reading.names) | {*id_columns(header).values(), *place_columns(header)}
    labels = {c: [*set(header.cells(c))] for c in range(len(header.headings)) if c not in taken}
    holding = [c for c, own in labels.items() if _speaks_of(absent, own, header)]
    staged = [c for c, own in labels.items() if are_stages(own)]
    ids = id_columns(header)
    if (
        header.origin
        and "wafer" in ids
        and ("lot" in ids or not (alone or header.found(reading.inputs)))
    ):
        staged += header.find(header.origin)  # the same wafers may be on each sheet
    for column in dict.fromkeys([*holding, *headed, *staged]):
        if column in labels and len(labels[column]) < len(header.cells(column)):
            yield column


def _speaks_of(names: list[str], labels: list[str], header: Header) -> bool:
    """Whether a name is one of these labels, or a label and then a heading, as "Main Time" is."""
    for name in names:
        if matching(name, labels):
            return True
        for label in labels:
            rest = fold(name).removeprefix(fold(label))
            if rest != fold(name) and header.find(rest):
                return True
    return False


def _value_columns(header: Header, found: Gathered, reading: Reading) -> list[int]:
    """The column of values, if there is one, and then those of statistics or that differ too."""
    keys = {found.column, *id_columns(header).values(), *found.places}
    free = [c for c in range(len(header.headings)) if c not in keys]
    numeric = [c for c in free if header.holds_numbers(c) and not header.holds(c, _is_time_of_day)]
    main = [c for words in (_VALUE, _MEAN) for c in _headed(header, words) if c in free]
    main = [c for c in main if any(map(is_number, header.cells(c)))][:1]
    if reading.options.values:
        main = header.find(reading.options.values)[:1]
    more = [c for c in numeric if found.varies(c) or (main and is_statistic(header.headings[c]))]
    return [*main, *(c for c in more if c not in main)] or (numeric if len(numeric) == 1 else [])


def _is_generic(header: Header, values: list[int], reading: Reading) -> bool:
    """Whether the first of these has a heading such as Value, which says nothing of its own."""
    usual = _headed(header, _VALUE) + _headed(header, _MEAN)
    return bool(values) and (bool(reading.options.values) or values[0] in usual)


def _is_time_of_day(cell: str) -> bool:
    return cell.count(":") > 1


def _is_evident(header: Header, found: Gathered, values: int) -> bool:
    """Whether one run has rows for several of them, or they are plainly different quantities."""
    if len(found.names) < 2:
        return False
    shared = 2 * sum(len({name for name, _ in run}) > 1 for run in found.runs) > len(found.runs)
    sizes: dict[str, list[float]] = {}
    for run in found.runs[:1000] + found.runs[-1000:]:
        for (name, _), lines in run.items():
            if number := parse_number(lines[0][1][values]):
                sizes.setdefault(name, []).append(abs(number.value))
    usual = [median(own) for own in sizes.values()]
    apart = len(usual) > 1 and max(usual) > OTHER_SCALE * min(usual)
    sure = bool(_SURE.fullmatch(fold(header.headings[found.column])))
    if are_stages(found.names.values()) and shared:
        return True
    return (shared and (found.by_id or sure or apart)) or (sure and apart)


def _spread(header: Header, found: Gathered, values: list[int], reading: Reading) -> Header:
    old, unit = header.headings, next(iter(_headed(header, _UNIT)), None)
    kept = [c for c in range(len(old)) if c not in (found.column, unit, *values)]
    headings = [old[c] for c in kept]
    aliases = {at: header.aliases[c] for at, c in enumerate(kept) if c in header.aliases}
    generic = _is_generic(header, values, reading)
    starts: dict[tuple[str, str], int] = {}
    parameters = []
    for key, units in found.units(unit).items():
        for own in units or [""]:
            name, starts[key, own] = found.names[key], len(headings)
            starts.setdefault((key, ""), len(headings))
            suffix = f" ({own})" * bool(own and not unit_of(name))
            for c in values:
                main = generic and c == values[0]
                aliases[len(headings)] = [name, old[c]] if main or not generic else [old[c]]
                headings.append(f"{name}{suffix}" if main else f"{name} {old[c]}{suffix}")
            parameters.append(headings[starts[key, own]])
    width = len(headings)
    shared = {c for name in (*reading.inputs, *reading.labels) for c in matching(name, headings)}
    shared -= set(range(len(kept)))

    def rows(left: LeftOut) -> Iterator[Row]:
        left.update(found.left)
        for run in found.runs:
            wide: dict[tuple[str, int], Row] = {}
            for (key, site), lines in run.items():
                for count, (row, cells) in enumerate(lines):
                    _, own = wide.setdefault((site, count), (row, [""] * width))
                    own[: len(kept)] = [own[at] or cells[c] for at, c in enumerate(kept)]
                    start = starts.get((key, "" if unit is None else clean_text(cells[unit])))
                    for at, c in enumerate(values, starts[key, ""] if start is None else start):
                        own[at] = moved(cells[c], row)
            for c in shared if len(wide) > 1 else ():  # the recipe holds for every site
                stated = next((own[c] for _, own in wide.values() if own[c]), "")
                for _, own in wide.values():
                    own[c] = own[c] or stated
            yield from wide.values()

    note = (
        f"Read a row for each parameter: {old[found.column]!r} names "
        f"{listed(found.names.values(), 12)}, with values in "
        f"{listed(old[c] for c in (values[:1] if generic else values))}. If each row is a run, "
        f"{flag_hint('parameters', '')}."
    )
    origin = header.origin if header.origin != old[found.column] else None
    spread = replace(header, headings=headings, rows=rows, aliases=aliases, parameters=parameters)
    return replace(spread, origin=origin).noting(note).told_apart()
