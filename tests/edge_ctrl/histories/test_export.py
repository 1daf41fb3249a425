"""`edge-ctrl history` read back, against what the daemon's controller was taught."""

import numpy as np

from edge_ctrl.config import load_config
from edge_ctrl.histories import read_runs
from tests.support.exports import edge_ctrl

TOOL = {
    "inputs": {"time": {"min": 1, "max": 100, "initial": 10}},
    "outputs": {
        "thk": {"target": 50, "sites": 3, "rate": {"time": "time", "removes_from": "incoming"}},
        "cd": {"target": 5},
    },
    "context": ["chamber", "head", "product"],
    "hardware": ["chamber", "head"],
    "feedforward": ["incoming"],
    "reference_gauge": "G1",
    "actions": False,
    "controller": {"kind": "adaptive", "supervise": False},
}
PARTS = {"chamber": ["A", "B"], "head": ["1", "=2", "3"]}
CLEANS = {7: {"chamber": "A"}, 12: {"head": "=2"}, 16: None, 20: {"chamber": "B"}}


def test_an_export_reads_back_as_the_same_runs(start, wire, tmp_path):
    daemon, random, expected = start({"tools": {"t": TOOL}}), np.random.default_rng(0), []
    ages = {(name, value): [0, 1] for name, values in PARTS.items() for value in values}
    path, period = 0, 1
    for run in range(26):
        if run in CLEANS:
            event = {"id": f"clean-{run}", "type": "maintenance", "context": CLEANS[run]}
            wire.send("fab/t/event", event)
            for part in (CLEANS[run] or {}).items() or ages:
                ages[part] = [ages[part][0] + 1, 1]
            path, period = (path, period) if CLEANS[run] else (path + 1, 1)
        on = {"chamber": PARTS["chamber"][run % 2], "head": PARTS["head"][run % 3]}
        known = {"feedforward": {"incoming": 100 + random.normal()} if run != 3 else {}}
        known |= {"context": on | {"product": "a,b"}, "inputs": {"time": 10 + random.normal()}}
        wire.send("fab/t/run", {"run_id": 100 - run, **known})
        sites = [None if run % 4 == site else 50 + random.normal() for site in range(3)]
        readings = {"thk": sites, "cd": 5 + random.normal()}
        gauges = {"thk": ("G2", None, "G1")[run % 3], "cd": "G2" if run % 2 else None}
        for name in readings if run % 5 != 4 else ():
            outputs = {"outputs": {name: readings[name]}, "gauge": gauges[name]}
            wire.send("fab/t/metrology", {"run_id": 100 - run, **outputs})
        if run % 5 != 4:
            used = [gauges["thk"] or "G1"] * 3 + [gauges["cd"] or "G1"]
            numbers = [known["inputs"]["time"], known["feedforward"].get("incoming"), *sites]
            parts = tuple((*part, *ages[part]) for part in on.items())
            expected.append((path, period, parts, used, [*numbers, readings["cd"]]))
        period += 1
        for part in on.items():
            ages[part][1] += 1
    wire.send("fab/t/run", {"run_id": "last", "context": known["context"]})
    wire.take("fab/t/recipe", run_id="last")
    assert wire.on("fab/t/rejected") == []

    signals = load_config(daemon.config_file).tool("t").signals
    *places, numbers = zip(*expected, strict=True)
    for layout in ("csv", "jsonl"):
        done = edge_ctrl(
            "history", "--config", daemon.config_file, "--tool", "t", "--format", layout
        )
        (file := tmp_path / f"runs.{layout}").write_text(done.out, newline="")
        past = read_runs(file, signals)
        assert [past.paths, past.periods, past.parts, past.gauges.tolist()] == [*map(list, places)]
        assert {signals.context_values(key)["product"] for key in past.contexts} == {"a,b"}
        read = np.hstack([past.inputs, past.feedforward, past.outputs])
        np.testing.assert_equal(read, np.array(numbers, dtype=float))
