import signal
import sys
from typing import Annotated

import typer

from edge_ctrl.cli.options import ConfigFile, Member


def command(
    config: ConfigFile,
    member: Member = "",
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Log every message.")] = False,
    take_over: Annotated[
        bool, typer.Option("--take-over", help="Start even if this client id seems to be online.")
    ] = False,
    start_afresh: Annotated[
        bool,
        typer.Option(
            "--start-afresh",
            help="Take the tools whose actions on the broker are not from this store, and replace "
            "those. With an empty store, each starts again at 'initial'. Give it once only.",
        ),
    ] = False,
) -> None:
    """Control the configured tools. SIGHUP reloads; SIGTERM and SIGINT stop."""
    # Until the event loop takes the signals over, a stop is immediate and a reload waits.
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit(0))

    import asyncio

    from edge_ctrl.config import load_config
    from edge_ctrl.daemon.logs import set_up_logs
    from edge_ctrl.daemon.service import Service

    set_up_logs(verbose=verbose)
    site = load_config(config)
    asyncio.run(
        Service(site, member, take_over=take_over, verbose=verbose, afresh=start_afresh).run()
    )
