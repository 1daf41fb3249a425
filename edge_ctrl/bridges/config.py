"""A bridge's configuration file."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, PrivateAttr

from edge_ctrl.bridges.protocols import PROTOCOLS
from edge_ctrl.bridges.sections import Locate, ToolSection
from edge_ctrl.client.session import host_problem
from edge_ctrl.config.files import KeyedError, password, tls_context
from edge_ctrl.config.located import Document, Problem, validate
from edge_ctrl.config.section import Section
from edge_ctrl.config.site import Config, MqttConfig
from edge_ctrl.messages.topics import level_problem
from rlpc_core.errors import suggest


class BridgeConfig(Section):
    mqtt: MqttConfig = MqttConfig()
    name: str | None = None
    """The last level of its health's topic. By default, the id of its first tool."""
    state_dir: str | None = None
    """By default `<file>.state`, beside this file."""
    health: bool = True
    """Whether it publishes its health."""
    tools: Annotated[dict[str, Any], Field(min_length=1)]
    """Once loaded, each is its protocol's kind of `ToolSection`."""
    _file: Path = PrivateAttr(default=Path("bridge.yaml"))

    @property
    def file(self) -> Path:
        return self._file

    def path(self, relative: str) -> Path:
        """A configured path. A relative one starts at the file's folder."""
        return self._file.parent / Path(relative).expanduser()

    def login(self, mqtt: MqttConfig) -> dict[str, Any]:
        """The options of a `Line` to this broker. Raises KeyedError for a missing secret."""
        site = Config.model_construct(mqtt=mqtt, tools={})
        site._file = self._file
        way = mqtt.model_dump(include={"username", "transport", "websocket_path"})
        return way | {"password": password(site), "tls": tls_context(site)}


def load_bridge(path: Path) -> tuple[BridgeConfig, dict[str, Any]]:
    """The configuration, and the client's options for reaching the broker and logging in."""
    document, login = Document(path), {}
    problems, given = document.problems, document.data.get("tools")
    config = validate(BridgeConfig, document.data, (), problems)
    files = config or BridgeConfig.model_construct(tools={})
    files._file = path.absolute()
    for tool, data in given.items() if isinstance(given, dict) else ():
        files.tools[tool] = _tool(tool, data, files.path, problems)
    if config:
        if config.name is not None and (problem := level_problem(config.name)):
            problems.append((("name",), problem))
        login = _login(config, problems)
    document.refuse()
    return files, login


def load_broker(path: Path) -> tuple[MqttConfig, dict[str, Any]]:
    """As `load_bridge`, but only a file's `mqtt` is read, so its tools need not be written yet."""
    document, login = Document(path), {}
    data = {"mqtt": document.data.get("mqtt") or {}, "tools": {"any": None}}
    if config := validate(BridgeConfig, data, (), document.problems):
        config._file = path.absolute()
        login = _login(config, document.problems)
    document.refuse()
    assert config
    return config.mqtt, login


def _login(config: BridgeConfig, problems: list[Problem]) -> dict[str, Any]:
    if problem := host_problem(config.mqtt.host):
        problems.append((("mqtt", "host"), problem))
    try:
        return config.login(config.mqtt)
    except KeyedError as error:
        problems.append(error.problem)
        return {}


def _tool(tool: str, data: Any, locate: Locate, problems: list[Problem]) -> ToolSection | None:
    keys = ("tools", tool)
    if problem := level_problem(tool):
        problems.append((keys, problem))
    name = str(data.get("protocol", "gem")) if isinstance(data, dict) else "gem"
    if _lacks_protocol(data):
        others = ", ".join(each for each in PROTOCOLS if each != name)
        problems.append(((*keys, "protocol"), f"is required with a trigger; use one of {others}"))
        return None
    if name not in PROTOCOLS:
        problems.append(((*keys, "protocol"), f"is not known; {suggest(name, PROTOCOLS)}"))
        return None
    if config := validate(PROTOCOLS[name].config_class(), data, keys, problems):
        problems += [((*keys, *where), text) for where, text in config.problems(locate)]
    return config


def _lacks_protocol(data: Any) -> bool:
    """The default, GEM, has events and no triggers."""
    sections = data.values() if isinstance(data, dict) and "protocol" not in data else ()
    return any(isinstance(section, dict) and "trigger" in section for section in sections)
