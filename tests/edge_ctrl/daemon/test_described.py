"""A cluster tool with a profile and two gauges, through the real daemon and the client."""

import random

import pytest

from edge_ctrl.client import Rejected
from tests.support.tools import tool
from tests.support.wire import edge_ctrl

CLUSTER = tool(
    y={"sites": 3},
    context=["chamber", "product"],
    hardware=["chamber"],
    reference_gauge="g1",
    by_context={"*/far": {"inputs": {"u": {"initial": 80}}, "outputs": {"y": {"target": 190}}}},
    actions=False,
    controller={"kind": "adaptive", "gain": {"y": {"u": 2}}},
)


def test_chambers_are_maintained_and_held_apart_across_a_crash(start, wire):
    daemon, draw, ids = start({"tools": {"t": CLUSTER}}), random.Random(0), iter(range(99))

    def run(chamber, product="usual"):
        recipe = client.recipe(i := next(ids), context={"chamber": chamber, "product": product})
        y = 2 * recipe.inputs["u"] + 30
        client.report(i, {"y": [draw.gauss(y, 0.5), None, draw.gauss(y, 0.5)]}, gauge=f"g{i % 2}")
        return recipe

    with daemon.client("t", timeout=60) as client:
        assert [run(chamber).period for chamber in "AABAB"] == [1, 2, 1, 3, 2]
        client.maintenance(context={"chamber": "A"})
        client.command("hold", context={"chamber": "B"})
        daemon.kill()
        daemon.start()
        a, b = run("A"), run("B")
        assert (a.period, b.period, b.status) == (1, 3, "holding")
        assert a.status != "holding"
        assert a.profile["y"][0] == pytest.approx(50, abs=2)
        assert run("A", "far").inputs == {"u": 80}
        with pytest.raises(Rejected, match="not_hardware"):
            client.command("resume", context={"product": "usual"})
        with pytest.raises(Rejected, match="3 sites, not of 2"):
            client.report(0, {"y": [50, 50]})
    assert not [topic for topic, *_ in wire.heard if "/action" in topic]


def test_the_command_line_starts_a_tool_from_its_sibling(start):
    spec, draw = tool(controller={"kind": "adaptive"}), random.Random(0)
    daemon = start({"tools": {"old": spec, "new": spec}})

    def run(client, runs):
        for i in range(runs):
            recipe = client.recipe(i)
            client.report(i, {"y": draw.gauss(2 * recipe.inputs["u"] + 30, 0.5)})
        return recipe

    def start_from(sibling, name):
        return edge_ctrl("start-from", sibling, "--config", daemon.config_file, "--tool", name)

    with daemon.client("old", timeout=60) as client:
        run(client, 20)
    refused = start_from("new", "old")
    assert (refused.returncode, "learned nothing yet" in refused.stderr) == (2, True)
    done = start_from("old", "new")
    assert done.returncode == 0, done.stderr
    with daemon.client("new", timeout=60) as client:
        assert run(client, 2).status != "exploring"
