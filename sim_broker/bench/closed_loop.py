"""A simulated process under the daemon's own loop, fed with a tool's messages."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from edge_ctrl.errors import Failure
from edge_ctrl.loop import Rehearsal
from rlpc_core import Place, Run
from rlpc_core.signals import Array
from sim_broker.gauge import Gauge
from sim_broker.processes import Process
from sim_broker.tool.config import tool_config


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
    signals, gauge = process.signals, gauge or Gauge()
    loop = Rehearsal(tool_config(process, **controller), history)
    trace = Trace(*np.full((3, runs, len(signals.outputs)), np.nan))

    def send(channel: str, message: dict[str, Any]) -> dict[str, Any]:
        answers = loop.send(channel, message)
        trace.alarms += [a.body["type"] for a in answers if a.channel == "alarm"]
        bodies = {answer.channel: answer.body for answer in answers}
        if "rejected" in bodies:
            raise Failure(f"the loop rejected a message: {bodies['rejected']['detail']}")
        return bodies

    for run in range(runs):
        if run and run % process.path_length == 0:
            process.new_path()
            send("event", {"id": f"maintenance-{run}", "type": "maintenance"})
        context, feedforward = process.upcoming()
        message = {"run_id": run, "context": context, "feedforward": feedforward}
        recipe = send("run", message)["recipe"]
        inputs = signals.input_array(recipe["inputs"])
        effect = process.response(inputs) - process.response(signals.initial)
        outputs = process.step(inputs)
        trace.misses[run] = outputs - signals.targets
        trace.uncontrolled[run] = trace.misses[run] - effect
        trace.contexts.append(signals.context_key(context))
        named = dict(zip(signals.output_names, outputs.tolist(), strict=True))
        for i, (name, value) in enumerate(named.items()):
            if interval := recipe["interval"][name]:
                trace.covered[run, i] = interval[0] <= value <= interval[1]
        for reading in gauge.measure(named):
            send("metrology", {"run_id": reading.run, "outputs": reading.outputs})
    return trace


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
