"""A simulated process under the daemon's own loop, fed with a tool's messages."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from edge_ctrl.loop import Rehearsal
from rlpc_core import Place, Run
from rlpc_core.signals import Array
from sim_broker.gauge import Gauge
from sim_broker.processes import Process
from sim_broker.tool.config import tool_config
from sim_broker.tool.memory_link import MemoryLink
from sim_broker.tool.player import Player
from sim_broker.tool.scenario import Scenario


@dataclass
class Trace:
    """What truly happened. The arrays are runs × outputs."""

    misses: Array
    uncontrolled: Array
    """The misses that the initial recipe would have given."""
    covered: Array
    """1 where the output fell inside the recipe's interval, 0 where not, NaN without one."""
    contexts: list[str] = field(default_factory=list)
    alarms: list[str] = field(default_factory=list)

    def mse(self, start: int = 0, stop: int | None = None) -> float:
        """Over these runs, counted from 0."""
        return float((self.misses[start:stop] ** 2).sum(1).mean())


def play(
    process: Process,
    controller: Mapping[str, Any],
    runs: int,
    gauge: Gauge | None = None,
    history: Iterable[Run] = (),
) -> Trace:
    """Make so many runs in the full loop, with maintenance after each path of the process."""
    name, signals = type(process).__name__, process.signals
    scenario = Scenario(process=name, runs=runs, path_length=process.path_length, loop="full")
    link = _FromTheStart(scenario, signals, Rehearsal(tool_config(process, **controller), history))
    trace = Trace(*np.full((3, runs, len(signals.outputs)), np.nan))
    for run, record in enumerate(Player(scenario, "", process, gauge).play(link)):
        trace.misses[run] = record.outputs - record.targets
        trace.uncontrolled[run] = record.uncontrolled - record.targets
        trace.contexts.append(signals.context_key(record.job.context))
        trace.alarms += record.alarms
        for output, at in signals.positions.items():
            if interval := record.recipe.interval[output]:
                sites = record.outputs[at]
                trace.covered[run, at] = (interval[0] <= sites) & (sites <= interval[1])
    return trace


class _FromTheStart(MemoryLink):
    def begin(self) -> None:
        """A new loop needs no maintenance to start a path."""


def open_loop(process: Process, runs: int, seed: int) -> Iterator[Run]:
    """A history of recipes drawn at random within `explore` of the initial one."""
    signals, random = process.signals, np.random.default_rng(seed)
    for run in range(runs):
        path, age = divmod(run, process.path_length)
        if run and not age:
            process.new_path()
        context, feedforward = process.upcoming()
        known = signals.context_key(context), signals.feedforward_array(feedforward)
        step = signals.explore * random.uniform(-1, 1, len(signals.inputs))
        inputs = np.clip(signals.initial + step, signals.low, signals.high)
        yield Run(Place(run, path, age + 1, *known), inputs, process.step(inputs))
