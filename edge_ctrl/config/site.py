"""The configuration as a whole: the broker, the store, the web server and the tools."""

import hashlib
import os
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr

from edge_ctrl.config.located import Document, Keys
from edge_ctrl.config.section import Count, Names, Positive, Section
from edge_ctrl.config.tool import ToolConfig
from edge_ctrl.errors import UsageError, dotted
from edge_ctrl.histories.options import ReadOptions
from edge_ctrl.messages.topics import level_problem, path_problem, topic_problem
from rlpc_core.errors import suggest


def _level(text: str) -> str:
    if problem := level_problem(text):
        raise ValueError(problem)
    return text


def _prefix(text: str) -> str:
    if problem := topic_problem(text, wildcards=False):
        raise ValueError(problem)
    if text.endswith("/") or text.startswith("$"):
        raise ValueError("must not end in / or begin with $; remove that")
    return text


def _path(text: str) -> str:
    if problem := path_problem(text):
        raise ValueError(problem)
    return text


def _members(names: tuple[str, ...]) -> tuple[str, ...]:
    if len(set(names)) < len(names) or not all(n.replace("-", "_").isidentifier() for n in names):
        raise ValueError("must be distinct names of letters, digits and dashes, such as [a, b]")
    return names


def _switch(value: Any) -> Any:
    """`tls: true` and a bare `tls:` mean the defaults, and `tls: false` none."""
    return {} if value is True or value is None else None if value is False else value


Port = Annotated[Count, Field(le=65535)]
Host = Annotated[str, Field(min_length=1)]


class TlsConfig(Section):
    """The broker's certificate and name are always verified."""

    ca_file: str | None = None
    """The authority that signed it; the system's authorities if left out."""
    cert_file: str | None = None
    """A client certificate."""
    key_file: str | None = None


class MqttConfig(Section):
    """The broker."""

    host: Host = "127.0.0.1"
    port: Port = 1883
    client_id: Annotated[str, AfterValidator(_level)] = "edge-ctrl"
    """Names the session in which the broker keeps messages while the daemon is away."""
    prefix: Annotated[str, AfterValidator(_prefix)] = "fab"
    protocol: Annotated[
        Literal["auto", "5", "3.1.1"],
        BeforeValidator(str, json_schema_input_type=Literal["auto", "5", 5, "3.1.1"]),
    ] = "auto"
    transport: Literal["tcp", "websockets"] = "tcp"
    websocket_path: Annotated[str, AfterValidator(_path)] = "/mqtt"
    """The path in the broker's ws:// or wss:// address."""
    keepalive: Port = 10
    """Seconds of silence before the connection is tested."""
    username: str | None = None
    """With `members`, {member} stands for each one's name."""
    password_file: str | None = None
    password_env: str | None = None
    """The name of the environment variable that holds the password."""
    tls: Annotated[
        TlsConfig | None, BeforeValidator(_switch, json_schema_input_type=TlsConfig | bool | None)
    ] = None

    @property
    def has_login(self) -> bool:
        return bool(self.username or (self.tls and self.tls.cert_file))


class HttpConfig(Section):
    """The dashboard, the health checks and the metrics."""

    host: Host = "127.0.0.1"
    port: Port = 8080


class PostgresConfig(Section):
    """PostgreSQL as the store, in place of SQLite."""

    dsn: str = ""
    """A libpq connection string with no password: that comes from PGPASSWORD or ~/.pgpass."""
    schema_name: Annotated[str, Field(alias="schema", pattern=r"^[a-z_][a-z0-9_]{0,30}$")] = (
        "edge_ctrl"
    )


class Site(Section):
    """Everything but the tools."""

    mqtt: MqttConfig = MqttConfig()
    state_dir: str = "state"
    postgres: PostgresConfig | None = None
    http: Annotated[
        HttpConfig | None, BeforeValidator(_switch, json_schema_input_type=HttpConfig | bool | None)
    ] = None
    journal_days: Positive = 400
    """How long handled messages are kept. Runs, and what was learned, are kept for good."""
    members: Annotated[Names, AfterValidator(_members)] = ()
    """The daemons that share these tools between them."""


class Config(Site):
    """A checked configuration file."""

    tools: dict[str, ToolConfig]
    _file: Path = PrivateAttr(default=Path("config.yaml"))

    @property
    def file(self) -> Path:
        return self._file

    def path(self, relative: str) -> Path:
        """A configured path. A relative one starts at the file's folder."""
        return self._file.parent / os.path.expanduser(relative)

    def history_format(self, spec: ToolConfig) -> ReadOptions:
        """How a tool's history files are read, from whatever folder the command is run in."""
        return (spec.history_format or ReadOptions()).anchored(self.path)

    def blame(self, keys: Keys, text: str) -> str:
        """A mistake that came to light after loading, with its key and its line."""
        return f"{self._file}:{Document(self._file).locate(keys)[1]}: {dotted(keys)}: {text}"

    def tool(self, tool: str) -> ToolConfig:
        if tool not in self.tools:
            raise UsageError(f"{self._file} has no tool {tool!r}; {suggest(tool, self.tools)}")
        return self.tools[tool]

    def member_of(self, tool: str) -> str:
        """The daemon that has this tool, or "" if there is only one.

        Each tool goes to the member with the highest hash of both names, so a new member takes
        its share from the others and nothing else moves.
        """
        return max(
            self.members,
            key=lambda member: hashlib.sha256(f"{member}/{tool}".encode()).digest(),
            default="",
        )

    def tools_of(self, member: str) -> dict[str, ToolConfig]:
        if member not in (self.members or ("",)):
            raise UsageError(
                f"--member must name one of the 'members' in {self._file}; "
                f"{suggest(member, self.members)}"
            )
        return {tool: spec for tool, spec in self.tools.items() if self.member_of(tool) == member}

    def username(self, member: str) -> str | None:
        return self.mqtt.username and self.mqtt.username.replace("{member}", member)

    def client_id(self, member: str) -> str:
        return f"{self.mqtt.client_id}-{member}" if member else self.mqtt.client_id
