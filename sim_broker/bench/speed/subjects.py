"""The programs under test, each started the same way on a broker of its own."""

import json
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from sim_broker.bench.speed.load import Load, tool_names
from sim_broker.broker import Broker
from sim_broker.child import Child, megabytes
from sim_broker.daemon import Address, Daemon
from sim_broker.processes.paper import CmpLinear
from sim_broker.tool.config import tool_config
from sim_broker.tool.history import write_open_loop
from sim_broker.tool.scenario import Scenario

RIVALS = ("echo", "script")


@dataclass(frozen=True)
class Subject:
    load: Load
    pid: int
    start_up: float
    """Seconds from its launch to its online status."""

    def memory(self) -> float:
        """Megabytes resident now."""
        return megabytes(self.pid)


def configuration(kind: str, tools: int, folder: Path) -> dict[str, Any]:
    """Polishers on one template. The EWMA family and `adaptive` are given the gain."""
    process, controller = CmpLinear(), dict[str, Any](kind=kind)
    if kind == "pgs":
        write_open_loop(folder / "past.csv", Scenario(process="cmp-linear", seed=1, paths=30))
        controller["history"] = str(folder / "past.csv")
    elif kind != "model":
        rows = zip(process.signals.output_names, process.gain.tolist(), strict=True)
        names = process.signals.input_names
        controller["gain"] = {output: dict(zip(names, row, strict=True)) for output, row in rows}
    return {
        "templates": {"polisher": tool_config(process) | {"controller": controller}},
        "tools": {name: {"template": "polisher"} for name in tool_names(tools)},
    }


@contextmanager
def running(kind: str, tools: int, folder: Path | None = None, runs: int = 0) -> Iterator[Subject]:
    """A rival, or edge-ctrl with a kind of controller. `folder` may hold a store with `runs`."""
    with ExitStack() as stack:
        folder = folder or Path(stack.enter_context(TemporaryDirectory(prefix="edge-bench-")))
        broker = stack.enter_context(Broker(kind="mosquitto"))
        load = stack.enter_context(closing(Load(broker, tools, runs)))
        if kind in RIVALS:
            command = _rival(kind, tools, broker, folder)
            began = time.perf_counter()
            child = Child(kind, command, folder / "rival.log")
            stack.callback(child.end)
            pid = child.pid
        else:
            daemon = Daemon(configuration(kind, tools, folder), broker, folder=folder, wait=False)
            began = time.perf_counter()
            pid = stack.enter_context(daemon).pid or 0
        load.await_online()
        yield Subject(load, pid, time.perf_counter() - began)


def _rival(kind: str, tools: int, broker: Address, folder: Path) -> list[str]:
    setup = {
        "host": broker.host,
        "port": broker.port,
        "tools": tool_names(tools),
        "database": str(folder / "script.db"),
        "initial": {signal.name: signal.initial for signal in CmpLinear.inputs},
        "targets": {signal.name: signal.target for signal in CmpLinear.outputs},
        "limit": CmpLinear.inputs[0].max,
        "gain": CmpLinear.gain.tolist(),
        "inverse": np.linalg.pinv(CmpLinear.gain).tolist(),
    }
    (folder / "setup.json").write_text(json.dumps(setup))
    script = Path(__file__).with_name("rivals.py")
    return [sys.executable, "-P", str(script), kind, str(folder / "setup.json")]
