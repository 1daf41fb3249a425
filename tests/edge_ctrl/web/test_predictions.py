"""Virtual metrology as people see it. One tool is played once, and each report is held against
what went over the wire.
"""

import csv
import io
import json
import math
import random
import statistics
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from edge_ctrl.config import load_config
from edge_ctrl.histories import read_runs
from edge_ctrl.reports.offsets import offsets
from edge_ctrl.store.location import Location
from rlpc_core.virtual.metrology import VirtualMetrology
from sim_broker.broker import Broker, find_mosquitto
from sim_broker.child import free_port
from sim_broker.daemon import Daemon
from tests.support.exports import edge_ctrl
from tests.support.needs import need
from tests.support.pages import get
from tests.support.tools import metrology, tool
from tests.support.wire import Wire, history

RUNS, EVIL = 90, "<img src=x onerror=alert(1)>"
SENSED = tool(
    y={"spec": [42, 58]},
    sensors=[EVIL, "n"],
    sampling={"rate": 0.5},
    context=["product"],
    controller={"kind": "adaptive", "gain": {"y": {"u": 2}}},
)
TOOLS = {"t": SENSED, "mute": SENSED, "plain": tool()}


@pytest.fixture(scope="module")
def fab():
    """The level wanders, and one sensor sees it. The last runs are left unmeasured."""
    need(find_mosquitto(), "Mosquitto")
    config, noise, level = {"http": {"port": free_port()}, "tools": TOOLS}, random.Random(0), 0.0
    with Broker(kind="mosquitto") as broker, Wire(broker) as wire, Daemon(config, broker) as daemon:
        said, read = {}, {}

        def announce(run, product="A", **more):
            wire.send("fab/t/run", {"run_id": run, "context": {"product": product}, **more})
            return wire.take("fab/t/recipe", run_id=run)

        def trace(run, value):
            wire.send("fab/t/trace", {"run_id": run, "sensors": {EVIL: value, "n": noise.random()}})
            said[run] = wire.take("fab/t/prediction", run_id=run)

        for i in range(RUNS):
            level, run = 0.8 * level + noise.gauss(0, 1), f"w{i}"
            u = announce(run, "AB"[i // 5 % 2])["inputs"]["u"]
            trace(run, level + noise.gauss(0, 0.1))
            if said[run]["measure"] and i < RUNS - 3:
                read[run] = 30 + 2 * u + level + 3 * (i // 5 % 2) + noise.gauss(0, 0.3)
                wire.send("fab/t/metrology", {"run_id": run, "outputs": {"y": read[run]}})
        announce("risky", inputs={"u": u + 8})
        trace("risky", level)
        risky = get(daemon, "/api/tools/t").json["trace_troubles"]
        announce("wild"), announce("before")
        trace("wild", 1000.0)
        announce("after")
        yield SimpleNamespace(daemon=daemon, wire=wire, said=said, read=read, risky=risky)


def ask(fab, command, *options, name="t"):
    done = edge_ctrl(command, "--config", fab.daemon.config_file, "--tool", name, *options)
    assert done.status == 0, done.err
    return json.loads(done.out) if "--json" in options else done.out


def test_the_scores_are_those_of_the_published_predictions(fab):
    status = ask(fab, "status", "--json")["tools"]["t"]
    assert get(fab.daemon, "/api/tools/t").json == status
    assert status["predictions"]["last"] == fab.said["wild"]
    assert status["sampling"]["measured"] == len(fab.read)
    pairs = [(fab.said[run], y) for run, y in fab.read.items()]
    pairs = [(said, y) for said, y in pairs if said["trusted"] and said["interval"]["y"]]
    score = status["predictions"]["outputs"]["y"]
    pairs = pairs[-score["readings"] :]  # the first may have no forecast to be compared with
    assert len(pairs) > len(fab.read) / 2
    error = math.sqrt(statistics.mean((y - said["outputs"]["y"]) ** 2 for said, y in pairs))
    inside = statistics.mean(s["interval"]["y"][0] <= y <= s["interval"]["y"][1] for s, y in pairs)
    assert score["with_sensors"] == pytest.approx({"rms_error": error, "coverage": inside})
    blind = {r["run_id"]: r["prediction"]["without_sensors"] for r in history(fab.daemon, "t")}
    misses = [y - blind[said["run_id"]]["y"] for said, y in pairs]
    without = math.sqrt(statistics.mean(miss**2 for miss in misses))
    assert score["without_sensors"]["rms_error"] == pytest.approx(without) != error
    assert score["mattered"][0]["sensor"] == EVIL
    assert f"RMS error of {error:.3g}" in ask(fab, "status")
    metrics = get(fab.daemon, "/metrics").text
    assert f'prediction_coverage{{output="y",sensors="with",tool="t"}} {float(inside)}' in metrics
    assert EVIL not in metrics
    assert 'no_traces{tool="plain"}' not in metrics


def test_a_recipe_is_explained_by_the_traces_that_had_come(fab):
    before, after = (ask(fab, "explain", "--run", run, "--json") for run in ("before", "after"))
    last = max(int(run[1:]) for run in fab.read)
    since = [f"w{i}" for i in range(last + 1, RUNS)] + ["risky"]
    assert [each["run_id"] for each in before["sensors"]["traces"]] == since
    assert [each["run_id"] for each in after["sensors"]["traces"]] == [*since, "wild"]
    sensors, story = before["sensors"], " ".join(before["story"])
    assert sensors["mattered"] == fab.said[since[-1]]["mattered"]
    assert sensors["inputs"]["u"] == pytest.approx(-sensors["outputs"]["y"] / 2, rel=0.5)
    assert f"{sensors['shares']['y']:.0%} for y" in story
    assert EVIL in story
    assert "Run before has no trace" in story
    assert after["sensors"]["mattered_in"] == "risky"
    assert "trace of run wild was unlike any known, and not followed" in " ".join(after["story"])
    own = ask(fab, "explain", "--run", f"w{last}")
    assert f"was predicted at {fab.said[f'w{last}']['outputs']['y']:.6g}" in own
    assert "Sampling asked for its measurement." in own
    assert ask(fab, "explain", "--json")["cause"]["id"] == f"w{last}"


def test_history_has_the_measured_runs_with_their_predictions(fab, tmp_path):
    wanted = [(run, y, fab.said[run]["outputs"]["y"]) for run, y in fab.read.items()]
    rows = history(fab.daemon, "t")
    assert [
        (r["run_id"], r["outputs"]["y"], r["prediction"]["outputs"]["y"]) for r in rows
    ] == wanted
    last = list(csv.DictReader(io.StringIO(ask(fab, "history"))))[-1]
    assert (last["run_id"], float(last["y"]), float(last["y_predicted"])) == wanted[-1]
    signals = load_config(fab.daemon.config_file).tools["t"].signals
    for layout in ("csv", "jsonl"):
        (file := tmp_path / f"runs.{layout}").write_text(ask(fab, "history", "--format", layout))
        again = read_runs(file, signals)
        assert again.outputs[:, 0].tolist() == list(fab.read.values())
        assert set(again.sensors) == {EVIL, "n"}


def test_the_products_offsets_do_not_pay_for_the_predictor(fab, monkeypatch):
    for method in ("restore", "sense", "learn"):
        monkeypatch.delattr(VirtualMetrology, method)
    config = load_config(fab.daemon.config_file)
    with Location.of(config, "").reading() as store:
        [group] = offsets(store, "t", config.tools["t"])["groups"]
    sizes = {each["value"]: each["size"] for each in group["offsets"]}
    assert sizes == pytest.approx({"A": -1.5, "B": 1.5}, abs=0.75)


def test_traces_that_are_risky_or_wild_or_have_stopped_are_trouble(fab):
    assert "run risky is out of spec" in fab.risky["predicted out of spec"]
    assert f"run wild is unlike any known, in {EVIL}" in ask(fab, "status")
    for i in range(3):
        assert ask(fab, "status", "--json", name="mute")["tools"]["mute"]["trace_troubles"] == {}
        fab.wire.send("fab/mute/metrology", metrology(i, 10, 50, context={"product": "A"}))
        fab.wire.take("fab/mute/action/A", after=str(i))
    assert "no trace has come" in ask(fab, "status", name="mute")
    assert 'tool_no_traces{tool="mute"} 1' in get(fab.daemon, "/metrics").text


def test_the_page_keeps_predictions_and_readings_apart(fab, visit):
    page, readings = visit(fab.daemon, tool="t"), list(fab.read.values())
    room = min(58 - statistics.mean(readings), statistics.mean(readings) - 42)
    figures = f"of {len(readings)}Ppk {room / 3 / statistics.stdev(readings):.2f}"
    expect(page.locator("#outputs")).to_contain_text(figures)
    expect(page.locator("#sensors .mattered th").first).to_have_text(EVIL)
    chart = page.locator("#outputs .u-over")
    chart.hover(position={"x": chart.bounding_box()["width"] * (RUNS - 0.5) / (RUNS + 4), "y": 50})
    expect(page.locator("#outputs .tip")).to_contain_text(f"w{RUNS - 1}")
    for text in ("not measured", f"predicted {fab.said[f'w{RUNS - 1}']['outputs']['y']:.5g}"):
        expect(page.locator("#outputs .tip")).to_contain_text(text)
    chart.hover(position={"x": chart.bounding_box()["width"] * (RUNS + 1.5) / (RUNS + 4), "y": 50})
    expect(page.locator("#outputs .tip")).to_contain_text(f"not trusted: {EVIL}")
    page.set_viewport_size({"width": 400, "height": 800})
    expect(page.locator("html")).to_have_js_property("scrollWidth", 400)
