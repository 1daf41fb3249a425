"""Other makers' brokers, used as `sim_broker.broker.Broker` is: `with Nats() as broker:`.

Each listens on loopback only, takes clients without a login, and ends with the test's process.
`installed()` says whether one is there, as in `need(Nats.installed(), "NATS")`.
"""

import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

from sim_broker.broker import PrivateBroker, find_program
from sim_broker.child import LOOPBACK, Child, free_port

HERE = Path(__file__).parent
AEDES = "aedes@1.2.0"


class Nats(PrivateBroker):
    """NATS with JetStream. `extra` lines go at the top level, and `mqtt` lines in that block."""

    kind = "nats"

    def __init__(self, *, port=None, extra=(), mqtt=()):
        super().__init__(port)
        self._extra, self._mqtt = list(extra), list(mqtt)

    @staticmethod
    def installed():
        return find_program("nats-server")

    def _launch(self):
        lines = [
            "server_name: private",
            f'listen: "{LOOPBACK}:-1"',
            f"jetstream {{store_dir: {json.dumps(str(self.folder))}}}",
            *("mqtt {", f'listen: "{LOOPBACK}:{self.port}"', *self._mqtt, "}"),
            *self._extra,
        ]
        (file := self.folder / "nats.conf").write_text("\n".join(lines))
        self._child = child = Child(self.kind, [self.installed(), "-c", str(file)], self._log)
        child.wait_until(lambda: "Server is ready" in child.output, timeout=60)


class RabbitMq(PrivateBroker):
    """RabbitMQ with its MQTT plugin. It is slow to start. `extra` lines go in rabbitmq.conf."""

    kind = "rabbitmq"

    def __init__(self, *, port=None, extra=()):
        super().__init__(port)
        self._extra, self._epmd, self._epmd_port = list(extra), None, None

    @staticmethod
    def installed():
        # Debian's program on the PATH is a wrapper that changes the user and the folder.
        found = find_program("rabbitmq-server")
        wrapped = found == "/usr/sbin/rabbitmq-server"
        return "/usr/lib/rabbitmq/bin/rabbitmq-server" if wrapped else found

    def close(self):
        self.kill()
        if self._epmd:
            self._epmd.end(signal.SIGKILL)
        super().close()

    def _launch(self):
        lines = [
            "listeners.tcp = none",
            f"mqtt.listeners.tcp.1 = {LOOPBACK}:{self.port}",
            *self._extra,
        ]
        (self.folder / "rabbitmq.conf").write_text("\n".join([*lines, ""]))
        (self.folder / "plugins").write_text("[rabbitmq_mqtt].\n")
        (self.folder / "env.conf").touch()
        files = {
            "CONFIG_FILE": "rabbitmq.conf",
            "ADVANCED_CONFIG_FILE": "advanced.config",
            "CONF_ENV_FILE": "env.conf",
            "ENABLED_PLUGINS_FILE": "plugins",
            "MNESIA_BASE": "data",
            "LOG_BASE": "log",
        }
        env = {f"RABBITMQ_{key}": str(self.folder / name) for key, name in files.items()} | {
            "HOME": str(self.folder),
            "RABBITMQ_LOGS": "-",
            "RABBITMQ_NODENAME": "rabbit@localhost",
            "RABBITMQ_DIST_PORT": str(free_port()),
            "RUNNING_UNDER_SYSTEMD": "true",  # so that its script becomes the server
            "ERL_CRASH_DUMP": os.devnull,
            "ERL_EPMD_ADDRESS": LOOPBACK,
            "ERL_EPMD_PORT": str(self._start_epmd()),
            "ERL_FLAGS": "-start_epmd false -kernel inet_dist_use_interface {127,0,0,1} "
            "+sbwt none +sbwtdcpu none +sbwtdio none",  # idle schedulers sleep, and do not spin
        }
        self._child = child = Child(self.kind, [self.installed()], self._log, env)
        child.wait_until(lambda: "Server startup complete" in child.output, timeout=170)

    def _start_epmd(self):
        """Erlang's port mapper. Left to itself, it would listen everywhere and stay for ever."""
        if not (self._epmd and self._epmd.running):
            self._epmd_port = free_port()
            command = ["epmd", "-d", "-address", LOOPBACK, "-port", str(self._epmd_port)]
            self._epmd = epmd = Child("epmd", command, self.folder / "epmd.log")
            epmd.wait_until(lambda: "epmd running" in epmd.output, timeout=60)
        return self._epmd_port


def node_script(script, package, folder):
    """A copy of the script in this folder, where it finds the package, which npm installs once."""
    home = HERE.parents[2] / f".venv-{package}"
    if not (done := home / "installed").exists():
        flags = ["--no-package-lock", "--no-audit", "--no-fund", "--ignore-scripts", "--silent"]
        command = ["npm", "install", "--prefix", str(home), *flags, package]
        subprocess.run(command, check=True, timeout=170)
        done.touch()
    if not (modules := folder / "node_modules").exists():
        modules.symlink_to(home / "node_modules")
    return shutil.copy(script, folder)


class Aedes(PrivateBroker):
    """aedes, as Node-RED embeds it, with everything in memory. npm installs it at first use."""

    kind = "aedes"

    @staticmethod
    def installed():
        return shutil.which("node") and shutil.which("npm")

    def _launch(self):
        script = node_script(HERE / "aedes.mjs", AEDES, self.folder)
        command = ["node", str(script), LOOPBACK, str(self.port)]
        self._child = child = Child(self.kind, command, self._log)
        child.wait_until(lambda: "listening\n" in child.output, timeout=60)
