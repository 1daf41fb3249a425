"""A replay's summary on the terminal."""

from collections.abc import Mapping
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from edge_ctrl.replay.tables import LEGEND, Table, changes, comparison, details
from edge_ctrl.replay.virtual.tables import parts, sensor_names, sensor_tables
from edge_ctrl.replay.wording import extent


def show(summary: Mapping[str, Any], *, detailed: bool = False) -> None:
    """The answer comes first, and then what it rests on."""
    console, said, answer = Console(highlight=False), summary["conclusions"], summary["answer"]

    def say(*lines: str, style: str = "") -> None:
        if text := "\n".join(lines):
            console.print(Text(text, style), soft_wrap=True)

    def section(title: str, lines: list[str]) -> None:
        if lines := [f"- {line}" for line in lines if line not in said["finding"]]:
            say(f"\n{title}", style="bold")
            say(*lines)

    say(f"Replay of {summary['tool']}: {extent(summary)}\n")
    say(said["headline"], style="bold green" if summary["verdict"]["helps"] else "bold")
    say(said["finding"])
    if answer:
        headings = ["", "as logged", f"with {answer['controller']}", "95% interval"]
        rows = [[c.label, c.before, c.after, c.interval or "-"] for c in changes(summary)]
        console.print("", _grid(Table("", headings, rows)))
        say(f"\nHow sure: {said['confidence']}")
    say(f"\nNext step: {said['next_step']}")
    for part in parts(summary):
        say(f"\n{part.title}", style="bold")
        say(part.text)
        for table in part.tables:
            console.print(Text(f"\n{table.title}".rstrip()), _grid(table))
        say("", *(f"- {note}" for note in part.notes))
    section("Take note", summary["cautions"])
    section("What was assumed", summary["assumptions"])
    section("How the file was read", summary["reading"])
    told = {*summary["cautions"], *summary["reading"]}
    section("Notes", [note for note in summary["notes"] if note not in told])
    section("Sensors", sensor_names(summary) if detailed else [])
    for table in sensor_tables(summary) if detailed else ():
        say(f"\n{table.title}", style="bold")
        console.print(_grid(table))
    if answer:
        for table in comparison(summary), *(details(summary) if detailed else ()):
            say(f"\n{table.title}", style="bold")
            console.print(_grid(table))
        say(LEGEND + " --details has more tables." * (not detailed))


def _grid(table: Table) -> Grid:
    grid = Grid(box=box.SIMPLE_HEAD, show_edge=False)
    for i, heading in enumerate(table.headings):
        grid.add_column(Text(heading), justify="right" if i else "left", overflow="fold")
    for row in table.rows:
        grid.add_row(*map(Text, row))
    return grid
