"""A whole edge node that is not ours: Eclipse Tahu's, which npm installs at first use."""

import shutil
from pathlib import Path

import pytest

from sim_broker.child import Child
from tests.support.bridges import bridge_within
from tests.support.brokers import node_script
from tests.support.needs import need
from tests.support.wire import PATIENCE, until

TOOL = {
    "protocol": "sparkplug",
    "group": "g",
    "node": "n",
    "device": "d",
    "settle": 0.05,
    "run": {"trigger": "ask", "kind": "flag", "run_id": "id"},
    "metrology": {
        "trigger": "n",
        "run_id": "done",
        "inputs": {"u": "u"},
        "outputs": {"y": "map/nm"},
    },
    "recipe": {
        "inputs": {"u": {"metric": "set", "scale": 0.1}},
        "run_id": "for",
        "handshake": "go",
        "timeout": PATIENCE,
    },
}


@pytest.mark.soak
def test_runs_and_recipes_across_the_wrap_of_seq_and_a_death(broker, wire, tmp_path):
    need(shutil.which("node") and shutil.which("npm"), "Node")
    script = node_script(
        Path(__file__).with_name("tahu_node.js"), "sparkplug-client@3.2.4", tmp_path
    )
    recipes = {str(run): (run - 40) / 2 for run in range(1, 81)}
    node = Child("tahu", ["node", str(script), str(broker.port)], tmp_path / "tahu.log")
    try:
        until(lambda: "born" in node.output)
        with bridge_within(
            {"mqtt": {"port": broker.port}, "tools": {"t": TOOL}}, tmp_path
        ) as bridge:
            for run, u in recipes.items():
                wire.take("fab/t/run", run_id=run)
                wire.send("fab/t/recipe", {"run_id": run, "inputs": {"u": u}, "status": "ok"})
                made = wire.take("fab/t/metrology", run_id=run)
                assert (made["inputs"], made["outputs"]) == ({"u": u}, {"y": [u - 1, u + 1]})
            assert bridge.tools[0].alarms.counts == {}
            assert node.output.splitlines()[1:] == [
                f"made {run} {u:g}" for run, u in recipes.items()
            ]
            node.end()
            assert "is dead" in wire.take("fab/t/alarm", type="link_down")["detail"]
    finally:
        node.end()
