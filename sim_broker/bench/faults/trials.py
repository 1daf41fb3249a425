"""One controller on one case with one seed, in memory or through a broker and the daemon."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from edge_ctrl.client import Recipe
from edge_ctrl.loop import Rehearsal
from sim_broker.bench.control.series import Recorded
from sim_broker.bench.faults.cases import CASES, Case
from sim_broker.bench.faults.trace import Raised, Trace
from sim_broker.broker import Broker
from sim_broker.daemon import Daemon
from sim_broker.processes import Process, make_process
from sim_broker.tool.config import limits_about_target, tool_config
from sim_broker.tool.fault_types import SIZED_AS_THE_OUTPUT, Fault
from sim_broker.tool.links import Alarm, Job, Link, MqttLink
from sim_broker.tool.memory_link import MemoryLink
from sim_broker.tool.player import Player
from sim_broker.tool.scenario import GaugeOptions, Scenario

SUPERVISED = ("adaptive", "model")
"""The controllers that the goals apply to, with default settings."""
PLAIN = "plain"
PLAIN_EWMA: dict[str, Any] = {"kind": "ewma", "screen": False, "supervise": False}
"""The textbook controller, with no defences, that `PLAIN` stands for."""
TOOLS_AT_ONCE = 8
"""Enough to keep the daemon busy while each tool waits for its answer."""


@dataclass(frozen=True)
class Trial:
    """`controller` is a kind, or `PLAIN`, and `settings` add to its keys."""

    case: Case
    controller: str
    seed: int
    settings: Mapping[str, Any] = field(default_factory=dict)
    gauge: GaugeOptions = field(default_factory=GaugeOptions)
    loop: Literal["simple", "full"] = "full"

    @property
    def resumed(self) -> int | None:
        """The run before which the operator resumes."""
        repair = self.case.repair
        return None if repair is None else repair + self.gauge.delay + self.gauge.shuffle - 1

    def player(self) -> Player:
        case = self.case
        process = Recorded(case.series) if case.series else make_process(case.process, self.seed)
        faults = [scaled for fault in case.faults for scaled in _in_output_units(fault, process)]
        if self.resumed:
            faults.append(Fault(run=self.resumed, type="resume"))
        scenario = Scenario(
            process=case.process,
            seed=self.seed,
            runs=case.runs,
            path_length=process.path_length,
            loop=self.loop,
            gauge=self.gauge,
            faults=tuple(faults),
        )
        return Player(scenario, "", process)

    def config(self, process: Process) -> dict[str, Any]:
        """What goes under `tools.<id>`."""
        case, config = self.case, tool_config(process)
        controller: dict[str, Any]
        controller = dict(PLAIN_EWMA) if self.controller == PLAIN else {"kind": self.controller}
        if case.guess is not None and self.controller != "model":
            controller["gain"] = _slopes(process, case.guess)
        if not case.explore:
            for keys in config["inputs"].values():
                keys.pop("explore", None)
        for key, sigmas in (("spec", case.spec), ("valid", case.valid)):
            for name, limits in limits_about_target(process, sigmas).items() if sigmas else ():
                config["outputs"][name][key] = limits
        return config | {"controller": controller | dict(self.settings)}


def play_case(
    case: str | Case,
    controller: str = "adaptive",
    *,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    spec: bool = True,
    loop: Literal["simple", "full"] = "full",
    **gauge: Any,
) -> Trace:
    """Play one case, or the one of that name in `CASES`, in memory.

    Further keywords describe the gauge, as in `delay=3` or `sample=5`.
    """
    case = CASES[case] if isinstance(case, str) else case
    case = case if spec else replace(case, spec=None)
    return in_memory(Trial(case, controller, seed, settings or {}, GaugeOptions(**gauge), loop))


def in_memory(trial: Trial) -> Trace:
    """Against the daemon's loop, in this process."""
    player = trial.player()
    loop = Rehearsal(trial.config(player.process))
    return _play(trial, player, MemoryLink(player.scenario, player.signals, loop))


def through_daemon(trials: Sequence[Trial]) -> list[Trace]:
    """Each trial in the full loop, as a tool of one `edge-ctrl run` behind a private broker."""
    players = [trial.player() for trial in trials]
    tools = {f"tool-{i}": trial.config(players[i].process) for i, trial in enumerate(trials)}
    with (
        Broker() as broker,
        Daemon({"tools": tools}, broker) as daemon,
        ThreadPoolExecutor(TOOLS_AT_ONCE) as pool,
    ):

        def one(tool: str, trial: Trial, player: Player) -> Trace:
            with daemon.client(tool) as client:
                return _play(trial, player, _InStep(player.scenario, player.signals, client))

        return list(pool.map(one, tools, trials, players))


class _InStep(MqttLink):
    """Hears each alarm during the run that raised it, even one that follows a message's answer."""

    def recipe(self, job: Job) -> Recipe:
        self._job = job
        return super().recipe(job)

    def alarms(self) -> list[Alarm]:
        # Asking again changes nothing, and the answer comes after all that was published before.
        super().recipe(self._job)
        return super().alarms()


def _play(trial: Trial, player: Player, link: Link) -> Trace:
    records, signals = [], player.signals
    for record in player.play(link):
        records.append(record)
        if trial.case.attended and record.recipe.status == "holding":
            link.resume()
    sigma = signals.output_array(player.sigma)
    readings = [[r.measured.get(name, np.nan) for name in signals.output_names] for r in records]
    return Trace(
        errors=(np.array([record.outputs for record in records]) - signals.targets) / sigma,
        readings=(np.array(readings) - signals.targets) / sigma,
        recipes=np.array([signals.input_array(record.recipe.inputs) for record in records]),
        statuses=[record.recipe.status for record in records],
        rejected=[record.rejected for record in records],
        alarms=[Raised(record.number, *alarm) for record in records for alarm in record.heard],
        sigma=sigma,
        onset=trial.case.onset,
        resumed=trial.resumed,
    )


def _in_output_units(fault: Fault, process: Process) -> list[Fault]:
    if fault.size is None or fault.type not in SIZED_AS_THE_OUTPUT:
        return [fault]
    return [
        fault.model_copy(update={"output": name, "size": fault.size * sigma})
        for name, sigma in process.output_noise().items()
        if fault.reaches(name)
    ]


def _slopes(process: Process, factor: float) -> dict[str, dict[str, float]]:
    """So many times the gain of a linear process, as the `gain` key has it."""
    signals, base = process.signals, process.response(process.signals.initial)
    steps = signals.initial + np.eye(len(signals.inputs))
    gain = factor * np.array([process.response(step) - base for step in steps]).T
    return {
        output: dict(zip(signals.input_names, row, strict=True))
        for output, row in zip(signals.output_names, gain.tolist(), strict=True)
    }
