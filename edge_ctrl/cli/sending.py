"""Sending an operator's command through the broker, and waiting for its answer."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from edge_ctrl.errors import Failure, UsageError

if TYPE_CHECKING:
    from edge_ctrl.config import Config

Reason = Annotated[str | None, typer.Option(help="Why. It is journalled with the command.")]
Username = Annotated[str | None, typer.Option(help="Your login at the broker, not the daemon's.")]
PasswordFile = Annotated[Path | None, typer.Option(help="A file that holds its password.")]
CertFile = Annotated[Path | None, typer.Option(help="A PEM file with your certificate and key.")]
Timeout = Annotated[float, typer.Option(min=0, help="Seconds to wait for the answer.")]


class Login(NamedTuple):
    """An operator's identity. Under the daemon's, a broker may end the daemon's session."""

    username: str | None = None
    password_file: Path | None = None
    cert_file: Path | None = None

    def options(self, config: "Config") -> dict[str, Any]:
        """What a client needs to reach and log in to this configuration's broker."""
        from edge_ctrl.config.files import KeyedError, tls_context
        from edge_ctrl.config.located import decode

        mqtt = config.mqtt
        if mqtt.username and self.username in (None, *map(config.username, config.members or [""])):
            raise UsageError(
                f"the broker needs a login, and {mqtt.username!r} is the daemon's; give your own "
                "with --username and --password-file"
            )
        if self.password_file and not self.username:
            raise UsageError("--password-file needs --username; add it")
        if self.cert_file and not mqtt.tls:
            raise UsageError(f"--cert-file needs 'mqtt.tls' in {config.file}; add it there")
        own = {"cert_file": self.cert_file and str(self.cert_file.absolute()), "key_file": None}
        mqtt = mqtt.model_copy(update={"tls": mqtt.tls and mqtt.tls.model_copy(update=own)})
        try:
            tls = tls_context(config.model_copy(update={"mqtt": mqtt}))
        except KeyedError as error:
            keys, text = error.problem
            raise (UsageError(f"--cert-file {text}") if "cert_file" in keys else error) from None
        password = self.password_file and decode(self.password_file.read_bytes()).rstrip("\r\n")
        way = {"transport": mqtt.transport, "websocket_path": mqtt.websocket_path}
        return {"username": self.username, "password": password, "tls": tls, **way}


def send(
    config: "Config", tool: str, login: Login, timeout: float, kind: str, **fields: Any
) -> None:
    """Return once the daemon has obeyed the command of this type."""
    from edge_ctrl.client import Client, NoAnswer
    from edge_ctrl.client.base import request
    from edge_ctrl.client.session import host_problem
    from edge_ctrl.messages.incoming import MAX_PAYLOAD

    mqtt, fields = config.mqtt, {"by": login.username, **fields}
    if (size := len(request("command", None, type=kind, **fields).payload)) > MAX_PAYLOAD:
        raise Failure(f"the command has {size:,} bytes, and the daemon takes {MAX_PAYLOAD:,}")
    if problem := host_problem(mqtt.host):
        raise UsageError(config.blame(("mqtt", "host"), problem))
    options = login.options(config)
    with Client(tool, mqtt.host, mqtt.port, prefix=mqtt.prefix, timeout=timeout, **options) as line:
        try:
            line.command(kind, **fields)
        except NoAnswer as silence:
            raise Failure(f"{silence}. If the broker has it, it is still obeyed later") from None
