"""The daemon under test: with the plug-ins, behind a wrapper if need be, and ways to look at it."""

import json
import os
import re
import sys
from http.client import HTTPConnection
from pathlib import Path

from edge_ctrl.store.location import Location
from sim_broker.child import LOOPBACK, free_port
from sim_broker.daemon import Daemon
from tests.support.forked import PYTHONPATH
from tests.support.wire import until

HERE = Path(__file__).parent
PROTOCOLS = ["5", "3.1.1"]


def site(tools, protocol="auto", *, http=False, **mqtt):
    config = {"mqtt": {"protocol": protocol, **mqtt}, "tools": tools}
    return config | {"http": {"port": free_port()}} if http else config


class Subject(Daemon):
    """`under` is a command to run it under, `deaths` a plan for mortal.py, `flags` are run's."""

    def __init__(self, config, broker, *, under=(), deaths=(), flags=(), env=None, **options):
        env = {"PYTHONPATH": PYTHONPATH, "OPENBLAS_NUM_THREADS": "1", **(env or {})}
        super().__init__(config, broker, env=env, **options)
        program = [str(HERE / "mortal.py"), ",".join(deaths)] if deaths else ["-m", "edge_ctrl"]
        self.command = [*under, sys.executable, *program, "run", *flags]
        self.state = self.folder / "state"

    def __exit__(self, *error):
        print(self.log[-8000:] if error[0] or "PYTEST_CURRENT_TEST" in os.environ else "", end="")
        super().__exit__(*error)

    def _command(self):
        return [*self.command, "--config", str(self.config_file)]

    def logged(self, text, times=1):
        until(lambda: self.log.count(text) >= times, f"{text!r} in the log")

    def runs(self, tool, *, unmeasured=False):
        with Location(self.state).reading() as store:
            return [run for run in store.ledger(tool).runs_from(0) if run.outputs or unmeasured]

    def journal(self):
        with Location(self.state).reading() as store:
            yield from store.entries_after(0)

    def get(self, path):
        """The status and the text, or (0, "") while nothing listens."""
        connection = HTTPConnection(LOOPBACK, self.config["http"]["port"], timeout=60)
        try:
            connection.request("GET", path)
            response = connection.getresponse()
            return response.status, response.read().decode()
        except ConnectionError:
            return 0, ""
        finally:
            connection.close()

    def wait_ready(self):
        until(lambda: self.get("/readyz")[0] == 200, "/readyz to answer 200")

    def wait_unready(self, part, words):
        def named():
            status, text = self.get("/readyz")
            return status == 503 and words in json.loads(text)["problems"].get(part, "")

        until(named, f"/readyz to say {words!r}")
        assert self.get("/healthz")[0] == 200

    def peak_megabytes(self):
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(re.search(r"VmHWM:\s+(\d+)", status)[1]) / 1024


def hurried(subject):
    """It proves its rights a hundred times as often, so that a false verdict has every chance."""
    program = (
        "from edge_ctrl.daemon import access, refusals, rights; from edge_ctrl.cli import main;"
        "access.PATIENCE = rights.INTERVAL = refusals.RETRY = 0.03; main()"
    )
    subject.command = [sys.executable, "-c", program, "run"]
    return subject
