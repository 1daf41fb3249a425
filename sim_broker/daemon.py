"""The real `edge-ctrl run` in a process of its own, for demos, tests and benchmarks."""

import copy
import json
import signal
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Protocol, Self

import paho.mqtt.client as mqtt
import yaml

from edge_ctrl.client import Client
from edge_ctrl.client.transport import mqtt_client
from edge_ctrl.config import load_config
from edge_ctrl.config.located import Document
from edge_ctrl.errors import Failure
from edge_ctrl.messages.topics import Topics
from sim_broker.child import Child


class Address(Protocol):
    """A broker, or a proxy in front of one."""

    host: str
    port: int


class Daemon:
    """`with Daemon(config, broker) as daemon:` gives a daemon that has said it is online.

    `config` is a mapping or a YAML file. It is copied to `daemon.config_file` in `folder` (by
    default a temporary one), with `broker`'s address in `mqtt` and, unless it names another
    place, its state in that folder. `env` adds to the environment. `member` is `--member`.
    With `wait=False` nothing waits for the online status, which is read without a login.
    With `afresh`, its first start replaces the actions that an earlier daemon left on the broker.
    """

    def __init__(
        self,
        config: Mapping[str, Any] | Path | str,
        broker: Address,
        *,
        folder: Path | None = None,
        env: Mapping[str, str] | None = None,
        member: str = "",
        wait: bool = True,
        afresh: bool = False,
    ) -> None:
        self._member, self._afresh = member, afresh
        self.broker, self.env, self._wait = broker, dict(env or {}), wait
        self._temporary = None
        if folder is None:
            self._temporary = TemporaryDirectory(prefix="edge-daemon-")
            folder = Path(self._temporary.name)
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.config_file = folder, folder / "edge-ctrl.yaml"
        self._log = folder / "daemon.log"
        self._child: Child | None = None
        self.configure(config)

    def __enter__(self) -> Self:
        try:
            self.start(wait=self._wait)
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def log(self) -> str:
        """All that it has printed, across restarts."""
        return self._log.read_text(errors="replace")

    @property
    def pid(self) -> int | None:
        """None unless it runs."""
        return self._child.pid if self._child and self._child.running else None

    @property
    def prefix(self) -> str:
        return str(self.config["mqtt"].get("prefix", "fab"))

    @property
    def _way(self) -> dict[str, Any]:
        return {
            k: v for k, v in self.config["mqtt"].items() if k in ("transport", "websocket_path")
        }

    def client(self, tool: str, **options: Any) -> Client:
        """A client for one of its tools, to be used in a `with` block."""
        options = {"prefix": self.prefix, "timeout": 60, **self._way, **options}
        return Client(tool, self.broker.host, self.broker.port, **options)

    def configure(self, config: Mapping[str, Any] | Path | str) -> None:
        """Write the configuration that the next `start` or `reload` reads."""
        given = (
            copy.deepcopy(dict(config)) if isinstance(config, Mapping) else _borrow(Path(config))
        )
        address = {"host": self.broker.host, "port": self.broker.port}
        if getattr(self.broker, "kind", None) == "amqtt":  # it leaves an MQTT 5 client waiting
            address["protocol"] = "3.1.1"
        connection = {**given.get("mqtt", {}), **address}
        self.config: dict[str, Any] = {"state_dir": "state", **given, "mqtt": connection}
        plain = json.loads(json.dumps(self.config, default=str))
        self.config_file.write_text(yaml.safe_dump(plain, sort_keys=False), encoding="utf-8")

    def start(self, *, wait: bool = True, timeout: float = 90) -> None:
        """Start it unless it runs. If it fails to start, the error quotes its log."""
        if self.pid:
            return
        if not wait:
            self._launch()
            return
        with self._watching() as (watcher, heard):
            self._launch().wait_until(lambda: _has_come(watcher, heard), timeout)

    def reload(self, config: Mapping[str, Any] | Path | str | None = None) -> None:
        """Send SIGHUP, after writing `config` if it is given. Does not wait for the effect."""
        if config is not None:
            self.configure(config)
        self._started().send(signal.SIGHUP)

    def stop(self) -> int:
        """End it with SIGTERM, and give its exit status."""
        return self._started().end()

    def kill(self) -> None:
        """As `kill -9` does."""
        self._started().end(signal.SIGKILL)

    def wait(self, timeout: float = 60) -> int:
        """Wait for it to end by itself, and give its exit status."""
        return self._started().wait(timeout)

    def close(self) -> None:
        """End it for good, and delete its folder if that was a temporary one."""
        if self._child:
            self._child.end(patience=5)
        if self._temporary:
            self._temporary.cleanup()

    def _started(self) -> Child:
        if not self._child:
            raise RuntimeError("the daemon has not been started")
        return self._child

    def _command(self) -> list[str]:
        command = [sys.executable, "-m", "edge_ctrl", "run", "--config", str(self.config_file)]
        command += ["--member", self._member] if self._member else []
        command += ["--start-afresh"] if self._afresh and not self._child else []
        return command

    def _launch(self) -> Child:
        self._child = Child("edge-ctrl", self._command(), self._log, self.env)
        return self._child

    @contextmanager
    def _watching(self) -> Iterator[tuple[mqtt.Client, list[mqtt.MQTTMessage]]]:
        """Subscribe before it starts, to tell its status from one that a predecessor left."""
        heard: list[mqtt.MQTTMessage] = []
        subscribed: list[bool] = []
        watcher = mqtt_client(**self._way)
        watcher.on_message = lambda _, __, message: heard.append(message)
        watcher.on_subscribe = lambda *_: subscribed.append(True)
        where = f"the broker at {self.broker.host}:{self.broker.port}"
        try:
            watcher.connect(self.broker.host, self.broker.port)
        except (OSError, ValueError) as error:
            raise Failure(f"{where} cannot be reached ({error}); start it first") from None
        try:
            client_id = self.config["mqtt"].get("client_id", "edge-ctrl")
            member = f"-{self._member}" if self._member else ""
            watcher.subscribe(Topics(self.prefix).status(f"{client_id}{member}"))
            while not subscribed:
                if watcher.loop(0.1):
                    raise Failure(f"{where} did not accept a client without a login")
            yield watcher, heard
        finally:
            watcher.disconnect()


def _has_come(watcher: mqtt.Client, heard: list[mqtt.MQTTMessage]) -> bool:
    watcher.loop(0.05)
    return any(not message.retain and b'"online"' in message.payload for message in heard)


def _borrow(file: Path) -> dict[str, Any]:
    """A file's tools, without the broker, state and ports that it uses in real life."""
    load_config(file)  # a mistake is reported with its line in the user's file
    config = Document(file).data
    _anchor_histories(config, file.resolve().parent)
    prefix = {key: value for key, value in (config.get("mqtt") or {}).items() if key == "prefix"}
    return {"mqtt": prefix, "templates": config.get("templates", {}), "tools": config["tools"]}


def _anchor_histories(node: dict[str, Any], folder: Path) -> None:
    for key, value in node.items():
        if isinstance(value, dict):
            if key == "controller" and isinstance(value.get("history"), str):
                value["history"] = str(folder / Path(value["history"]).expanduser())
            if key == "history_format" and isinstance(value.get("join"), list):
                value["join"] = [str(folder / Path(name).expanduser()) for name in value["join"]]
            _anchor_histories(value, folder)
