"""What `explain`, `status` and HTTP say of the supervisor. The tool is y = 2u + 30 + noise."""

import json
import random
import re
from pathlib import Path

import pytest
import yaml

from sim_broker.broker import Broker, find_mosquitto
from sim_broker.child import free_port
from sim_broker.daemon import Daemon
from tests.support.exports import edge_ctrl
from tests.support.needs import need
from tests.support.pages import get
from tests.support.tools import metrology, tool
from tests.support.wire import Wire

ALERTS = Path(__file__).parents[3] / "deploy" / "alerts.yaml"
HEALTHY, STUCK_AT = 20, 51.25
TOOLS = {
    **{name: tool() for name in ("stuck", "paused", "manual", "invalid")},
    **{name: tool(y={"budget": 4}) for name in ("shifted", "announced")},
    "shadowed": tool(mode="shadow"),
}


@pytest.fixture(scope="module")
def fab():
    need(find_mosquitto(), "Mosquitto")
    config = {"http": {"port": free_port()}, "tools": TOOLS}
    with Broker(kind="mosquitto") as broker, Wire(broker) as wire, Daemon(config, broker) as daemon:
        yield daemon, wire


class Chamber:
    """One tool in the simple loop, after enough healthy runs for its noise to be known."""

    def __init__(self, fab, name, channel="action"):
        (self.daemon, self.wire), self.name, self._channel = fab, name, channel
        self._noise, self.given = random.Random(0), []
        self.action = self.wire.take(f"fab/{name}/{channel}")
        for _ in range(HEALTHY):
            self.run()

    def run(self, shift=0, reading=None, u=None, run_id=None, announce=False):
        run_id, recipe = run_id or f"r{len(self.given)}", self.action
        if announce:
            self.wire.send(f"fab/{self.name}/run", {"run_id": run_id})
            recipe = self.wire.take(f"fab/{self.name}/recipe", run_id=run_id)
        self.given.append(recipe)
        u = u or recipe["inputs"]["u"]
        y = reading or 2 * u + 30 + shift + self._noise.gauss(0, 0.5)
        self.wire.send(f"fab/{self.name}/metrology", metrology(run_id, u, y))
        self.action = self.wire.take(f"fab/{self.name}/{self._channel}", after=run_id)

    def stick(self):
        for i in range(8):
            self.run(reading=STUCK_AT, run_id=f"\x1b[2J{i}")
        return self.wire.take(f"fab/{self.name}/alarm", type="stuck_gauge")

    def command(self, kind):
        self.wire.send(f"fab/{self.name}/command", {"id": kind, "type": kind})
        self.action = self.wire.take(f"fab/{self.name}/action", after=kind)

    def text(self, command, *options):
        done = edge_ctrl(command, "-c", self.daemon.config_file, "--tool", self.name, *options)
        assert done.status == 0, done.err
        return done.out

    def status(self):
        return json.loads(self.text("status", "--json"))["tools"][self.name]

    def explain(self, *options):
        return json.loads(self.text("explain", "--json", *options))

    def page(self, **wish):
        return get(self.daemon, "/view/tool", tool=self.name, **wish).json

    def gauge(self, name):
        pattern = rf'edge_ctrl_tool_{name}{{tool="{self.name}"}} (.*)'
        return float(re.search(pattern, get(self.daemon, "/metrics").text)[1])


def test_a_stuck_gauge_is_told_while_it_holds_and_after_resume(fab):
    chamber = Chamber(fab, "stuck")
    alarm = chamber.stick()
    fault = {"outputs": ["y"], "first_run": "\x1b[2J0", "last_run": "\x1b[2J7", "open": True}
    assert (chamber.status()["hold"], chamber.status()["faults"]) == (alarm["detail"], [fault])
    said = chamber.text("status")
    assert f"stuck is holding: {alarm['detail']}" in said
    assert "Readings of y from run \\x1b[2J0 on are dropped as faulty" in said
    assert alarm["detail"] in chamber.text("explain")
    assert "No limit held it back" not in chamber.text("explain")
    assert list(chamber.page()["troubles"]) == ["holding", "fault"]
    assert chamber.gauge("fault") == 1

    chamber.command("resume")
    chamber.run(run_id="mended")
    assert chamber.status()["faults"] == [fault | {"open": False}]
    assert "dropped" not in chamber.text("status")
    assert (chamber.page()["troubles"], chamber.gauge("fault")) == ({}, 0)
    first = chamber.explain("--run", "\x1b[2J0")
    assert (first["hold"], first["run"]["dropped"]) == (None, ["y"])
    assert "Its reading of y was dropped as faulty" in first["story"][-1]
    assert chamber.explain("--run", "\x1b[2J7")["hold"] == alarm["detail"]
    evidence = [run["dropped"] for run in chamber.explain()["measurements"]]
    assert evidence == [[], *[["y"]] * 8, []]
    course = chamber.page()["course"]
    assert course["held"] == [recipe["status"] == "holding" for recipe in chamber.given]
    assert course["outputs"][0]["dropped"] == [False] * HEALTHY + [True] * 8 + [False]
    assert course["outputs"][0]["count"] == len(chamber.given), (
        "a dropped reading may be a true one"
    )


@pytest.mark.parametrize("name", ["shifted", "announced"])
def test_a_bounded_recipe_is_told_then_and_later(fab, name):
    chamber = Chamber(fab, name)
    for _ in range(3):
        chamber.run(shift=15, announce=name == "announced")
    why = chamber.action["bounded"]
    assert chamber.status()["bounded"] == chamber.explain()["bounded"] == why
    assert f"{name} is bounded: {why}" in chamber.text("status")
    assert f"The supervisor bounded this recipe. {why}" in chamber.text("explain")
    assert "No limit held it back" not in chamber.text("explain")
    assert chamber.gauge("bounded") == 1
    with chamber.daemon.client(name) as client:
        assert client.recipe().bounded == why

    for _ in range(20):
        chamber.run(shift=15, announce=name == "announced")
    assert (chamber.status()["bounded"], chamber.gauge("bounded")) == (None, 0)
    with chamber.daemon.client(name) as client:
        assert client.recipe().bounded is None
    reasons = [recipe.get("bounded") for recipe in chamber.given]
    assert reasons[HEALTHY + 3]
    assert chamber.explain("--run", f"r{HEALTHY + 3}")["bounded"] == reasons[HEALTHY + 3]
    assert chamber.page()["course"]["bounded"] == reasons
    assert chamber.page(count=3, after=HEALTHY + 3)["course"]["bounded"] == reasons[23:26]


def test_a_fault_is_named_though_a_person_held_the_tool_first(fab):
    chamber = Chamber(fab, "paused")
    chamber.command("hold")
    assert (chamber.gauge("holding"), chamber.gauge("fault")) == (1, 0)
    alarm = chamber.stick()
    assert alarm["detail"] in chamber.page()["troubles"].values()
    assert alarm["detail"] in chamber.text("status")
    assert chamber.gauge("fault") == 1


def test_a_fault_in_shadow_mode_is_an_alarm_and_no_more(fab):
    chamber = Chamber(fab, "shadowed", "shadow")
    alarm = chamber.stick()
    assert chamber.page()["troubles"] == {"alarm": alarm["detail"]}
    assert alarm["detail"] in chamber.text("status")
    assert chamber.status()["faults"] == []


def test_an_open_loop_is_trouble_for_as_long_as_it_lasts(fab):
    chamber = Chamber(fab, "manual")
    for _ in range(25):
        chamber.run(shift=3, u=10)
    assert "manual ignores its recipes" in chamber.text("status")
    assert (chamber.status()["recipe_ignored"], chamber.gauge("recipe_ignored")) == (True, 1)
    chamber.run(shift=3)
    assert "recipe ignored" not in chamber.page()["troubles"]


def test_a_rejected_reading_that_began_a_hold_is_not_listed_as_evidence(fab):
    chamber = Chamber(fab, "invalid")
    chamber.wire.send(
        "fab/invalid/command", {"id": "t", "type": "set_target", "targets": {"y": 90}}
    )
    u = chamber.wire.take("fab/invalid/action", after="t")["inputs"]["u"]
    for run_id in ("a", "b"):
        chamber.wire.send("fab/invalid/metrology", metrology(run_id, u, 5000))
    alarm = chamber.wire.take("fab/invalid/alarm", type="invalid_readings")
    told = chamber.explain()
    assert (told["hold"], told["cause"]["rejected"]) == (alarm["detail"], True)
    assert "the metrology of run b, which was rejected" in told["story"][0]
    assert told["measurements"][-1]["run_id"] == f"r{HEALTHY - 1}"
    assert chamber.status()["faults"][0]["first_run"] is None
    assert chamber.page()["troubles"]["holding"] == alarm["detail"]


def test_each_alarm_that_holds_has_a_series_from_the_start_and_pages_somebody(fab):
    [group] = yaml.safe_load(ALERTS.read_text())["groups"]
    [rule] = [rule for rule in group["rules"] if rule["alert"] == "EdgeCtrlControlStopped"]
    paged = set(re.search(r'type=~"(.*?)"', rule["expr"])[1].split("|"))
    served = set(re.findall(r'alarms_total{type="(\w+)"}', get(fab[0], "/metrics").text))
    assert {"stuck_gauge", "no_response", "diverging", "invalid_readings"} <= paged
    assert {*paged, "recipe_ignored"} <= served
