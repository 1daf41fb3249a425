"""Takes the cells of a tidy table into numbers and texts."""

import sys
from collections.abc import Mapping

import numpy as np

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.cells import clean_text, parse_number
from edge_ctrl.histories.columns import Columns
from edge_ctrl.histories.header import Header, listed
from edge_ctrl.histories.options import ReadOptions
from edge_ctrl.histories.record import Table
from edge_ctrl.histories.roles import clock_column, named_column, time_column
from edge_ctrl.histories.runs.identity import find_identity
from edge_ctrl.histories.sensors import choice
from edge_ctrl.histories.sensors.column import SensorColumn
from edge_ctrl.histories.times import TimeColumn
from edge_ctrl.histories.values.bad_cells import settle_bad_cells
from edge_ctrl.histories.values.lists import ListColumn
from edge_ctrl.histories.values.numbers import NumberColumn
from edge_ctrl.histories.words import is_unit, unit_key
from rlpc_core import Signals
from rlpc_core.signals import Array

_COUNTER_HEADINGS = ("run", "run_no", "run_number", "run_order", "seq", "sequence")


class Readers:
    """Takes each column in use into its place in the table, a batch of rows at a time."""

    def __init__(
        self,
        table: Table,
        header: Header,
        found: Columns,
        signals: Signals,
        options: ReadOptions,
        others: bool,
    ) -> None:
        self._table, self._header, self._found, self._options = table, header, found, options
        self._sites = {output.name: output.sites for output in signals.declared}
        self._numbers: dict[int, NumberColumn | ListColumn] = {}
        self._texts: dict[int, list[str]] = {}
        numeric, columns, origins = found.numeric, found.others, table.origins
        table.headings = {name: header.headings[c] for name, c in columns.items()}
        for name, spread in numeric.items():
            table.headings[name] = header.headings[spread[0]] if len(spread) == 1 else name
            for c in spread:
                if name in self._sites and len(spread) == 1:
                    self._numbers[c] = ListColumn(
                        origins, header.headings[c], options, self._sites[name]
                    )
                else:
                    self._numbers[c] = NumberColumn(origins, header.headings[c], options)
        of_signals = {*self._numbers, *(columns[name] for name in signals.context)}
        for name, c in columns.items():
            if name in signals.context:
                table.labels[name] = self._text(c)
            elif name.endswith("period"):
                self._numbers[c] = NumberColumn(origins, header.headings[c], ReadOptions())
            elif name not in ("time", "site"):
                table.texts[name] = self._text(c)
        used = {*self._numbers, *columns.values()}
        self._free = [c for c in range(len(header.headings)) if c not in used]
        self._find_order(columns.get("time"))
        table.identity = find_identity(origins, header, columns, used, options, self._text)
        for c, heading in enumerate(header.headings):
            if others and heading and c not in of_signals:
                table.others[heading] = self._text(c)
        self._automatic = signals.sensors == "auto"
        self._sensors = {
            name: (c, SensorColumn(origins, header.headings[c], options))
            for name, c in self._find_sensors(signals).items()
        }

    def _find_sensors(self, signals: Signals) -> dict[str, int]:
        table, header = self._table, self._header
        results = [c for name in signals.positions for c in self._found.numeric[name]]
        if signals.sensors != "auto":
            where = table.origins.at(header.row)
            return choice.named_sensors(where, header, signals.sensors, self._options, results)
        roles = {c: choice.A_TIME for c in (self._time, self._clock) if c is not None}
        if self._time is not None and not header.holds_dates(self._time):
            del roles[self._time]  # it may be a duration, so its numbers must tell
        ids = {*table.identity.ids, *(table.identity.sites if table.identity.surely_sites else ())}
        roles |= {c: choice.AN_ID for c, heading in enumerate(header.headings) if heading in ids}
        outputs = {*signals.positions, *(header.headings[c] for c in results)}
        found, table.not_sensors = choice.likely_sensors(header, self._free, outputs, roles)
        return found

    def _text(self, column: int) -> list[str]:
        return self._texts.setdefault(column, [])

    def _find_order(self, time: int | None) -> None:
        """What was joined to the recipes tells when a run was measured, not when it ran."""
        header, table = self._header, self._table
        free = [c for c in self._free if c not in header.joined]
        if (counter := named_column(header, _COUNTER_HEADINGS, free)) is not None:
            table.counter = self._text(counter)
        if "time" not in (self._options.columns or {}):
            time = time_column(header, free)
        self._time, self._clock = time, None
        if time is not None:
            table.time = TimeColumn(header.headings[time], dated=header.holds_dates(time))
            self._clock = clock_column(header, time, free)

    def extend(self, rows: list[int], batch: list[list[str]]) -> None:
        self._table.rows += rows
        for column, reader in self._numbers.items():
            reader.extend(rows, [cells[column] for cells in batch])
        for column, sensor in self._sensors.values():
            sensor.extend(rows, [cells[column] for cells in batch])
        for column, values in self._texts.items():
            own = [cells[column] for cells in batch]
            clean = {cell: sys.intern(str(clean_text(cell))) for cell in set(own)}
            values += [clean[cell] for cell in own]
        if self._table.time and self._time is not None:
            hours = None if self._clock is None else [cells[self._clock] for cells in batch]
            self._table.time.extend([cells[self._time] for cells in batch], hours)

    def finish(self, usual: Mapping[str, float]) -> None:
        table, header = self._table, self._header
        readers = {
            c: r.numbers if isinstance(r, ListColumn) else r for c, r in self._numbers.items()
        }
        marks = {joined: self._marks(readers, joined=joined) for joined in (False, True)}

        def values(c: int, size: float | None) -> Array:
            delimiter = header.joined.get(c, header.delimiter)
            return readers[c].finish(marks[c in header.joined], delimiter, size)

        table.notes += [*header.notes, *self._found.notes]
        for name, spread in self._found.numeric.items():
            read, first = [values(c, usual.get(name)) for c in spread], self._numbers[spread[0]]
            numbers = (
                first.by_row(read[0], table.rows)
                if isinstance(first, ListColumn)
                else np.array(read).T
            )
            units = {readers[c].units.unit for c in spread} - {""}
            if len(spread) > 1 and not self._sites.get(name):
                numbers = self._mean(name, numbers, units)
            table.numbers[name] = numbers
            table.units |= {name: units.pop()} if len(units) == 1 else {}
        for name, c in self._found.others.items():
            if c in readers:
                table.counts[name] = values(c, None)
        table.notes += [note for reader in readers.values() for note in reader.notes]
        bad = [cell for reader in readers.values() for cell in reader.bad]
        table.notes += settle_bad_cells(bad, table.origins, self._options)
        self._finish_sensors(marks)

    def _finish_sensors(self, marks: Mapping[bool, set[str]]) -> None:
        """A cell that cannot be read is a gap in a trace, and costs no run."""
        table, header, bad = self._table, self._header, []
        for name, (c, sensor) in self._sensors.items():
            delimiter, reader = header.joined.get(c, header.delimiter), sensor.numbers
            values = sensor.by_row(reader.finish(marks[c in header.joined], delimiter, None))
            if self._automatic and len(reader.bad) > np.count_nonzero(~np.isnan(values[:, 0])):
                table.not_sensors[name] = choice.NO_NUMBERS
            else:
                table.sensors[name] = values
                bad += reader.bad
        if bad:
            table.notes.append(
                f"Took as gaps the sensors' cells with no number, such as {bad[0].text[:30]!r} "
                f"under {bad[0].heading!r}, in {table.origins.count([*{b.row for b in bad}])}."
            )

    def _mean(self, name: str, sites: Array, units: set[str]) -> Array:
        table, known = self._table, (~np.isnan(sites)).sum(axis=1, keepdims=True)
        table.sites[name] = sites.shape[1]
        if len({unit_key(unit) for unit in units if is_unit(unit)}) > 1:
            raise UsageError(
                f"{table.origins.at(self._header.row)}: the columns of {name!r} are in "
                f"{listed(sorted(units))}, so they are not its sites; name a single column, or a "
                "pattern that fits the sites alone"
            )
        if some := np.compress(
            (known[:, 0] > 0) & (known[:, 0] < sites.shape[1]), table.rows
        ).tolist():
            table.notes.append(f"{name!r} lacks some of its sites in {table.origins.count(some)}.")
        return np.asarray(np.nansum(sites, axis=1, keepdims=True) / np.where(known, known, np.nan))

    def _marks(self, readers: Mapping[int, NumberColumn], *, joined: bool) -> set[str]:
        """The decimal marks that a file plainly uses: in the columns in use, or else in others."""
        header = self._header
        own = [c for c in (*readers, *self._free) if (c in header.joined) == joined]
        if marks := {mark for c in own if c in readers for mark in readers[c].marks}:
            return marks
        numbers = (parse_number(cell) for c in own if c not in readers for cell in header.cells(c))
        return {n.mark for n in numbers if n and n.mark and not n.doubtful and not n.unit}
