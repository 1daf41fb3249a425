"""Options that several commands take."""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated

import typer

from edge_ctrl.errors import UsageError

ConfigFile = Annotated[
    Path, typer.Option("--config", "-c", help="The configuration file.", show_default=False)
]
ToolId = Annotated[str, typer.Option("--tool", help="The tool's id.", show_default=False)]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
Member = Annotated[str, typer.Option(help="Which of the configuration's 'members' this is.")]


def chosen_tool(config: Path, tools: Collection[str], tool: str | None) -> str:
    """The one that --tool names, or else the only one."""
    if tool is None and len(tools) > 1:
        raise UsageError(f"{config} has {len(tools)} tools; choose one with --tool")
    return next(iter(tools)) if tool is None else tool
