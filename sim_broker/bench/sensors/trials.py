"""One plant under one description, and beside it the same wafers under another."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from statistics import fmean
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from edge_ctrl.loop import Rehearsal
from edge_ctrl.parallel import run_all
from rlpc_core.signals import Array
from sim_broker.bench.applications.trials import attended
from sim_broker.bench.faults.trials import TOOLS_AT_ONCE
from sim_broker.bench.report import Options
from sim_broker.broker import Broker
from sim_broker.daemon import Daemon
from sim_broker.processes.plant import Plant
from sim_broker.sensors import SensorOptions
from sim_broker.tool.config import player_config
from sim_broker.tool.fault_types import Fault
from sim_broker.tool.links import Link, MqttLink
from sim_broker.tool.memory_link import MemoryLink
from sim_broker.tool.player import Player
from sim_broker.tool.predictions import PredictionTally
from sim_broker.tool.scenario import GaugeOptions, Scenario


class Size(NamedTuple):
    runs: int
    run_in: int
    """The first runs, in which the loop is still learning."""


@dataclass(frozen=True)
class Trial:
    """A plant with one output, and what the controller is told of it."""

    plant: type[Plant]
    size: Size
    sensors: SensorOptions | None = None
    sampling: float = 0
    sample: int = 10
    """Where the controller does not choose, one run in so many is measured."""
    delay: int = 3
    kind: str = "adaptive"
    guess: float = 1.0
    """The configured gain ÷ the nominal one."""
    fault: Fault | None = None
    by_spread: bool = False
    """Whether the fault's size is in the sensor's standard deviations up to then, not its noise."""
    seed: int = 0

    def start(self) -> tuple[Player, dict[str, Any]]:
        """The tool, and its configuration. It is maintained only where that renews something."""
        plant = self.plant(self.seed)
        renewed = any(effect.renewed and not effect.by for effect in plant.effects)
        scenario = Scenario(
            process=self.plant.__name__,
            seed=self.seed,
            runs=self.size.runs,
            path_length=plant.path_length if renewed else self.size.runs,
            loop="full",
            gauge=GaugeOptions(sample=self.sample, delay=self.delay),
            sensors=self.sensors,
            sampling=self.sampling,
            faults=(self._in_noise(self.fault),) if self.fault else (),
        )
        player = Player(scenario, "", plant)
        config = player_config(player, kind=self.kind)
        config["actions"] = False
        if gain := config["controller"].get("gain"):
            config["controller"]["gain"] = {
                output: {name: self.guess * slope for name, slope in slopes.items()}
                for output, slopes in gain.items()
            }
        return player, config

    def _in_noise(self, fault: Fault) -> Fault:
        if not (self.by_spread and fault.sensor and fault.size):
            return fault
        player = replace(self, size=Size(fault.run, 0), fault=None).start()[0]
        records = player.play(Link(player.scenario, player.signals))
        spread = float(np.std([record.sensed[fault.sensor] for record in records]))
        assert player.sensors
        size = fault.size * spread / player.sensors.sigma[fault.sensor]
        return fault.model_copy(update={"size": size})


class Outcome(NamedTuple):
    errors: Array
    """Of each run's true output, in σ of the noise."""
    whole: dict[str, float]
    """The figures of a `PredictionTally`, over all runs."""
    settled: dict[str, float]
    """The same after the run-in."""
    holds: int
    """The recipes that were held. An operator resumes after each."""
    alarms: int


class Played(NamedTuple):
    """A pair's outcomes, with each seed."""

    ours: list[Outcome]
    baseline: list[Outcome]

    def mse(self, start: int = 0) -> tuple[Array, Array]:
        """Ours and the baseline's by seed, in σ², from this run on, counted from 0."""
        ours, baseline = (np.array([np.mean(o.errors[start:] ** 2) for o in each]) for each in self)
        return ours, baseline

    def settled(self, *figures: str) -> list[float]:
        """Our figures after the run-in, averaged over the seeds."""
        return [fmean(outcome.settled[figure] for outcome in self.ours) for figure in figures]

    def troubles(self) -> list[int]:
        """Our held recipes and our alarms, in all seeds together."""
        return [sum(o.holds for o in self.ours), sum(o.alarms for o in self.ours)]


Pair: TypeAlias = tuple[Trial, Trial]
"""A trial, and its baseline."""


def play_pairs(pairs: Mapping[str, Pair], seeds: range, options: Options) -> dict[str, Played]:
    """A baseline that several pairs share is played once."""
    distinct = dict.fromkeys(chain.from_iterable(pairs.values()))
    trials = [replace(trial, seed=seed) for trial in distinct for seed in seeds]
    if options.daemon:
        starts = range(0, len(trials), TOOLS_AT_ONCE)
        batches = [partial(through_daemon, trials[i : i + TOOLS_AT_ONCE]) for i in starts]
        found = list(chain.from_iterable(run_all(batches, "Through the daemon", options.workers)))
    else:
        found = run_all([partial(in_memory, t) for t in trials], "In memory", options.workers)
    outcomes = dict(zip(trials, found, strict=True))
    return {
        name: Played(*([outcomes[replace(trial, seed=seed)] for seed in seeds] for trial in pair))
        for name, pair in pairs.items()
    }


def in_memory(trial: Trial) -> Outcome:
    player, config = trial.start()
    return _score(trial, player, MemoryLink(player.scenario, player.signals, Rehearsal(config)))


def through_daemon(trials: Sequence[Trial]) -> list[Outcome]:
    """As tools of one `edge-ctrl run` behind a private broker."""
    started = [trial.start() for trial in trials]
    tools = {f"tool-{i}": config for i, (_, config) in enumerate(started)}
    with (
        Broker() as broker,
        Daemon({"tools": tools}, broker) as daemon,
        ThreadPoolExecutor(len(trials)) as pool,
    ):

        def one(i: int) -> Outcome:
            player = started[i][0]
            with daemon.client(f"tool-{i}") as client:
                return _score(trials[i], player, MqttLink(player.scenario, player.signals, client))

        return list(pool.map(one, range(len(trials))))


def _score(trial: Trial, player: Player, link: Link) -> Outcome:
    records, signals = list(attended(player, link)), player.signals
    return Outcome(
        np.array([(record.outputs - record.targets) / trial.plant.noise for record in records])[
            :, 0
        ],
        PredictionTally(signals, records).figures(),
        PredictionTally(signals, records[trial.size.run_in :]).figures(),
        sum(record.recipe.status == "holding" for record in records),
        sum(len(record.heard) for record in records),
    )
