"""What `explain`, `status` and the tool's page tell of plants whose structure is known."""

import json
import random
import statistics

import pytest

from edge_ctrl.config import load_config
from edge_ctrl.reports import contexts, offsets
from edge_ctrl.store.location import Location
from edge_ctrl.web.reads import Sparingly
from edge_ctrl.web.tool_page import ToolWish, tool_page
from sim_broker.broker import Broker, find_mosquitto
from sim_broker.child import free_port
from sim_broker.daemon import Daemon
from tests.support.exports import edge_ctrl
from tests.support.needs import need
from tests.support.pages import get, measure
from tests.support.tools import metrology, tool
from tests.support.wire import Wire

ADAPTIVE = {"kind": "adaptive", "gain": {"y": {"u": 2}}}
SITES = 49
SLOPES = {"inner": [10 - i / 6 for i in range(SITES)], "outer": [2 + i / 6 for i in range(SITES)]}
TOOLS = {
    "cluster": tool(
        context=["chamber", "product"],
        hardware=["chamber"],
        feedforward=["incoming"],
        controller=ADAPTIVE,
    ),
    "polisher": {
        "inputs": {"time": {"min": 10, "max": 400, "initial": 80}},
        "outputs": {"y": {"target": 4000, "rate": {"time": "time", "removes_from": "incoming"}}},
        "context": ["product"],
        "feedforward": ["incoming"],
        "by_context": {
            "slow": {"inputs": {"time": {"initial": 140}}, "outputs": {"y": {"target": 3600}}}
        },
        "actions": False,
        "controller": {"kind": "adaptive"},
    },
    "head": {
        "inputs": {name: {"min": 0, "max": 6, "initial": 3} for name in SLOPES},
        "outputs": {
            "y": {"target": 100, "sites": SITES},
            "defects": {"target": 30, "goal": "at_most"},
        },
        "constraints": [
            {"sum": {"inner": 1, "outer": -1}, "min": -0.4, "max": 0.4},
            {"sum": {"inner": 1, "outer": 2}, "max": 17},
        ],
        "controller": {"kind": "adaptive", "gain": {"y": SLOPES, "defects": {"outer": 1}}},
    },
    "own": tool(
        y={"spec": [40, 60]},
        context=["product"],
        controller={"kind": "ewma", "gain": {"y": {"u": 2}}, "weight": 1, "supervise": False},
        by_context={
            "thin": {
                "inputs": {"u": {"max": 11}},
                "outputs": {"y": {"target": 20, "spec": [18, 22]}},
            }
        },
    ),
    "many": tool(context=["product"], controller=ADAPTIVE),
}


@pytest.fixture(scope="module")
def fab():
    need(find_mosquitto(), "Mosquitto")
    config = {"http": {"port": free_port()}, "tools": TOOLS}
    with Broker(kind="mosquitto") as broker, Wire(broker) as wire, Daemon(config, broker) as daemon:
        yield daemon, wire


def ask(daemon, command, name, *options):
    done = edge_ctrl(command, "--config", daemon.config_file, "--tool", name, *options)
    assert done.status == 0, done.err
    return json.loads(done.out) if "--json" in options else done.out


def announce(wire, name, run_id, context, incoming):
    message = {"run_id": run_id, "context": context, "feedforward": {"incoming": incoming}}
    wire.send(f"fab/{name}/run", message)
    return wire.take(f"fab/{name}/recipe", run_id=run_id)["inputs"]


def causes(facts):
    return {effect["cause"]: effect for effect in facts["effects"]}


def test_a_cluster_shows_its_effects_and_its_held_chamber(fab):
    (daemon, wire), noise = fab, random.Random(0)
    truth = {"A": 1.0, "B": -1.0, "logic": -2.0, "dram": 2.0}
    for i in range(60):
        context = {"chamber": "AB"[i % 2], "product": ["logic", "dram"][i // 2 % 2]}
        incoming = noise.gauss(0, 1) if i else 0.0
        u = announce(wire, "cluster", f"r{i}", context, incoming)["u"]
        y = 30 + 2 * u + sum(map(truth.get, context.values())) + incoming + noise.gauss(0, 0.3)
        wire.send("fab/cluster/metrology", {"run_id": f"r{i}", "outputs": {"y": y}})
    wire.send("fab/cluster/command", {"id": "h", "type": "hold", "context": {"chamber": "B"}})
    for chamber in "AB":
        announce(wire, "cluster", chamber, {"chamber": chamber, "product": "dram"}, 1.0)

    told = causes(ask(daemon, "explain", "cluster", "--run", "A", "--json"))
    assert next(iter(told)) == "product=dram"
    for cause, size in {"product=dram": 2, "chamber=A": 1, "feedforward incoming": 1}.items():
        assert told[cause]["inputs"]["u"] == pytest.approx(-size / 2, abs=0.15)
    running, held = (ask(daemon, "explain", "cluster", "--run", chamber) for chamber in "AB")
    assert "period 31 of chamber A, product dram" in running
    assert ("accounts for" in running, "Held by" in running) == (True, False)
    assert ("accounts for" in held, "On chamber B: Held by" in held) == (False, True)

    status = " ".join(ask(daemon, "status", "cluster").split())
    assert "period 32 on chamber B (held), 32 on chamber A." in status
    parts = get(daemon, "/api/tools/cluster").json["parts"]
    assert [(part["value"], bool(part["hold"])) for part in parts] == [("B", True), ("A", False)]
    metrics = get(daemon, "/metrics").text
    assert 'tool_part_held{tool="cluster"} 1' in metrics
    assert 'tool_holding{tool="cluster"} 0' in metrics
    assert "dram" not in metrics

    effects = get(daemon, "/view/tool", tool="cluster").json["effects"]
    found = {each["value"]: each for group in effects["groups"] for each in group["offsets"]}
    assert (effects["run"], found.keys()) == (60, truth.keys())
    for value, size in truth.items():
        assert abs(found[value]["size"] - size) < 2 * found[value]["margin"] < 1


def test_a_rate_is_told_and_its_effects_are_converted_to_time(fab):
    (daemon, wire), noise = fab, random.Random(0)
    rates = {"fast": 50.0, "slow": 32.0}  # their geometric mean is 40
    for i in range(41):
        product, incoming = ["fast", "slow"][i % 2], 8000 + noise.gauss(0, 300) * bool(i)
        time = announce(wire, "polisher", f"r{i}", {"product": product}, incoming)["time"]
        y = incoming - rates[product] * time + noise.gauss(0, 10)
        wire.send("fab/polisher/metrology", {"run_id": f"r{i}", "outputs": {"y": y}})
    time = announce(wire, "polisher", "next", {"product": "slow"}, 8400)["time"]

    facts = ask(daemon, "explain", "polisher", "--json")  # it has no action, so the newest recipe
    rate, told = facts["outputs"]["y"]["rate"], causes(facts)
    assert (facts["run"]["run_id"], facts["measurements"][-1]["run_id"]) == ("next", "r40")
    assert (rate["value"], rate["amount"]) == pytest.approx((32, 4800), rel=0.01)
    assert told["product=slow"]["rates"]["y"] == pytest.approx(-0.2, abs=0.01)
    assert told["product=slow"]["inputs"]["time"] == pytest.approx(150 - 4800 / 40, abs=1)
    for cause in ("feedforward incoming", "target"):  # each is 400 more to remove
        assert told[cause]["inputs"]["time"] == pytest.approx(400 / 32, abs=0.3)
        assert not told[cause]["rates"]
    assert "for each unit of time" in ask(daemon, "explain", "polisher")
    assert f"{time:.6g}" in ask(daemon, "status", "polisher")


def test_a_profile_is_summarised_with_its_goal_and_the_constraint_that_binds(fab):
    (daemon, wire), noise = fab, random.Random(0)
    actions = [{"inputs": dict.fromkeys(SLOPES, 3.0)}]
    for run in range(20):
        inputs = actions[-1]["inputs"]
        sites = [
            100 + (24 - i) / 4 + sum(SLOPES[u][i] * (inputs[u] - 3) for u in SLOPES)
            for i in range(SITES)
        ]
        read = [None if i == 7 else y + noise.gauss(0, 0.5) for i, y in enumerate(sites)]
        outputs = {"y": read, "defects": 7 + inputs["outer"] + noise.gauss(0, 1)}
        message = {"run_id": f"r{run}", "inputs": inputs, "outputs": outputs}
        actions.append(measure(wire, "head", message))

    facts = ask(daemon, "explain", "head", "--json")
    assert [each["binds"] for each in facts["constraints"]] == ["min", None]
    assert {u["limited_by"] for u in facts["inputs"].values()} == {"constraints"}
    y = facts["outputs"]["y"]
    assert y["gain"] == pytest.approx({"inner": 6, "outer": 6}, rel=0.3)
    assert y["profile"]["highest"]["site"] < 10 < 40 < y["profile"]["lowest"]["site"]
    assert facts["outputs"]["defects"]["slack"] == pytest.approx(20, abs=2)
    text = ask(daemon, "explain", "head")
    assert "inner - outer at its min of -0.4" in text
    assert "at most 30" in text
    assert "asked for no move" in text
    assert (len(text.splitlines()) < 70, "y[" in text) == (True, False)
    assert len(ask(daemon, "status", "head").splitlines()) < 12
    assert "y[" not in get(daemon, "/metrics").text

    page = get(daemon, "/view/tool", tool="head").json
    [profile] = page["profiles"]
    assert (profile["reading"], profile["target"]) == (read, [100] * SITES)
    assert profile["forecast"] == actions[-2]["profile"]["y"]
    assert page["course"]["outputs"][1]["rms_miss"] == 0  # it is never on the wrong side
    assert get(daemon, "/view/tool", tool="head", run="r3").json["profiles"][0]["run_id"] == "r3"


def test_each_run_is_shown_against_the_limits_of_its_own_context(fab):
    daemon, wire = fab
    runs = [("thick", 55), ("thin", 23), ("thick", 48), ("thin", 18.5), ("thin", 19), ("thin", 18)]
    for i, (product, y) in enumerate(runs):
        message = metrology(f"r{i}", 11, y, context={"product": product})
        wire.send("fab/own/metrology", message)
    wire.take("fab/own/action/thin", after=message["run_id"])
    u = ask(daemon, "explain", "own", "--json")["inputs"]["u"]
    assert (u["value"], u["max"], u["limited_by"]) == (11, 11, "max")
    page = get(daemon, "/view/tool", tool="own").json
    [y], [u] = page["course"]["outputs"], page["course"]["inputs"]
    assert (y["target"][:2], y["usl"][:2], u["max"][:2]) == ([50, 20], [60, 22], [100, 11])
    assert y["outside"] == [False, True, False, False, False, False]
    assert "out of spec" not in page["troubles"]
    scaled = [(y - 50) / 10 if product == "thick" else (y - 20) / 2 for product, y in runs]
    ppk = (1 - abs(statistics.mean(scaled))) / (3 * statistics.stdev(scaled))
    assert y["ppk"] == y["cpk"] == pytest.approx(ppk)


def test_with_many_contexts_a_page_reads_the_recent_and_shows_the_largest(fab, monkeypatch):
    (daemon, wire), noise = fab, random.Random(0)
    for i in range(80):
        product = max(i - 20, 0)
        y = 50 + noise.gauss(0, 0.3) + {30: 2, 40: -2}.get(product, 0)
        wire.send("fab/many/metrology", metrology(i, 10, y, context={"product": f"p{product}"}))
    wire.take("fab/many/action/p59", after="79")
    monkeypatch.setattr(contexts, "ALL_UP_TO", 20)
    monkeypatch.setattr(contexts, "RECENT_RUNS", 5)
    config = load_config(daemon.config_file)
    with Location.of(config).reading() as store:
        monkeypatch.setattr(store, "contexts", lambda _: pytest.fail("it read every context"))
        page = tool_page(store, config.tools["many"], ToolWish(tool="many", context="p30"))
        [group] = offsets.offsets(store, "many", config.tools["many"])["groups"]
    assert [each["key"] for each in page["contexts"]] == ["p59", "p58", "p57", "p56", "p55", "p30"]
    assert (page["context_count"], page["course"]["run_id"]) == (60, ["50"])
    values = [each["value"] for each in group["offsets"]]
    assert (group["count"], len(values), values[0], values[-1]) == (60, offsets.SHOWN, "p30", "p40")


def test_a_costly_report_is_kept_and_its_failure_spares_the_page(fab):
    config, calls = load_config(fab[0].config_file), []

    def failing(*arguments):
        calls.append(arguments)
        raise ZeroDivisionError

    kept = Sparingly(failing)
    with Location.of(config).reading() as store:
        assert [kept.read(store, "own", config.tools["own"]) for _ in range(2)] == [None, None]
    assert len(calls) == 1
