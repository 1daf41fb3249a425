"""How long a large trace takes to be answered, and how long another tool waits meanwhile."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from sim_broker.bench.report import Cell, Goal, Options, Report, Table
from sim_broker.bench.sensors.loops import TOOL, BehindBroker, InMemory, Loop, ask
from sim_broker.bench.speed.load import Load, Timing
from sim_broker.bench.speed.subjects import configuration
from sim_broker.broker import Broker
from sim_broker.daemon import Daemon
from sim_broker.processes.sensed import Wandering
from sim_broker.sensors import SensorOptions, Sensors
from sim_broker.tool.config import tool_config

CASE = "large-trace"
SENSORS = SensorOptions(
    useful=20, copies=0, readbacks=False, counters=0, constant=0, irrelevant=80, samples=600
)
RUNS, QUICK_RUNS = 400, 20
"""Every second one is measured, so that the predictor has much to go by in the later ones."""
LIMIT = 50.0
"""Milliseconds."""
PACE, STRETCH = 20, 20
"""The other tool's loops a second, and the loops that are timed in one go."""


def report(options: Options) -> Report:
    runs, config = (
        QUICK_RUNS if options.quick else RUNS,
        tool_config(Wandering()) | {"actions": False},
    )
    others: dict[str, list[Timing]] = {}
    if options.daemon:
        (waits, size), others = _beside_another(config, runs, options.seed)
    else:
        waits, size = _send(InMemory(config), runs, options.seed)
    median, longest = float(np.median(waits)), max(waits)
    rows: list[list[Cell]] = [["a trace", median, longest]]
    for name, timings in others.items():
        middle = float(np.median([timing.median for timing in timings]))
        rows.append([f"another tool, {name}", middle, max(timing.longest for timing in timings)])
    goals = [Goal(f"{CASE}: ms for 95% of traces", float(np.percentile(waits, 95)), LIMIT, "<")]
    if others:
        stall = max(timing.longest for timing in others["meanwhile"])
        goals.append(Goal(f"{CASE}: another tool's longest wait, ms", stall, LIMIT, "<"))
    note = f"{runs} traces of {size / 1e6:.1f} MB, one after the other."
    note += "" if others else " With --daemon, another tool is timed meanwhile."
    title = "A trace of 100 sensors × 600 samples"
    return Report([Table(title, ["answer to", "median ms", "longest ms"], rows, note)], goals)


def _send(loop: Loop, runs: int, seed: int) -> tuple[list[float], int]:
    """The milliseconds until each prediction, and the bytes of a trace."""
    process, waits = Wandering(seed), []
    sensors, signals = Sensors(process, SENSORS, seed), process.signals
    for run in range(1, runs + 1):
        inputs = signals.input_array(ask(loop, "run", {"run_id": run})[0]["inputs"])
        outputs = signals.by_output(process.step(inputs).tolist())
        sensed = sensors.sampled(sensors.read({}, run, inputs, np.zeros(1)), set())
        waits.append(1000 * ask(loop, "trace", {"run_id": run, "sensors": sensed})[1])
        if run % 2:
            ask(loop, "metrology", {"run_id": run, "outputs": outputs})
    return waits, len(orjson.dumps(sensed))


def _beside_another(
    config: dict[str, Any], runs: int, seed: int
) -> tuple[tuple[list[float], int], dict[str, list[Timing]]]:
    """What `_send` gives, and the timings of a polisher on the same daemon."""
    site = configuration("model", 1, Path())
    site["tools"][TOOL] = config
    with (
        Broker() as broker,
        closing(Load(broker, 1)) as load,
        Daemon(site, broker),
        closing(BehindBroker(broker)) as loop,
        ThreadPoolExecutor(1) as pool,
    ):
        load.await_online()
        load.drive(2 * STRETCH)  # its first experiment
        timings = {"alone": [load.drive(STRETCH, pace=PACE)], "meanwhile": []}
        sending = pool.submit(_send, loop, runs, seed)
        while not (timings["meanwhile"] and sending.done()):
            timings["meanwhile"].append(load.drive(STRETCH, pace=PACE))
        return sending.result(), timings
