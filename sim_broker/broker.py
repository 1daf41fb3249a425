"""A private MQTT broker on a loopback port, for demos and tests."""

import os
import shutil
import signal
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal, Self

from edge_ctrl.errors import Failure, UsageError, missing_extra
from sim_broker.child import LOOPBACK, Child, free_port

Kind = Literal["mosquitto", "amqtt"]

_SBIN = ("/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin")
_SETTINGS = (
    "allow_anonymous true",
    "set_tcp_nodelay true",
    "max_queued_messages 1000000",
    "max_inflight_messages 1000",
)
_SAVE_EVERY_CHANGE = ("persistence true", "autosave_on_changes true", "autosave_interval 1")


def find_program(name: str) -> str | None:
    """A server's program, which is often outside a user's PATH."""
    return shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), *_SBIN]))


def find_mosquitto() -> str | None:
    return find_program("mosquitto")


class PrivateBroker(ABC):
    """A broker's process, its port and its temporary folder, for the length of a `with` block."""

    host = LOOPBACK

    def __init__(self, port: int | None = None) -> None:
        self.port = port or free_port()
        self._port_is_fixed = bool(port)
        self._folder = TemporaryDirectory(prefix="edge-broker-")
        self.folder = Path(self._folder.name)
        self._log = self.folder / "broker.log"
        self._child: Child | None = None

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def log(self) -> str:
        return self._log.read_text(errors="replace")

    @property
    def pid(self) -> int | None:
        return self._child.pid if self._child and self._child.running else None

    def start(self) -> None:
        """Start it unless it runs, and wait until it listens. A restart keeps the port."""
        for tries_left in (2, 1, 0):
            if self.pid:
                return
            try:
                self._launch()
                self._port_is_fixed = True
            except Failure as failure:
                self.kill()
                # Another program may have taken the port since it was found free.
                if self._port_is_fixed or not tries_left or "in use" not in str(failure):
                    raise
                self.port = free_port()

    def stop(self) -> None:
        """Shut it down cleanly."""
        if self._child:
            self._child.end()

    def kill(self) -> None:
        """As `kill -9` does."""
        if self._child:
            self._child.end(signal.SIGKILL)

    def close(self) -> None:
        """End it for good, and delete its files."""
        self.kill()
        self._folder.cleanup()

    @abstractmethod
    def _launch(self) -> None:
        """Set `_child`, and wait until it listens."""


class Broker(PrivateBroker):
    """`with Broker() as broker:` gives a broker at `broker.host` and `broker.port`.

    It is Mosquitto, or amqtt where Mosquitto is absent; `kind` insists on one. The other options
    need Mosquitto. `persistence` keeps sessions and retained messages across `stop` and `kill`.
    `extra` lines follow the default configuration. `config` replaces it, with `{port}` and
    `{folder}` filled in.
    """

    def __init__(
        self,
        *,
        port: int | None = None,
        kind: Kind | None = None,
        persistence: bool = False,
        extra: Iterable[str] = (),
        config: str | None = None,
    ) -> None:
        self._persistence, self._extra, self._config = persistence, list(extra), config
        self.kind = _choose("mosquitto" if persistence or self._extra or config else kind)
        super().__init__(port)

    def _launch(self) -> None:
        if self.kind == "amqtt":
            script = Path(__file__).with_name("embedded_broker.py")
            command = [sys.executable, "-P", str(script), f"{self.host}:{self.port}"]
        else:
            file = self.folder / "mosquitto.conf"
            file.write_text(self._configuration())
            command = [str(find_mosquitto()), "-c", str(file)]
        self._child = child = Child(self.kind, command, self._log)
        child.wait_until(lambda: " running\n" in child.output, timeout=60)

    def _configuration(self) -> str:
        if self._config is not None:
            text = self._config.replace("{port}", str(self.port))
            lines = [text.replace("{folder}", str(self.folder))]
        else:
            lines = [f"listener {self.port} {self.host}", *_SETTINGS]
        if self._persistence:
            lines += [*_SAVE_EVERY_CHANGE, f"persistence_location {self.folder}/"]
        lines += [*self._extra, "log_dest stderr"]
        if "log_type" in "".join(lines):
            lines.append("log_type information")  # the level at which it says that it runs
        if os.geteuid() == 0:
            lines.append("user root")  # or it becomes a user who cannot read the folder
        return "\n".join([*lines, ""])


def _choose(wanted: Kind | None) -> Kind:
    if wanted != "amqtt" and find_mosquitto():
        return "mosquitto"
    install = "Mosquitto is not installed (apt install mosquitto, or brew install mosquitto)"
    if wanted == "mosquitto":
        raise UsageError(install)
    if not find_spec("amqtt"):
        lacking = missing_extra("demo", "the embedded broker")
        raise lacking if wanted else UsageError(f"{install}, and {lacking}")
    if not wanted:
        print(f"{install}: using the embedded amqtt, which is for demos only.", file=sys.stderr)
    return "amqtt"
