"""Virtual metrology's part of a summary, as tables for the terminal and the report alike."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from edge_ctrl.replay.tables import Table
from edge_ctrl.replay.virtual.measuring import CHOSEN, WITH, WITHOUT
from edge_ctrl.replay.virtual.sentences import one_in
from edge_ctrl.replay.wording import short, titled, with_interval

_HEADINGS = {WITHOUT: "no sensors", WITH: "sensors", CHOSEN: "sampling"}


class Part(NamedTuple):
    """A question, its answer, and what that rests on."""

    key: str
    title: str
    text: str
    tables: list[Table]
    notes: list[str]


def parts(summary: Mapping[str, Any]) -> Iterator[Part]:
    if own := summary["prediction"]:
        title = "How well do the sensors predict?"
        yield Part("prediction", title, own["text"], [_predictions(summary)], own["notes"])
    if own := summary["measuring"]:
        tables = [_fewer(own, key) for key in ("prediction", "control")]
        tables = [table for table in tables if len(table.headings) > 1]
        yield Part(
            "measuring", "How much less could we measure?", own["text"], tables, own["notes"]
        )


def _predictions(summary: Mapping[str, Any]) -> Table:
    rows = [
        [
            titled(summary, name),
            with_interval(own["without_sensors"], "mse"),
            with_interval(own, "mse"),
            "-" if own["coverage"] is None else f"{own['coverage']:.1%}",
        ]
        for name, own in summary["prediction"]["outputs"].items()
    ]
    return Table("", ["", "MSE, no sensors", "MSE, sensors", "95% coverage"], rows)


def _fewer(table: Mapping[str, Any], key: str) -> Table:
    rows, headings = table["rows"], dict(_HEADINGS)
    if WITH in table["enough"]:
        headings[CHOSEN] = "sensors and sampling"
    else:
        headings[WITHOUT] = "at even intervals"
    ways = [way for way in headings if any(row[key][way] is not None for row in rows)]

    def cell(row: Mapping[str, Any], way: str) -> str:
        held = key == "control" and row["held"][way]
        return "-" if row[key][way] is None else short(row[key][way]) + " held" * bool(held)

    cells = [
        [one_in(row["one_in"]) + " *" * row["configured"], *(cell(row, way) for way in ways)]
        for row in rows
    ]
    return Table(f"MSE of {key}", ["measured", *map(headings.__getitem__, ways)], cells)


def sensor_tables(summary: Mapping[str, Any]) -> Iterator[Table]:
    """For each output, the sensors that moved its predictions most."""
    for name, own in summary["prediction"]["outputs"].items() if summary["prediction"] else ():
        if rows := [[sensor, short(move)] for sensor, move in own["mattered"].items()]:
            title = f"The sensors that mattered for {titled(summary, name)}"
            yield Table(title, ["", "mean move of the prediction"], rows)


def sensor_names(summary: Mapping[str, Any]) -> list[str]:
    """Every column that was taken as a sensor, and every one that was not."""
    if not (own := summary["prediction"]):
        return []
    refused = [f"{name!r} ({why})" for name, why in own["not_sensors"].items()]
    taken = f"Taken: {', '.join(map(repr, own['sensors']))}."
    return [taken, *[f"Not taken: {', '.join(refused)}."] * bool(refused)]
