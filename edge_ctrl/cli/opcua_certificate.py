"""`edge-ctrl opcua-certificate`"""

import json
import re
import socket
from pathlib import Path
from typing import Annotated

import typer

from edge_ctrl.errors import UsageError


def command(
    name: Annotated[str, typer.Argument(help="It writes NAME.der and NAME.key.")] = "edge-ctrl",
    host: Annotated[
        str | None, typer.Option(help="The machine that the bridge runs on; this one by default.")
    ] = None,
    days: Annotated[int, typer.Option(help="How long it is valid.", min=1, max=36_500)] = 1825,
) -> None:
    """Make a certificate and a key, by which an OPC UA server knows the bridge."""
    from edge_ctrl.bridges.protocols import named

    module = "edge_ctrl.bridges.opcua.certificates"
    make = named(f"{module}:make", "opcua", "OPC UA")
    fingerprints = named(f"{module}:fingerprints")
    if not re.fullmatch(r"[A-Za-z0-9_.:-]{1,253}", host := host or socket.gethostname()):
        raise UsageError(f"{host!r} is no host's name or address; give one in ASCII with --host")
    cert_file, key_file = Path(f"{name}.der"), Path(f"{name}.key")
    long, short = fingerprints(make(cert_file, key_file, host, days))
    files = f"cert_file: {json.dumps(str(cert_file))}, key_file: {json.dumps(str(key_file))}"
    print(f"Wrote {cert_file}, with the thumbprint {short} and the SHA-256 {long}.")
    print(f"Put it on the server's trust list, and keep {key_file} secret. In the bridge's file:")
    print(f"    security: {{{files}}}")
    print("Then edge-ctrl opcua-nodes --config FILE shows the server_fingerprint to add.")
