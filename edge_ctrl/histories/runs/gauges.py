"""Which gauge measured each output of each row."""

from edge_ctrl.histories.options import gauge_column, option_hint
from edge_ctrl.histories.record import Table, lookalikes
from rlpc_core import Signals


def gauges_by_output(table: Table, signals: Signals) -> dict[str, list[str]]:
    """An output's own column counts first, then `gauge`. Empty without a `reference_gauge`."""
    if (reference := signals.reference_gauge) is None:
        return {}
    blank = [""] * len(table.rows)
    common, gauges = table.texts.get("gauge") or table.labels.get("gauge") or blank, {}
    for name in signals.positions:
        pairs = zip(table.texts.get(gauge_column(name), blank), common, strict=True)
        gauges[name] = [own or usual or reference for own, usual in pairs]
    named = [*dict.fromkeys(gauge for own in gauges.values() for gauge in own)]
    heading = next((table.headings[n] for n in table.headings if n.endswith("gauge")), None)
    if heading is None:
        table.notes.append(
            f"There is no column 'gauge', so every reading counts as one of {reference!r}; "
            f"if another column names the gauge, {option_hint('columns')}."
        )
    elif reference not in named:
        table.notes.append(
            f"{heading!r} never names the reference gauge {reference!r}, so the runs cannot tell "
            "how the others differ from it."
        )
    table.notes += lookalikes(heading or "", named, "gauges")
    return gauges
