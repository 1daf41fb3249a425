"""What a step costs the daemon with many sites, and with many products and layers."""

import math
import statistics
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import count, islice
from typing import Any, NamedTuple

from numpy.random import Generator

from edge_ctrl.client import Recipe
from edge_ctrl.errors import Failure
from edge_ctrl.loop import Rehearsal
from edge_ctrl.messages.outgoing import Answer
from sim_broker.bench.report import Cell, Goal, Options, Report, Table
from sim_broker.broker import Broker
from sim_broker.child import cpu_seconds, megabytes
from sim_broker.daemon import Daemon
from sim_broker.processes.effects import numbered
from sim_broker.processes.lithography import HighMix
from sim_broker.processes.plant import Plant
from sim_broker.processes.polishing import CmpZones
from sim_broker.tool.config import tool_config
from sim_broker.tool.links import Job, MqttLink
from sim_broker.tool.memory_link import MemoryLink
from sim_broker.tool.player import Player
from sim_broker.tool.scenario import Scenario

LIMIT = 10.0
"""Milliseconds a step, at the first two sizes."""
SECONDS, QUICK_SECONDS = 8.0, 3.0
FEWEST_RUNS, MOST_RUNS = 12, 120_000
"""However slow a step is; and with `long`, which goes on until each combination has been run."""


class _Head(CmpZones):
    def __init__(self, sites: int, zones: int, seed: int) -> None:
        self.sites, self.zones = sites, zones
        super().__init__(seed)


class _Sweep(HighMix):
    """Each run is of a combination that is new, until all have been run."""

    def __init__(self, products: int, layers: int, seed: int) -> None:
        self._names = numbered("P", products), numbered("L", layers)
        super().__init__(seed)

    def _contexts(self, random: Generator) -> Iterator[dict[str, str]]:
        products, layers = self._names
        for run in count():
            turn, product = divmod(run, len(products))
            yield {"product": products[product], "layer": layers[(product + turn) % len(layers)]}


class Size(NamedTuple):
    label: str
    plant: Callable[[int], Plant]
    contexts: int = 1
    limited: bool = False
    """Whether `LIMIT` applies."""


SIZES = {
    "49x7": Size("49 sites × 7 inputs", partial(_Head, 49, 7), limited=True),
    "300x40": Size("300 products × 40 layers", partial(_Sweep, 300, 40), 12_000, limited=True),
    "490x7": Size("490 sites × 7 inputs", partial(_Head, 490, 7)),
    "490x70": Size("490 sites × 70 inputs", partial(_Head, 490, 70)),
    "3000x400": Size("3,000 products × 400 layers", partial(_Sweep, 3000, 400), 1_200_000),
}
USUAL_SIZES = tuple(name for name in SIZES if name != "490x70")
"""That one may take minutes, so it has to be asked for."""


class Cost(NamedTuple):
    """Of the last third of the runs. Times are in milliseconds."""

    runs: int
    alone: float
    cpu: float
    median: float
    longest: float
    megabytes: float
    status: str


class _Timed(MqttLink):
    waited = 0.0
    """The seconds that the last run waited: for its recipe, and for the answer to its reading."""

    def recipe(self, job: Job) -> Recipe:
        started = time.perf_counter()
        recipe = super().recipe(job)
        self.waited = time.perf_counter() - started
        return recipe

    def report(
        self, job: Job, inputs: dict[str, float], outputs: dict[str, Any], *, departed: bool = False
    ) -> None:
        started = time.perf_counter()
        super().report(job, inputs, outputs, departed=departed)
        self.waited += time.perf_counter() - started


class _Clocked(Rehearsal):
    spent = 0.0
    """The seconds of CPU time that the loop has taken."""

    def send(self, channel: str, message: Mapping[str, Any]) -> list[Answer]:
        started = time.process_time()
        answers = super().send(channel, message)
        self.spent += time.process_time() - started
        return answers


def _alone(scenario: Scenario, plant: Plant, config: dict[str, Any], runs: int) -> float:
    """The milliseconds of a step in the daemon's loop, without a broker or a disk."""
    loop, clock = _Clocked(config), []
    link = MemoryLink(scenario, plant.signals, loop)
    for record in islice(Player(scenario, "", plant).play(link), runs):
        clock.append(1000 * loop.spent)
        if record.recipe.status == "holding":
            link.resume()
    return (clock[-1] - clock[-1 - runs // 3]) / (runs // 3)


def measure(size: Size, kind: str, seed: int, seconds: float, runs: int = FEWEST_RUNS) -> Cost:
    """One tool on a daemon of its own, in the full loop, for so many seconds and runs at least."""
    plant = size.plant(seed)
    config = tool_config(plant, kind=kind) | {"actions": False, "max_contexts": size.contexts}
    scenario = Scenario(
        process=size.label, seed=seed, runs=10**9, path_length=plant.path_length, loop="full"
    )
    waits, clock = [], []
    with (
        Broker() as broker,
        Daemon({"tools": {"tool": config}}, broker) as daemon,
        daemon.client("tool") as client,
    ):
        link, pid, start = _Timed(scenario, plant.signals, client), daemon.pid, time.monotonic()
        assert pid
        for record in Player(scenario, "", plant).play(link):
            waits.append(1000 * link.waited)
            clock.append(1000 * cpu_seconds(pid))
            if record.recipe.status == "holding":  # a held step would cost too little
                link.resume()
            if record.number >= runs and time.monotonic() > start + seconds:
                break
        memory, counted = megabytes(pid), len(waits) // 3
    cpu, last = (clock[-1] - clock[-1 - counted]) / counted, waits[-counted:]
    alone = _alone(scenario, size.plant(seed), config, len(waits))
    waited = statistics.median(last), max(last)
    return Cost(len(waits), alone, cpu, *waited, memory, record.recipe.status)


def scale(names: Sequence[str], kinds: Sequence[str], options: Options) -> Report:
    """One size after the other, so that none disturbs another's time."""
    rows: list[list[Cell]] = []
    goals, notes, seconds = [], [], QUICK_SECONDS if options.quick else SECONDS
    for size in (SIZES[name] for name in names):
        runs = max(min(size.contexts, MOST_RUNS) if options.long else 0, FEWEST_RUNS)
        for kind in kinds:
            try:
                cost = measure(size, kind, options.seed, seconds, runs)
            except Failure as failure:  # which is a result too: the size is beyond the limit
                cost = Cost(0, math.nan, math.nan, math.nan, math.nan, math.nan, "failed")
                notes.append(f"{size.label}, {kind}: {failure}")
            rows.append([size.label, kind, *cost])
            if size.limited:
                goals.append(Goal(f"{size.label}, {kind}: CPU ms a step", cost.cpu, LIMIT, "<"))
    columns = ["size", "kind", "runs", "loop ms", "CPU ms", "p50 ms", "worst ms", "MB", "status"]
    note = (
        "A step is a run and its reading, through a broker and the daemon. CPU time and memory are "
        "the daemon's; p50 and worst are the tool's wait. The loop's time is that of the same runs "
        "in memory. With products and layers, each run is of a new combination."
    )
    return Report([Table("The cost of a step", columns, rows, note)] if rows else [], goals, notes)
