"""A server in a process of its own, which never outlives the process that started it."""

import math
import os
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from edge_ctrl.errors import Failure

LOOPBACK = "127.0.0.1"

# Its input is a pipe from this process, which closes however this process ends.
_TETHER = ("/bin/sh", "-c", 'read -r _; kill -9 "$1"', "tether")


def free_port(host: str = LOOPBACK, wanted: int = 0) -> int:
    """A port that nothing listened on a moment ago. Raises OSError if `wanted` is taken."""
    with socket.create_server((host, wanted)) as probe:
        return int(probe.getsockname()[1])


class Child:
    """A running program whose output is appended to `log`. Ctrl-C does not reach it."""

    def __init__(
        self,
        name: str,
        command: Sequence[str],
        log: Path,
        env: Mapping[str, str] | None = None,
        user: str | None = None,
    ) -> None:
        self._name, self._log = name, log
        log.touch()
        self._log_start = log.stat().st_size
        self._process = self._spawn(command, {**os.environ, **(env or {})}, user)
        self.pid = self._process.pid
        self._tether = subprocess.Popen(
            [*_TETHER, str(self.pid)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    @property
    def output(self) -> str:
        """All that this process has printed."""
        return self._log.read_bytes()[self._log_start :].decode(errors="replace")

    @property
    def running(self) -> bool:
        if self._process.poll() is None:
            return True
        self._untie()
        return False

    def wait_until(self, ready: Callable[[], bool], timeout: float) -> None:
        """Wait for it to start. If it ends or takes too long, fail with its last words."""
        deadline = time.monotonic() + timeout
        while not ready():
            if not self.running:
                raise self.failure(f"ended with status {self._process.returncode}")
            if time.monotonic() > deadline:
                raise self.failure(f"was not ready after {timeout:g} s")
            time.sleep(0.01)

    def failure(self, what: str) -> Failure:
        last_words = "\n".join(self.output.splitlines()[-20:])
        return Failure(f"{self._name} {what}. Its log ends:\n{last_words}")

    def send(self, number: int) -> None:
        self._process.send_signal(number)

    def wait(self, timeout: float) -> int:
        """Its exit status. Raises `subprocess.TimeoutExpired` if it is still running."""
        status = self._process.wait(timeout)
        self._untie()
        return status

    def end(self, number: int = signal.SIGTERM, patience: float = 20) -> int:
        """Signal it, kill it if it lingers, and give its exit status."""
        self.send(number)
        self.send(signal.SIGCONT)
        try:
            return self.wait(patience)
        except subprocess.TimeoutExpired:
            self.send(signal.SIGKILL)
            return self.wait(patience)

    def _spawn(
        self, command: Sequence[str], env: Mapping[str, str], user: str | None
    ) -> subprocess.Popen[bytes]:
        with self._log.open("ab") as output:
            return subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=env,
                start_new_session=True,
                user=user,
            )

    def _untie(self) -> None:
        """The process id is free for reuse now, so the tether must never fire."""
        if self._tether.returncode is None:
            self._tether.kill()
            self._tether.communicate()


def megabytes(pid: int) -> float:
    """A process's resident memory now."""
    if (status := Path(f"/proc/{pid}/statm")).exists():
        return int(status.read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(pid)])) * 1024 / 1e6


def cpu_seconds(pid: int) -> float:
    """The CPU time that a process has used so far. NaN where there is no /proc to tell."""
    if not (status := Path(f"/proc/{pid}/stat")).exists():
        return math.nan
    user, system = status.read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")
