"""`edge-ctrl opcua-nodes`"""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from edge_ctrl.cli.options import AsJson
from edge_ctrl.cli.terminal import plain
from edge_ctrl.errors import Failure, UsageError

_COLUMNS = ("id", "path", "type", "access", "value")
_WIDEST = 80


def command(
    url: Annotated[str | None, typer.Argument(help="Such as opc.tcp://plc-1:4840.")] = None,
    config: Annotated[
        Path | None,
        typer.Option("--config", "-c", help="Or a bridge's file, for its url, security and login."),
    ] = None,
    tool: Annotated[str | None, typer.Option(help="The tool in that file.")] = None,
    under: Annotated[str, typer.Option(help="The node to start at; Objects by default.")] = "i=85",
    limit: Annotated[int, typer.Option(help="The most nodes to list.", min=1, max=100_000)] = 1000,
    as_json: AsJson = False,
) -> None:
    """List an OPC UA server's nodes, to help write a bridge's file. It only reads."""
    import asyncio

    from edge_ctrl.bridges.opcua.config import Server, endpoint, load_server
    from edge_ctrl.bridges.opcua.ids import parse
    from edge_ctrl.bridges.protocols import named

    if (url is None) == (config is None):
        raise UsageError("give either the server's address, or --config with a bridge's file")
    for what, check, text in (("the address", endpoint, url), ("--under", parse, under)):
        try:
            if text is not None:
                check(text)
        except ValueError as error:
            raise UsageError(f"{what} {error}") from None
    server, locate = load_server(config, tool) if config else (Server(url=url or ""), Path)
    list_nodes = named("edge_ctrl.bridges.opcua.browsing:list_nodes", "opcua", "OPC UA")
    try:
        listing = asyncio.run(list_nodes(server, locate, under, limit))
    except Failure as failure:  # it may quote the server
        hint = "" if config or "security" not in str(failure) else ", in a file given by --config"
        raise type(failure)(plain(str(failure)) + hint) from None
    if as_json:
        print(json.dumps(listing._asdict(), indent=2))
        return
    rows = [list(_COLUMNS), *map(_row, listing.nodes)]
    widths = [min(_WIDEST, max(map(len, column))) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    if listing.truncated:
        print(f"There are more than {limit}; use --under ID, or raise --limit.", file=sys.stderr)


def _row(node: dict[str, Any]) -> list[str]:
    value = "" if node["value"] is None else json.dumps(node["value"], ensure_ascii=False)
    if node["status"] not in (None, "Good"):
        value = f"{value} ({node['status']})".lstrip()
    return [plain(text or "") for text in (*(node[key] for key in _COLUMNS[:-1]), value)]
