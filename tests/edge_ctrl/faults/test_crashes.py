"""Once, nothing lost, the same again: with the daemon, the broker or the line failing."""

import itertools
import signal

import pytest

from sim_broker.proxy import Proxy
from tests.support.faults import trials
from tests.support.faults.fleet import Fleet
from tests.support.faults.scripts import GAIN, specs
from tests.support.faults.subject import PROTOCOLS, Subject, site
from tests.support.needs import in_soak
from tests.support.tools import metrology, tool
from tests.support.wire import Wire, until

both_protocols = pytest.mark.parametrize("protocol", PROTOCOLS)
mostly_mqtt_5 = pytest.mark.parametrize("protocol", ["5", in_soak("3.1.1")])


@both_protocols
def test_a_kill_at_each_boundary_changes_nothing(broker, protocol):
    boundaries = itertools.product(("commit", "publish", "ack"), ("before", "after"), "26")
    deaths, tools = [":".join(death) for death in boundaries], specs(4)
    with (
        Fleet(broker, tools, runs=40) as fleet,
        Subject(site(tools, protocol), broker, deaths=deaths) as daemon,
    ):
        fleet.play()
        assert daemon.log.count("killed at") == len(deaths)
        fleet.audit(daemon)


@mostly_mqtt_5
@pytest.mark.usefixtures("broker")
def test_random_kills_and_broker_restarts_change_nothing(protocol):
    assert trials.kills(protocol, 1, tools=5, runs=30, killings=2, restarts=2)["runs"] == 150


@mostly_mqtt_5
@pytest.mark.usefixtures("broker")
def test_a_backlog_is_handled_in_order(protocol):
    cheap = [{"kind": "ewma", "gain": GAIN, "supervise": False}]  # any recipe shows a wrong order
    figures = trials.backlog(protocol, 1, tools=2, count=800, controllers=cheap)
    assert figures["handled in order"] == figures["messages"] > 1000  # more than one window


@both_protocols
def test_a_failing_line_and_a_forgetful_broker_change_nothing(broker, protocol):
    tools = specs(4)
    with (
        Proxy(broker.port) as line,
        Fleet(broker, tools, runs=40) as fleet,
        Subject(site(tools, protocol, keepalive=1, http=True), line) as daemon,
    ):
        for measured in range(10, 40, 10):
            fleet.play_to(measured)
            line.cut()
        for measured, (up, down) in (50, (True, False)), (70, (False, True)):
            fleet.play_to(measured)
            line.freeze(up=up, down=down)
            lost = daemon.log.count("no connection")
            fleet.play(lambda lost=lost: daemon.log.count("no connection") > lost)
            line.cut()
        fleet.play_to(100)
        broker.kill()
        daemon.wait_unready("broker", "no connection")
        broker.start()
        fleet.connect()
        fleet.play()
        fleet.audit(daemon, broker_lived=False)
        daemon.wait_ready()
        assert "edge_ctrl_sessions_lost_total 1.0" in daemon.get("/metrics")[1]


@both_protocols
def test_a_rejected_message_stays_rejected_when_it_is_redelivered(broker, wire, protocol):
    with Proxy(broker.port) as line, Subject(site({"a": tool()}, protocol), line) as daemon:
        line.freeze(down=False)  # so no acknowledgement gets out
        wire.send("fab/a/metrology", {"run_id": 1, "outputs": {"y": 30}})
        wire.send("fab/a/run", {"run_id": 1})
        until(lambda: any(entry.channel == "run" for entry in daemon.journal()))
        line.cut()
        wire.take("fab/a/rejected", reason="unknown_run")
        wire.send("fab/a/metrology", metrology(2, 10, 30))
        assert wire.take("fab/a/action", after="2")["seq"] == 2
        assert [run.run_id for run in daemon.runs("a")] == ["2"]


@both_protocols
def test_repeated_and_retained_metrology_counts_once(broker, wire, protocol):
    with Subject(site({"a": tool()}, protocol), broker) as daemon:
        wire.send("fab/a/metrology", metrology(7, 10, 30), retain=True)
        wire.send("fab/a/metrology", metrology("7", 10, 30))
        wire.take("fab/a/reply", id="7", repeat=True)
        assert daemon.stop() == 0
        wire.take("fab/_controller/edge-ctrl", state="offline")
        daemon.start()
        repeats = 1 + (protocol == "3.1.1")  # over MQTT 5 the daemon asks for no replay
        until(lambda: sum(entry.outcome == "repeat" for entry in daemon.journal()) == repeats)
        wire.send("fab/a/metrology", metrology(8, 10, 30))
        assert wire.take("fab/a/action", after="8")["seq"] == 3


def test_a_signal_under_load_ends_it_cleanly(broker):
    tools = specs(4)
    with Fleet(broker, tools, runs=20) as fleet, Subject(site(tools), broker) as daemon:
        fleet.play_to(30)
        daemon._child.send(signal.SIGINT)
        assert daemon.wait() == 0
        with Wire(broker) as late:
            assert late.take("fab/_controller/edge-ctrl") == {"state": "offline"}
        daemon.start()
        fleet.play()
        fleet.audit(daemon)
        assert "Traceback" not in daemon.log
