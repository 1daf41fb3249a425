"""A cluster tool with a profile and two gauges, through the real daemon and the client."""

import random

import pytest

from edge_ctrl.client import Rejected
from tests.support.tools import tool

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
