"""A reading outside `valid` is rejected, but what it leads to is stored like any other effect."""

import pytest

from tests.support.tools import metrology, tool
from tests.support.wire import history


def test_a_hold_after_invalid_readings_is_reached_and_kept_across_kills(start, wire, store_keys):
    daemon = start({"tools": {"a": tool(y={"valid": [0, 100]})}} | store_keys)
    wire.send("fab/a/metrology", metrology(0, 10, 30))
    moved = wire.take("fab/a/action", after="0")
    for run_id in "12":
        wire.send("fab/a/metrology", metrology(run_id, moved["inputs"]["u"], 150))
        assert wire.take("fab/a/rejected", run_id=run_id)["reason"] == "out_of_range"
        daemon.kill()
        daemon.start()
    held = wire.take("fab/a/action", after="2")
    assert (held["seq"], held["status"]) == (moved["seq"] + 1, "holding")
    assert wire.take("fab/a/alarm", type="invalid_readings")["run_id"] == "2"
    wire.send("fab/a/metrology", metrology(3, 10, 30))
    after = wire.take("fab/a/action", after="3")
    assert (after["seq"], after["status"]) == (held["seq"] + 1, "holding")
    assert after["inputs"] == held["inputs"] == {"u": pytest.approx(10)}
    assert [line["run_id"] for line in history(daemon, "a")] == ["0", "3"]
