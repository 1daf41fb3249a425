"""Bounded harm, through a real broker and daemon."""

import random

import pytest

from tests.support.tools import metrology, tool
from tests.support.wire import history

NOISE = 0.5


def test_a_stuck_gauge_is_held_across_a_crash_and_resume_is_enough(start, wire):
    daemon = start({"tools": {"a": tool(controller={"kind": "adaptive", "gain": {"y": {"u": 2}}})}})
    draw, misses, actions = random.Random(0), [], [wire.take("fab/a/action")]

    def run(runs, stuck=None):
        for _ in range(runs):
            number, u = len(misses), actions[-1]["inputs"]["u"]
            misses.append(2 * u - 24 + draw.gauss(0, NOISE))
            wire.send("fab/a/metrology", metrology(number, u, stuck or 50 + misses[-1]))
            actions.append(wire.take("fab/a/action", after=str(number)))

    run(50)
    run(8, stuck=46)
    held = actions[-1]
    assert (held["status"], held["inputs"]["u"]) == ("holding", pytest.approx(12, abs=1))
    daemon.kill()
    daemon.start()
    run(8, stuck=46)
    assert (actions[-1]["status"], actions[-1]["inputs"]) == ("holding", held["inputs"])

    wire.send("fab/a/command", {"id": "mended", "type": "resume"})
    actions.append(wire.take("fab/a/action", after="mended"))
    run(40)
    assert actions[-1]["status"] != "holding"
    assert sum(miss**2 for miss in misses[-40:]) / 40 < 1.6 * NOISE**2
    assert max(map(abs, misses[50:])) < 20 * NOISE
    assert [action["seq"] for action in actions] == [*range(1, len(actions) + 1)]
    faults = {a["run_id"] for a in wire.on("fab/a/alarm") if a["type"] == "stuck_gauge"}
    assert len(faults) == 1
    assert [line["outputs"]["y"] for line in history(daemon, "a")][50:66] == [46] * 16
