"""Daemons that are forked from a process which has done their imports, to save a second each.

Each is still the real program in a process of its own. Any other command, and a daemon under a
wrapper or with other modules in reach, starts as usual, as do those of the tutorial and the demo.
"""

import multiprocessing
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from edge_ctrl.cli import main
from sim_broker.child import Child

PROGRAM = [sys.executable, "-m", "edge_ctrl"]
PLUGINS = Path(__file__).parent / "faults" / "plugins"
PYTHONPATH = os.pathsep.join(map(str, (PLUGINS, Path(__file__).parents[2])))
"""With the plug-ins of the fault tests, which hide no other module."""

_SERVER = multiprocessing.get_context("forkserver")
_SERVER.set_forkserver_preload(
    ["edge_ctrl.cli.run", "edge_ctrl.daemon.service", "edge_ctrl.daemon.logs", "edge_ctrl.web"]
)
_READ_AT_START = ("PYTHON", "LD_", "LC_", "LANG", "TZ", "SSL_")
_USUAL = {*os.environ.items(), ("PYTHONPATH", PYTHONPATH)}


class Forked(Child):
    def _spawn(self, command, env, user):
        unusual = any(name.startswith(_READ_AT_START) for name, _ in env.items() - _USUAL)
        if list(command[:3]) != PROGRAM or unusual or user:
            return super()._spawn(command, env, user)
        return _Fork(command, self._log, env)


class _Fork:
    """As much of `subprocess.Popen` as a `Child` uses."""

    def __init__(self, command, log, env):
        self._command = command
        self._process = _SERVER.Process(target=_become, args=(command[3:], log, env))
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):  # it has just ended
                os.kill(self.pid, number)

    def wait(self, timeout):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self._command, timeout)
        return self.returncode


def _become(arguments, log, env):
    os.setsid()
    with log.open("ab") as output:
        for stream in (1, 2):
            os.dup2(output.fileno(), stream)
    os.environ.clear()
    os.environ.update(env)
    if env.get("PYTHONPATH") == PYTHONPATH:
        sys.path.insert(0, str(PLUGINS))
    sys.argv = ["edge-ctrl", *arguments]
    main()
