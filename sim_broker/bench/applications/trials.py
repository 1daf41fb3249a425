"""One controller on one plant with one seed, in memory or through a broker and the daemon."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple, TypeAlias

import numpy as np

from edge_ctrl.loop import Rehearsal
from sim_broker.bench.applications.floor import BestRecipe, KalmanFloor
from sim_broker.bench.applications.setups import Describe, Setup, SetupLink, described
from sim_broker.bench.faults.trials import TOOLS_AT_ONCE
from sim_broker.broker import Broker
from sim_broker.daemon import Daemon
from sim_broker.processes.plant import Plant
from sim_broker.tool.links import Link, MqttLink
from sim_broker.tool.memory_link import MemoryLink
from sim_broker.tool.player import Player, Record
from sim_broker.tool.scenario import GaugeOptions, Scenario
from sim_broker.tool.verdict import breaches

FLOORS: dict[str, type[BestRecipe]] = {"kalman": KalmanFloor, "best": BestRecipe}


@dataclass(frozen=True)
class Case:
    """A plant, and how long it is played."""

    plant: type[Plant]
    runs: int
    skip: int = 50
    """The first runs, which do not count."""


@dataclass(frozen=True)
class Trial:
    """`controller` is a kind, or one of `FLOORS`."""

    case: Case
    controller: str
    describe: Describe = described
    seed: int = 0

    def start(self) -> tuple[Player, Plant]:
        plant = self.case.plant(self.seed)
        scenario = Scenario(
            process=type(plant).__name__,
            seed=self.seed,
            runs=self.case.runs,
            path_length=plant.path_length,
            loop="full",
            gauge=GaugeOptions.model_validate(dict(plant.metrology)),
        )
        return Player(scenario, "", plant), plant


class Outcome(NamedTuple):
    mse: float
    """Of the true outputs, weighted, over the runs that count."""
    breaches: int
    """The recipes that left their context's range or broke a constraint."""
    holds: int
    """The recipes that were held. An operator resumes after each."""


Results: TypeAlias = Callable[[Trial], Sequence[Outcome]]
"""A trial's outcome with each seed."""


def ratio(outcomes: Sequence[Outcome], others: Sequence[Outcome]) -> float:
    """The mean over the seeds of one MSE ÷ the other, so that no seed outweighs the rest."""
    return fmean(mine.mse / other.mse for mine, other in zip(outcomes, others, strict=True))


def in_memory(trial: Trial) -> Outcome:
    """Against a floor, or against the daemon's loop in this process."""
    player, plant = trial.start()
    if trial.controller in FLOORS:
        return _score(trial, player, FLOORS[trial.controller](player.scenario, plant))
    setup = trial.describe(plant, trial.controller)
    links = {
        name: MemoryLink(player.scenario, player.signals, Rehearsal(config))
        for name, config in setup.tools.items()
    }
    return _play(trial, player, setup, links)


def through_daemon(trials: Sequence[Trial]) -> list[Outcome]:
    """Each trial in the full loop, as tools of one `edge-ctrl run` behind a private broker."""
    started = [trial.start() for trial in trials]
    setups = [t.describe(p, t.controller) for t, (_, p) in zip(trials, started, strict=True)]
    tools = {
        f"tool-{i}-{name}": config
        for i, setup in enumerate(setups)
        for name, config in setup.tools.items()
    }
    with (
        Broker() as broker,
        Daemon({"tools": tools}, broker) as daemon,
        ThreadPoolExecutor(TOOLS_AT_ONCE) as pool,
    ):

        def one(i: int) -> Outcome:
            player = started[i][0]
            with ExitStack() as clients:
                links = {
                    name: MqttLink(
                        player.scenario,
                        player.signals,
                        clients.enter_context(daemon.client(f"tool-{i}-{name}")),
                    )
                    for name in setups[i].tools
                }
                return _play(trials[i], player, setups[i], links)

        return list(pool.map(one, range(len(trials))))


def attended(player: Player, link: Link) -> Iterator[Record]:
    """The runs, with an operator who resumes after each held recipe."""
    for record in player.play(link):
        yield record
        if record.recipe.status == "holding":
            link.resume()
            if hardware := player.signals.hardware:
                link.resume({name: record.job.context[name] for name in hardware})


def _play(trial: Trial, player: Player, setup: Setup, links: Mapping[str, Link]) -> Outcome:
    return _score(trial, player, SetupLink(player.scenario, player.signals, setup, links))


def _score(trial: Trial, player: Player, link: Link) -> Outcome:
    signals, squares, broken, holds = player.signals, [], 0, 0
    for record in attended(player, link):
        squares.append(signals.weights @ (record.outputs - record.targets) ** 2)
        broken += any(breaches(signals, record))
        holds += record.recipe.status == "holding"
    return Outcome(float(np.mean(squares[trial.case.skip :])), broken, holds)
