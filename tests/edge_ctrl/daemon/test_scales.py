"""A change of unit, with the daemon running and across a restart."""

from tests.support.faults.subject import Subject, site
from tests.support.tools import metrology, tool
from tests.support.wire import edge_ctrl, history, until


def test_a_tool_whose_scale_changed_waits_for_a_factor_and_the_others_go_on(broker, wire):
    in_ms = tool(u={"max": 100_000, "initial": 10_000, "unit": "ms"})
    in_ms["controller"]["gain"]["y"]["u"] = 0.002
    with Subject(site({"a": tool(), "b": tool()}), broker) as daemon:
        wire.send("fab/a/metrology", metrology(1, 10, 30))
        assert wire.take("fab/a/action", after="1")["inputs"] == {"u": 15}
        daemon.reload(site({"a": in_ms, "b": tool()}))
        daemon.logged("reload refused")
        checked = edge_ctrl("check", "--config", daemon.config_file)
        assert (checked.returncode, "`rescaled: {u: 1000}`" in checked.stderr) == (2, True)

        daemon.stop()
        before = len(wire.on("fab/a/action"))
        wire.send("fab/a/metrology", metrology(2, 15_000, 40))
        wire.send("fab/b/metrology", metrology(1, 10, 30))
        daemon.start()
        assert "tools.a.inputs.u" in wire.take("fab/a/alarm", type="wrong_unit")["detail"]
        wire.take("fab/b/action", after="1")
        assert len(wire.on("fab/a/action")) == before

        daemon.reload(site({"a": in_ms | {"rescaled": {"u": 1000}}, "b": tool()}))
        assert wire.take("fab/a/action", after="2")["inputs"] == {"u": 17_500}
        until(lambda: '"reloaded"' in daemon.log)
        assert [run["inputs"]["u"] for run in history(daemon, "a")] == [10_000, 15_000]
        for report in ("status", "explain"):
            shown = edge_ctrl(report, "--config", daemon.config_file, "--tool", "a")
            assert "u (ms)" in shown.stdout
