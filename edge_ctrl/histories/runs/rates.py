"""A log with no recipe column: inputs that never moved, and outputs that were logged as rates."""

import numpy as np

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.options import ReadOptions
from edge_ctrl.histories.record import Table
from rlpc_core import Output, Signals
from rlpc_core.errors import suggest


def fill_recipe(table: Table, signals: Signals, options: ReadOptions) -> None:
    """Give each `fixed` input its value, and turn each of the `rates` into a reading."""
    for name, value in (options.fixed or {}).items():
        if not np.isfinite(value):
            raise UsageError(f"history_format.fixed: {name!r} must be a finite number")
        table.numbers[name], table.headings[name] = np.full((len(table.rows), 1), value), name
        table.notes.append(f"{name!r} is taken as {value:g} in every run (history_format.fixed).")
    outputs = {output.name: output for output in signals.declared}
    for name in dict.fromkeys(options.rates or ()):
        if name not in outputs:
            hint = suggest(name, outputs)
            raise UsageError(f"history_format.rates names {name!r}, which is no output; {hint}")
        _rate_to_reading(table, outputs[name], signals)


def _rate_to_reading(table: Table, output: Output, signals: Signals) -> None:
    name, rate = output.name, output.rate
    if rate is None and len(signals.inputs) > 1:
        raise UsageError(
            f"history_format.rates names {name!r}, but not which input is its time; give that "
            "output a key such as rate: {time: INPUT}"
        )
    time = rate.time if rate else signals.input_names[0]
    reading = table.numbers[name] * table.numbers[time]
    if rate and rate.base:
        reading = table.numbers[rate.base] + (-reading if rate.removes_from else reading)
    table.numbers[name] = reading
    amount, slash, per = table.units.pop(name, "").rpartition("/")
    if slash:
        table.units[name] = amount
        table.units.setdefault(time, per)
    table.notes.append(f"{table.headings[name]!r} is a rate, so it was multiplied by {time!r}.")
