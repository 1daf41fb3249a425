"""`edge-ctrl sparkplug-metrics`"""

from pathlib import Path
from typing import Annotated

import typer

from edge_ctrl.cli.terminal import plain
from edge_ctrl.errors import UsageError


def command(
    node: Annotated[
        str | None, typer.Argument(help="GROUP/NODE to ask for a rebirth. Without it, only listen.")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option("--config", "-c", help="A file whose `mqtt` has the broker and the login."),
    ] = None,
    host: Annotated[str | None, typer.Option(help="The broker; 127.0.0.1 by default.")] = None,
    port: Annotated[int | None, typer.Option(help="1883 by default.", min=1, max=65535)] = None,
    wait: Annotated[float, typer.Option(help="Seconds to listen.", min=0, max=86_400)] = 3,
) -> None:
    """List the metrics that Sparkplug nodes and their devices announce."""
    import asyncio

    from edge_ctrl.bridges.config import load_broker
    from edge_ctrl.bridges.protocols import named
    from edge_ctrl.bridges.sparkplug.topics import NodeId
    from edge_ctrl.bridges.wary import WaryLine
    from edge_ctrl.client.session import host_problem
    from edge_ctrl.config.site import MqttConfig
    from edge_ctrl.messages.topics import level_problem

    survey = named("edge_ctrl.bridges.sparkplug.survey:survey", "sparkplug", "This command")
    ids = node.split("/") if node is not None else None
    if ids and (len(ids) != 2 or any(map(level_problem, ids))):
        raise UsageError(f"name the node as GROUP/NODE, without + or #, not {node!r}")
    if host is not None and (problem := host_problem(host)):
        raise UsageError(f"--host {problem}")
    mqtt, login = load_broker(config) if config else (MqttConfig(), {})
    line = WaryLine(host or mqtt.host, port or mqtt.port, **login)
    for row in asyncio.run(survey(line, NodeId(*ids) if ids else None, wait)):
        print(plain(row))
