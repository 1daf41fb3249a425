"""The keys of a tool that has an OPC UA server."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field

from edge_ctrl.bridges.assembly.config import Tag, TagTool
from edge_ctrl.bridges.opcua.ids import parse
from edge_ctrl.bridges.sections import Locate
from edge_ctrl.client.session import host_problem
from edge_ctrl.config.files import KeyedError, secret
from edge_ctrl.config.located import Document, Problem, validate
from edge_ctrl.config.section import Count, Number, Section
from edge_ctrl.errors import UsageError
from rlpc_core.errors import suggest

PORT = 4840
POLICIES = ("Aes256_Sha256_RsaPss", "Aes128_Sha256_RsaOaep", "Basic256Sha256")
"""Those that `auto` chooses from, best first. The standard has deprecated the others."""
_TRUST = ("server_fingerprint", "server_cert_file", "ca_file")


def endpoint(text: str) -> str:
    """The address with its port. It is never quoted in an error, since it may hold a password."""
    if "@" in text:
        raise ValueError("must hold no login; use username, and password_file or password_env")
    try:
        url = urlsplit(text.strip())
        if url.scheme != "opc.tcp" or not url.hostname or host_problem(url.hostname):
            raise ValueError
        return url._replace(netloc=url.netloc if url.port else f"{url.netloc}:{PORT}").geturl()
    except ValueError:
        raise ValueError(f"must be an address such as opc.tcp://plc-1:{PORT}") from None


def _fingerprint(text: str) -> str:
    digits = re.sub(r"[\s:]", "", text).lower()
    if not re.fullmatch("[0-9a-f]{40}|[0-9a-f]{64}", digits):
        raise ValueError("must be a certificate's SHA-256 or SHA-1, as 64 or 40 hexadecimal digits")
    return digits


class Node(Tag):
    KEY = "node"

    node: Annotated[str, AfterValidator(lambda text: str(parse(text)))]


class Security(Section):
    mode: Literal["sign_and_encrypt", "sign", "none"] = "sign_and_encrypt"
    """Under `none`, the server's certificate serves only to encrypt the password."""
    policy: Literal[
        "auto",
        "Aes256_Sha256_RsaPss",
        "Aes128_Sha256_RsaOaep",
        "Basic256Sha256",
        "Basic256",
        "Basic128Rsa15",
    ] = "auto"
    cert_file: str | None = None
    """The bridge's own certificate. `edge-ctrl opcua-certificate` makes one."""
    key_file: str | None = None
    server_fingerprint: Annotated[str, AfterValidator(_fingerprint)] | None = None
    server_cert_file: str | None = None
    ca_file: str | None = None
    """The authority that issued the server's certificate, for the host in `url`."""

    def trust(self) -> list[str]:
        """The keys that say which server to trust."""
        return [key for key in _TRUST if getattr(self, key)]


class Server(Section):
    """How a server is reached."""

    url: Annotated[str, AfterValidator(endpoint)]
    security: Security | None = None
    username: str | None = None
    password_file: str | None = None
    password_env: str | None = None
    insecure_password: bool = False
    """Whether the password may go in clear, or to a server that was not verified."""
    timeout: Annotated[Number, Field(ge=0.1, le=600)] = 10
    """Seconds of silence after which the link counts as down."""

    def access_problems(self, locate: Locate) -> Iterator[Problem]:
        try:
            if secret(self, locate) and not (self.security or self.insecure_password):
                why = "is required with a password, which anybody could read otherwise"
                yield ("security",), f"{why}; add it, or set insecure_password: true"
        except KeyedError as error:
            yield error.problem
        if not (security := self.security):
            return
        for key in ("cert_file", "key_file", "server_cert_file", "ca_file"):
            if (name := getattr(security, key)) and not locate(name).is_file():
                yield ("security", key), f"there is no file {locate(name)}; correct the path"
            elif not name and key in ("cert_file", "key_file") and security.mode != "none":
                yield ("security", key), "is required; edge-ctrl opcua-certificate makes one"
        for key in security.trust()[1:]:
            yield ("security", key), f"cannot be used with {security.trust()[0]}; keep one"


class OpcUaTool(Server, TagTool[Node]):
    publishing: Literal["every_run", "on_change"] = "on_change"
    """Under `every_run`, a value whose source time was not renewed for this run is stale."""
    interval: Annotated[Number, Field(ge=0.001, le=60)] = 0.1
    """Seconds between two samples of a node, and between two reports, as asked of the server."""
    queue_size: Annotated[Count, Field(le=10_000)] = 100
    """The changes of one node that the server is asked to keep between two reports."""

    def problems(self, locate: Locate) -> Iterator[Problem]:
        yield from super().problems(locate)
        yield from self.access_problems(locate)
        if self.security and not self.security.trust():
            text = f"must say which server to trust; add {', '.join(_TRUST[:2])} or {_TRUST[2]}"
            yield ("security",), f"{text}. edge-ctrl opcua-nodes --config shows the fingerprint"


def load_server(file: Path, tool: str | None) -> tuple[Server, Locate]:
    """One tool's way to its server, from a bridge's file whose other keys may be unfinished."""
    document = Document(file)
    given = document.data.get("tools")
    tools = {
        name: keys
        for name, keys in (given.items() if isinstance(given, dict) else ())
        if isinstance(keys, dict) and keys.get("protocol") == "opcua"
    }
    if not tools:
        raise UsageError(f"{file} has no tool with 'protocol: opcua'; add one, with its url")
    if tool is None and len(tools) > 1:
        raise UsageError(f"{file} has {len(tools)} OPC UA tools; choose one with --tool")
    if (tool := tool or next(iter(tools))) not in tools:
        raise UsageError(f"{file} has no OPC UA tool {tool!r}; {suggest(tool, tools)}")

    def locate(name: str) -> Path:
        return file.parent / Path(name).expanduser()

    others = OpcUaTool.model_fields.keys() - Server.model_fields.keys()
    keys = {key: value for key, value in tools[tool].items() if key not in others}
    server = validate(Server, keys, ("tools", tool), document.problems)
    problems = server.access_problems(locate) if server else ()
    document.refuse((("tools", tool, *where), text) for where, text in problems)
    assert server
    return server, locate
