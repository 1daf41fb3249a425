"""`edge-sim demo`"""

from typing import Annotated

import typer

from sim_broker.child import LOOPBACK


def command(
    application: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Play one application: cmp-time, cmp-zones, litho, etch-cluster or furnace.",
        ),
    ] = None,
    runs: Annotated[
        int | None, typer.Option(min=1, help="End after this many runs a tool; else at Ctrl-C.")
    ] = None,
    pace: Annotated[
        float | None,
        typer.Option(min=0, max=3600, help="Seconds between runs; by default, easy to watch."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Fixes every random draw.")] = 0,
    host: Annotated[str | None, typer.Option(help="Use this broker, and start none.")] = None,
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="That broker's port; 1883 by default.")
    ] = None,
    http_host: Annotated[str, typer.Option(help="Where the dashboard listens.")] = LOOPBACK,
    http_port: Annotated[int, typer.Option(min=0, max=65535, help="0 is any free port.")] = 0,
) -> None:
    """Run a broker, the daemon and six simulated tools or an application, and show the results."""
    from rich.console import Console

    from sim_broker.demo.application import ApplicationShow, ApplicationTool
    from sim_broker.demo.show import Endpoint, Show
    from sim_broker.demo.tools import TOOLS, DemoTool

    console = Console()
    if pace is None:
        pace = 0.3 if runs is None else min(0.15, 10 / runs) if console.is_terminal else 0.0
    if application is None:
        show = Show([DemoTool(tool, seed + i, runs, pace) for i, tool in enumerate(TOOLS)], console)
    else:
        show = ApplicationShow(ApplicationTool(application, seed, runs, pace), console)
    broker = Endpoint(host or LOOPBACK, port or 1883) if host or port else None
    show.run(broker, Endpoint(http_host, http_port))
