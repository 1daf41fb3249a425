import json

import pytest
import yaml

from sim_broker import make_process
from sim_broker.tool.config import tool_config
from tests.support.tools import tool
from tests.support.wire import edge_ctrl, history

GAUGE = {
    "topic": "vendor/+/results",
    "tool": "chamber",
    "run_id": "lot.wafer",
    "inputs": {"u": "recipe.steps[1].seconds"},
    "outputs": {"y": {"path": "sites[*].angstrom", "scale": 0.1}},
}


def result(chamber, wafer, *sites):
    return {
        "chamber": chamber,
        "lot": {"wafer": wafer},
        "recipe": {"steps": [{}, {"seconds": 10}]},
        "sites": [{"angstrom": site} for site in sites],
    }


def check(tmp_path, tools, *arguments):
    (tmp_path / "c.yaml").write_text(yaml.safe_dump({"tools": tools}))
    return edge_ctrl("check", "--config", tmp_path / "c.yaml", *arguments)


def test_a_nested_payload_in_other_units_gives_the_same_recipes(start, wire):
    plain, vendor = make_process("cmp-linear", 5), make_process("cmp-linear", 5)
    names = plain.signals.input_names
    mapping = {
        "metrology": {
            "topic": "vendor/{tool}/#",
            "when": "kind == 'result'",
            "run_id": "wafer.id",
            "inputs": {n: {"path": f"used[{i}]", "scale": 0.001} for i, n in enumerate(names)},
            "outputs": {
                "removal_rate": {"path": "sites[*].rate", "scale": 10},
                "non_uniformity": {"path": "stats.kelvin", "offset": -273},
            },
        },
        "event": {"topic": "vendor/{tool}/#", "when": "kind == 'pad'", "id": "ticket"},
        "action": {
            "topic": "host/{tool}/set",
            "payload": {
                "for": "after",
                "why": "bounded",
                "unit": "'milli'",
                "set": [{"path": f"inputs.{name}", "scale": 1000} for name in names],
            },
        },
    }
    spec = tool_config(plain)
    start({"tools": {"plain": spec, "vendor": spec | {"map": mapping}}})
    ours, theirs = wire.take("fab/plain/action"), wire.take("host/vendor/set", unit="milli")
    for run in range(40):
        if run == 30:
            plain.new_path(), vendor.new_path()
            wire.send("fab/plain/event", {"id": "pm", "type": "maintenance"})
            wire.send("vendor/vendor/log", {"kind": "pad", "ticket": "pm"})
            ours = wire.take("fab/plain/action", after="pm")
            theirs = wire.take("host/vendor/set", **{"for": "pm"})
        recipe = dict(zip(names, (value / 1000 for value in theirs["set"]), strict=True))
        assert recipe == pytest.approx(ours["inputs"], abs=1e-5)
        message = {"run_id": run, "inputs": ours["inputs"], "outputs": plain.run(ours["inputs"])}
        wire.send("fab/plain/metrology", message)
        rate, spread = vendor.run(recipe).values()
        sites = [{"rate": rate / 10 + offset} for offset in (-1, 0, 1)]
        message = {"wafer": {"id": run}, "used": theirs["set"], "stats": {"kelvin": spread + 273}}
        wire.send("vendor/vendor/out/1", message | {"kind": "result", "sites": sites})
        ours = wire.take("fab/plain/action", after=str(run))
        theirs = wire.take("host/vendor/set", **{"for": str(run)})
        assert theirs["why"] == ours.get("bounded")
    assert wire.on("fab/vendor/action") == wire.on("fab/vendor/rejected") == []


def test_one_gauge_serves_many_tools_and_each_message_counts_once(start, wire):
    tools = {
        "a": tool(map={"metrology": GAUGE}),
        "b": tool(map={"metrology": GAUGE | {"tool_name": "B#2"}}),
    }
    daemon = start({"tools": tools})
    daemon.kill()
    for message in (result("B#2", 1, 200, 400), result("other", 1, 5), result("B#2", 1, 200, 400)):
        wire.send("vendor/g1/results", message)
    daemon.start()
    assert wire.take("fab/b/action", after="1")["inputs"] == {"u": 15}
    assert wire.take("fab/b/reply", id="1")["repeat"]
    assert [len(history(daemon, name)) for name in "ab"] == [0, 1]


def test_what_the_map_cannot_read_is_rejected_with_the_expression(start, wire):
    start({"tools": {"a": tool(map={"metrology": GAUGE})}})
    for message, run_id, named in [
        (result("a", 1, "n/a"), "1", ["'sites[*].angstrom'", "n/a"]),
        (result("a", 2), "2", ["'sites[*].angstrom'", "empty list"]),
        (result("a", 3, 1) | {"recipe": {}}, "3", ["'recipe.steps[1].seconds'", "null"]),
        (result("a", {"x": 1}, 1), None, ["'lot.wafer'", "{'x': 1}"]),
        ({"lot": 1}, None, ["'chamber'"]),
        (b"<xml/>", None, ["JSON"]),
    ]:
        wire.send("vendor/g1/results", message)
        rejected = wire.take("fab/a/rejected")
        assert rejected["run_id"] == run_id
        assert all(part in rejected["detail"] for part in named), rejected
    assert len(wire.on("fab/a/action")) == 1


def test_check_shows_what_a_sample_turns_into(tmp_path):
    sample, tools = tmp_path / "sample.json", {"a": tool(map={"metrology": GAUGE})}
    sample.write_text(json.dumps(result("a", "W7", 200, 400)), encoding="utf-16")
    shown = check(tmp_path, tools, "--sample", sample)
    assert shown.returncode == 0
    assert all(part in shown.stdout for part in ('"run_id": "W7"', '"y": 30.0', "mean of 2 sites"))
    sample.write_text(json.dumps(result("a", "W7", True)))
    refused = check(tmp_path, tools, "--sample", sample)
    assert (refused.returncode, "sites[*].angstrom" in refused.stderr) == (2, True)


def test_check_says_when_a_sample_needs_its_run_announced(tmp_path):
    sample = tmp_path / "sample.json"
    sample.write_text(json.dumps(result("a", "W7", 200)))
    tools = {"a": tool(map={"metrology": GAUGE}, context=["product"])}
    shown = check(tmp_path, tools, "--sample", sample).stdout
    assert "it lacks context.product, so it would be rejected unless its run was announced" in shown


def test_check_finds_the_mistakes_in_maps(tmp_path):
    anyones = {"metrology": {"topic": "gauge/+"}}
    tools = {
        "a": tool(map={"metrology": GAUGE | {"run_id": "lot..wafer"}}),
        "b": tool(map={"metrology": GAUGE | {"outputs": {"z": "z"}}}),
        "c": tool(map={"action": {"topic": "x", "payload": {"v": "inputs.w"}}}),
        "d": tool(map=anyones),
        "e": tool(map=anyones | {"recipe": {"topic": "gauge/e"}}),
    }
    said = check(tmp_path, tools).stderr
    assert "a.map.metrology.run_id: 'lot..wafer' is not a JMESPath expression" in said
    assert "b.map.metrology.outputs.z: is not a signal" in said
    assert "c.map.action.payload.v: 'inputs.w' finds nothing" in said
    assert "d.map.metrology.topic: also serves 'e'" in said
    assert "e.map.recipe.topic: is a topic that the daemon reads" in said
