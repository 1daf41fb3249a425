from pathlib import Path
from typing import Annotated

import typer

from edge_ctrl.cli.options import ConfigFile, Member


def command(
    config: ConfigFile,
    file: Annotated[Path, typer.Argument(help="What 'edge-ctrl backup' wrote.")],
    member: Member = "",
    check: Annotated[bool, typer.Option("--check", help="Only check the file.")] = False,
) -> None:
    """Make a backup the store, and set the old store aside. Stop the daemon first."""
    from rich.console import Console

    from edge_ctrl.config import load_config
    from edge_ctrl.errors import UsageError
    from edge_ctrl.store.backup import inspect, restore
    from edge_ctrl.store.location import Location

    site = load_config(config)
    tools = site.tools_of(member)
    with Console(stderr=True).status("checking and copying"):
        contents = inspect(file)
        if tools and not tools.keys() & contents.tools:
            whose = f"the member {member}" if member else str(config)
            raise UsageError(f"{file} has none of the tools of {whose}; check which backup it is")
        kept = None if check else restore(Location.of(site, member), file)
    if check:
        print(f"{file} is sound ({contents}).")
        return
    print(f"Restored {file} ({contents}).")
    if kept:
        print(f"The store that was there is kept in {kept}.")
    print(
        "What came since is unknown. Once the daemon runs, it holds each tool that has had newer "
        "actions at the broker's recipe, until you send that tool 'resume'."
    )
