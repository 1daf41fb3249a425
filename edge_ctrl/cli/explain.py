import json
from typing import Annotated, Any

import typer

from edge_ctrl.cli.options import AsJson, ConfigFile, ToolId
from edge_ctrl.cli.terminal import plain


def command(
    config: ConfigFile,
    tool: ToolId,
    seq: Annotated[
        int | None, typer.Option(help="The action's seq.", show_default="the newest")
    ] = None,
    run: Annotated[
        str | None, typer.Option(help="A run_id: explain that run's recipe, and its prediction.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Say why a recipe was chosen, from what was known at the time."""
    from edge_ctrl.config import load_config
    from edge_ctrl.errors import UsageError
    from edge_ctrl.reports.explanation import explain
    from edge_ctrl.store.location import Location

    if seq is not None and run is not None:
        raise UsageError("--seq and --run each name a recipe; give only one of them")
    checked = load_config(config)
    checked.tool(tool)
    with Location.of(checked, checked.member_of(tool)).reading() as store:
        if store:
            store.database.begin_snapshot()
        explanation = explain(store, tool, seq=seq, run_id=run)
    if as_json:
        print(json.dumps(explanation, indent=2))
    else:
        _show(explanation)


def _show(facts: dict[str, Any]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    from edge_ctrl.reports.explanation.tables import tables

    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 1000  # a file or a pipe has no edge at which to fold names
    console.print(plain(f"{facts['tool']} ({facts['controller']}), {facts['time']}"), style="bold")
    for paragraph in [*facts["story"], " ".join(facts["notes"])]:
        if paragraph:
            console.print("\n" + plain(paragraph), soft_wrap=not console.is_terminal)
    for table in tables(facts).values():
        columns = (Column(plain(name), overflow="fold") for name in table["columns"])
        shown = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True)
        for row in table["rows"]:
            shown.add_row(*map(plain, row))
        console.print("\n" + table["title"], style="bold")
        console.print(shown)
