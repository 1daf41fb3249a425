"""`edge-ctrl bridge`"""

from pathlib import Path
from typing import Annotated

import typer

File = Annotated[Path, typer.Option("--config", "-c", help="The bridge's own YAML file.")]
Check = Annotated[bool, typer.Option("--check", help="Only look for mistakes in it.")]


def command(config: File, check: Check = False) -> None:
    """Bridge equipment that has a protocol of its own to the broker."""
    import asyncio

    from edge_ctrl.bridges.config import load_bridge
    from edge_ctrl.bridges.protocols import PROTOCOLS
    from edge_ctrl.bridges.service import run_bridge
    from edge_ctrl.daemon.logs import set_up_logs

    bridge, login = load_bridge(config)
    if check:
        print(f"{config} has no mistakes")
        return
    for tool in bridge.tools.values():
        PROTOCOLS[tool.protocol].driver_class()  # a missing extra is told before anything starts
    set_up_logs(verbose=False)
    asyncio.run(run_bridge(bridge, login))
