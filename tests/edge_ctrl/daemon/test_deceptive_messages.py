"""Messages that are not what they seem, through a real broker."""

import pytest

from tests.support.tools import metrology, tool
from tests.support.wire import history


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_what_was_retained_before_the_daemon_came_is_not_learned(start, wire, protocol):
    wire.send("fab/t/metrology", metrology("stale", 90, 20), retain=True)
    wire.send("fab/t/run", {"run_id": "long gone"}, retain=True)
    wire.send("fab/t/event", {"id": "last year", "type": "maintenance"}, retain=True)
    daemon = start({"mqtt": {"protocol": protocol}, "tools": {"t": tool()}})
    wire.send("fab/t/metrology", metrology("live", 10, 50), retain=True)
    assert wire.take("fab/t/action", after="live")["seq"] == 2
    daemon.stop()
    wire.send("fab/t/metrology", metrology("queued", 10, 51), retain=True)
    daemon.start()
    assert wire.take("fab/t/action", after="queued")["seq"] == 3
    assert [(run["run_id"], run["path"], run["period"]) for run in history(daemon, "t")] == [
        ("live", 1, 1),
        ("queued", 1, 2),
    ]
    assert wire.on("fab/t/recipe") == []


def test_old_reordered_and_repeated_messages(start, wire):
    step = tool(u={"max_step": 1})
    tools = {"late": step, "wraps": tool(), "set": tool(reuse_ids_after=2), "button": tool()}
    daemon = start({"tools": tools})

    for n, period in ((0, 1), (2, 3), (3, 4), (4, 5), (1, 2)):
        u = 40 if n == 1 else 10 + n
        wire.send("fab/late/metrology", metrology(n, u, 50 - n, time=1000 + n, period=period))
    action = wire.take("fab/late/action", after="1")
    assert abs(action["inputs"]["u"] - 14) <= 1
    assert action["period"] == 6
    assert [(run["run_id"], run["path"]) for run in history(daemon, "late")] == [
        (str(n), 1) for n in range(5)
    ]
    wire.take("fab/late/alarm", type="gap", run_id="2")

    for name in ("wraps", "set"):
        for n in range(4):
            wire.send(f"fab/{name}/run", {"run_id": n % 2, "time": 1000 + n})
            wire.send(f"fab/{name}/metrology", {"run_id": n % 2, "outputs": {"y": 48 + n / 4}})
    wire.take("fab/wraps/alarm", type="reused_id")
    wire.take("fab/set/action", seq=5)
    assert len(wire.on("fab/wraps/recipe")) == 2
    assert len({recipe["inputs"]["u"] for recipe in wire.on("fab/set/recipe")}) == 4
    assert [run["run_id"] for run in history(daemon, "set")] == ["0", "1", "0", "1"]

    for order in ("hold", "resume", "hold"):
        wire.send("fab/button/command", {"id": order, "type": order})
    assert wire.take("fab/button/reply", id="hold", repeat=True)["state"]["held"] is False
