"""The demo's tools, each of which plays on a thread of its own."""

import threading
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sim_broker.daemon import Daemon
from sim_broker.demo.incident import FAILS_AT, MENDED_AT, SPEC, STUCK_AT, Incident
from sim_broker.processes.fab import SlowDrift
from sim_broker.tool.config import limits_about_target, player_config, tool_config
from sim_broker.tool.fault_types import Fault
from sim_broker.tool.history import write_open_loop
from sim_broker.tool.player import Player, Record
from sim_broker.tool.rig import over_mqtt
from sim_broker.tool.scenario import Scenario
from sim_broker.tool.tally import Tally

FAILING_TOOL, SENSING_TOOL = "dep-2", "dep-3"
TOOLS = {
    "cmp-1": ("cmp-linear", "Algorithm 1, linear"),
    "cmp-2": ("cmp-quadratic", "Algorithm 1, quadratic"),
    "etch-1": ("drie", "Algorithm 2"),
    "dep-1": ("arima", "adaptive"),
    FAILING_TOOL: ("slow-drift", "adaptive, gauge fails"),
    SENSING_TOOL: ("wandering", "adaptive, with sensors"),
}
LEARNING_RUNS = 30
HISTORY_PATHS = 30
_ENDLESS = 10**12
_GAUGE_FAILURE = (
    Fault(run=FAILS_AT, type="stuck", size=STUCK_AT * SlowDrift.sigma, runs=MENDED_AT - FAILS_AT),
    Fault(run=MENDED_AT, type="resume"),
)
_SPECIAL: dict[str, dict[str, Any]] = {
    FAILING_TOOL: {"faults": _GAUGE_FAILURE},
    SENSING_TOOL: {"sampling": 0.25, "gauge": {"delay": 1}},
}
"""Further keys of a tool's scenario. The gauge is quick, so that a short demo shows learning."""


class DemoTool(threading.Thread):
    repertoire: Mapping[str, tuple[str, str]] = TOOLS
    """By tool: its process, and what to call its controller."""

    def __init__(self, tool: str, seed: int, runs: int | None, pace: float) -> None:
        super().__init__(name=tool, daemon=True)
        process, self.method = self.repertoire[tool]
        special = _SPECIAL.get(tool, {})
        scenario = Scenario(
            process=process, tool=tool, seed=seed, runs=runs or _ENDLESS, timeout=120, **special
        )
        self.player = Player(scenario, "")
        self.incident = Incident(self.player) if scenario.faults else None
        self.recent: deque[Record] = deque(maxlen=400)
        self.overall, self.learned = Tally(self.player.process), Tally(self.player.process)
        self.contexts = {""}
        """The keys of the contexts that may have a retained action."""
        self.failure: Exception | None = None
        self._pace, self._ending = pace, threading.Event()

    def configure(self, folder: Path) -> dict[str, Any]:
        """Its part of the daemon's configuration. For `pgs`, a history is written to `folder`."""
        process, scenario = self.player.process, self.player.scenario
        if process.controller["kind"] != "pgs":
            config = player_config(self.player)
            if self.incident:
                for name, limits in limits_about_target(process, SPEC).items():
                    config["outputs"][name]["spec"] = limits
            return config
        past = Scenario(process=scenario.process, paths=HISTORY_PATHS, seed=scenario.seed + 1000)
        write_open_loop(file := folder / f"{self.name}.csv", past)
        return tool_config(process, history=str(file))

    def play_against(self, daemon: Daemon) -> None:
        self._broker, self._prefix = daemon.broker, daemon.prefix
        self.start()

    def end(self) -> None:
        self._ending.set()

    def add(self, record: Record) -> None:
        """Count a run that was made."""
        self.overall.add(record)
        self.contexts.add(self.player.signals.context_key(record.job.context))
        if record.number > LEARNING_RUNS:
            self.learned.add(record)
        if self.incident:
            self.incident.add(record)
        self.recent.append(record)

    def run(self) -> None:
        broker = self._broker
        try:
            with over_mqtt(self.player, broker.host, broker.port, prefix=self._prefix) as link:
                for record in self.player.play(link):
                    self.add(record)
                    if self._ending.wait(self._pace):
                        return
        except Exception as error:  # the main thread raises it
            self.failure = error
