"""The bridge between asyncua's server and the real daemon."""

import asyncio
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from functools import cache

import pytest
from asyncua import ua

from sim_broker.broker import Broker, find_mosquitto
from sim_broker.daemon import Daemon
from sim_broker.proxy import Proxy
from tests.support.needs import need
from tests.support.opcua import NAMESPACE
from tests.support.wire import Wire, until

TOOLS = ["order", "quality", "cuts", "stall", "types", "unfit", "doubt", "simple", "wrong", "old"]
TOOLS += ["looks", "gaps"]
SPEC = {
    "inputs": {"u": {"min": 0, "max": 90, "initial": 40}},
    "outputs": {"y": {"target": 500}},
    "controller": {"kind": "ewma", "gain": {"y": {"u": 12.5}}},
}
NODES = {
    **dict.fromkeys(["count", "set", "shake"], ("Int16", 0)),
    **dict.fromkeys(["id", "asks"], ("String", "")),
    **dict.fromkeys(["waits", "go"], ("Boolean", False)),
    "u": ("Float", 40.0),
    "y": ("Double", 0.0),
    "sites": ("Float", [0.0]),
    "for": ("UInt32", 0),
}


@pytest.fixture(scope="module")
def fab(tmp_path_factory):
    need(find_mosquitto(), "Mosquitto")
    with (
        Broker(kind="mosquitto") as broker,
        Daemon({"tools": dict.fromkeys(TOOLS, SPEC)}, broker, folder=tmp_path_factory.mktemp("d")),
        Wire(broker, "fab/#") as wire,
    ):
        yield broker, wire


class Rig:
    """One tool, whose nodes are in a folder of its name."""

    def __init__(self, name, machine, fab, folder, proxy):
        self.name, self.machine, self.proxy, self._folder = name, machine, proxy, folder
        self._broker, self._wire = fab
        machine.add(name, writable=["set", "shake", "for", "go", "u"], **NODES)

    def node(self, name):
        return f"nsu={NAMESPACE};s={self.name}.{name}"

    def full_loop(self, **recipe):
        run = {"trigger": self.node("waits"), "kind": "flag", "run_id": self.node("asks")}
        keys = {"inputs": {"u": self.node("set")}, "handshake": self.node("shake")}
        return {"run": run, "recipe": keys | recipe}

    @contextmanager
    def bridge(self, output="y", linked=True, **keys):
        metrology = {
            "trigger": f"ns=2;s={self.name}.count",
            "run_id": self.node("id"),
            "inputs": {"u": self.node("u")},
            "outputs": {"y": self.node(output)},
        }
        url = f"opc.tcp://{self.proxy.host}:{self.proxy.port}"
        tool = {"protocol": "opcua", "url": url, "interval": 0.01, "settle": 0}
        tools = {self.name: tool | {"metrology": metrology} | keys}
        config = {"mqtt": {"port": self._broker.port}, "tools": tools}
        with self.machine.bridge(self._folder / "bridge.yaml", config) as self.tool:
            until(lambda: self.tool.linked or not linked, "the link")
            yield

    @contextmanager
    def cut(self):
        self.proxy.cut(stay=True)
        until(lambda: not self.tool.linked, "the cut")
        yield
        self.proxy.restore()
        until(lambda: self.tool.linked, "the link")

    def set(self, *scans):
        self.machine.call(self.machine.set(self.name, *scans))

    def subscription(self):
        return [*self.machine.server.iserver.subscription_service.subscriptions.values()][-1]

    def measured(self, run_id):
        """Its input and its output, once the daemon has answered."""
        self._wire.take(f"fab/{self.name}/action", after=run_id)
        found = self._wire.take(f"fab/{self.name}/metrology", run_id=run_id)
        return found["inputs"]["u"], found["outputs"]["y"]

    def all_measured(self):
        return [each["run_id"] for each in self._wire.on(f"fab/{self.name}/metrology")]

    def alarm(self, type):
        return self._wire.take(f"fab/{self.name}/alarm", type=type, source="bridge")["detail"]

    def written(self, count):
        until(lambda: len(self.machine.written(self.name)) >= count, f"{count} writes")
        return self.machine.written(self.name)


@pytest.fixture
def rig(machine, fab, tmp_path):
    with ExitStack() as stack:
        proxy = stack.enter_context(Proxy(machine.port))
        yield lambda name: Rig(name, machine, fab, tmp_path, proxy)
    machine.skew = timedelta()


def test_values_go_with_their_own_trigger_in_whatever_order_they_are_reported(rig):
    rig = rig("order")
    rig.machine.skew = timedelta(hours=-30)  # so the input, which was set before, is dated later
    with rig.bridge("sites", queue_size=4):
        rig.set({"count": 1}, {"id": "first", "sites": [499.0, float("nan"), 501.0]})
        assert rig.measured("first") == (40, [499, None, 501])
        rig.set(
            {"id": "a", "u": 41.0, "sites": [502.0]},
            {"count": 2},
            {"id": "b", "u": 42.0, "sites": [503.0]},
            {"count": 3},
            {"id": "unfinished", "u": 43.0},
        )
        assert [rig.measured("a"), rig.measured("b")] == [(41, [502]), (42, [503])]
        # The server keeps four changes of a node, and does not say that it dropped the others.
        rig.set(*[{"id": f"c{n}", "u": 40.0 + n, "sites": [500.0 + n], "count": n} for n in (4, 5)])
        assert rig.measured("c5") == (45, [505])
        sites = [{"sites": [float(n)]} for n in range(4)]
        rig.set({"id": "dropped", "sites": [506.0], "count": 6}, *sites)
        assert "raise queue_size" in rig.alarm("lost")
    assert "dropped" not in rig.all_measured()


def test_an_uncertain_or_bad_value_makes_no_measurement(rig):
    rig = rig("quality")
    with rig.bridge():
        for count, status in enumerate(["UncertainLastUsableValue", "BadSensorFailure"], 1):
            rig.set({"id": status, "y": (500.0 + count, status), "count": count})
            assert status in rig.alarm("lost")
        rig.set({"id": "good", "y": 499.0, "count": 3})
        assert rig.measured("good") == (40, 499)
        # A gateway loses its PLC. When it is back, the next run is under way.
        rig.set({"count": (3, "BadNoCommunication")}, {"id": "mixed", "u": 50.0, "count": 4})
        assert "while the link was down" in rig.alarm("lost")
    assert rig.all_measured() == ["good"]


def test_under_every_run_a_value_that_was_not_set_again_is_stale(rig):
    rig = rig("old")
    with rig.bridge(publishing="every_run"):
        for count, run_id in enumerate("ab", 1):
            rig.set({"id": run_id, "u": 40.0, "y": 500.0, "count": count})
            assert rig.measured(run_id) == (40, 500)
        rig.set({"id": "c", "u": 40.0, "count": 3})
        assert "stale" in rig.alarm("lost")


def test_a_run_that_ends_during_a_cut_counts_once_or_is_reported_lost(rig):
    rig = rig("cuts")
    server = rig.machine.server
    rig.machine.skew = timedelta(hours=5)
    with rig.bridge():
        rig.set({"id": "a", "u": 40.0, "y": 501.0, "count": 1})
        rig.measured("a")
        with rig.cut():
            assert "check the address" in rig.alarm("link_down")
        with rig.cut():
            rig.set({"id": "b", "y": 502.0, "count": 2}, {"id": "c", "y": 503.0, "count": 3})
        assert "leapt from 1 to 3" in rig.alarm("lost")
        assert rig.measured("c") == (40, 503)
        with rig.cut():
            rig.set({"id": "d", "y": 504.0, "count": 4}, {"u": 50.0})
        assert "may be a later run's" in rig.alarm("lost")
        with rig.cut():  # a server that has restarted gives everything the time of its start
            rig.set({"id": "e", "y": 505.0, "u": 51.0, "count": 5})
            start = server.get_node(ua.ObjectIds.Server_ServerStatus_StartTime)
            rig.machine.call(start.write_value(datetime.now(UTC)))
        assert rig.alarm("server_restarted")
        assert "may be a later run's" in rig.alarm("lost")
        rig.set({"id": "f", "y": 506.0, "count": 6})
        assert rig.measured("f") == (51, 506)
    assert list(dict.fromkeys(rig.all_measured())) == ["a", "c", "f"]


def test_times_that_only_say_when_the_server_looked_recover_no_run(rig):
    rig = rig("looks")

    def dated_by(clock, count):
        def value(*_):
            return ua.DataValue(ua.Variant(count, ua.VariantType.Int16), SourceTimestamp=clock())

        space = rig.machine.server.iserver.aspace
        node = ua.NodeId("looks.count", 2)
        space.set_attribute_value_callback(node, ua.AttributeIds.Value, value)

    with rig.bridge():
        first_look = cache(lambda: datetime.now(UTC))
        for count, clock in enumerate([first_look, lambda: datetime.now(UTC) + timedelta(1)], 1):
            with rig.cut():
                rig.set({"id": f"mixed-{count}", "y": 500.0 + count})
                dated_by(clock, count)
            assert "may be a later run's" in rig.alarm("lost")
    assert not rig.all_measured()


def test_a_report_that_was_missed_and_a_flag_that_was_dropped_are_told(rig):
    rig = rig("gaps")
    with rig.bridge(maintenance={"trigger": rig.node("waits"), "kind": "flag"}):
        rig.set({"waits": (False, 0x480)})  # good, with the overflow bit
        assert "a maintenance event was lost: of its trigger" in rig.alarm("lost")
        rig.subscription()._notification_seq += 1
        assert "a report was missed" in rig.alarm("link_down")


def test_a_link_that_falls_silent_after_a_trigger_does_not_pass_old_values_on(rig):
    rig = rig("stall")

    async def trigger_and_stall():
        await rig.machine.set("stall", {"id": "b", "count": 1})
        while rig.subscription()._triggered_datachanges:
            await asyncio.sleep(0.001)
        rig.proxy.freeze(down=False)

    with rig.bridge(timeout=1, settle=0.2):
        rig.machine.call(trigger_and_stall())
        rig.set({"y": 502.0})
        assert "silent for 1 s" in rig.alarm("link_down")
        rig.proxy.cut()
        assert "may be a later run's" in rig.alarm("lost")
    assert "b" not in rig.all_measured()


def test_a_recipe_is_written_in_each_nodes_type_and_the_handshake_last(rig):
    rig = rig("types")
    tenths = {"u": {"node": rig.node("set"), "scale": 0.1}}
    rig.machine.answers["types.set"] = ["BadInvalidState"]
    with rig.bridge(**rig.full_loop(inputs=tenths, run_id=rig.node("for"))):
        rig.set({"asks": "7", "waits": True})
        values = [("set", 400, "Int16"), ("for", 7, "UInt32")]
        assert rig.written(5) == [*values, *values, ("shake", 1, "Int16")]
        with rig.cut():
            pass  # the flag is still up
        rig.set({"waits": False}, {"asks": "007", "waits": True})
        assert "'007' does not fit its type, UInt32" in rig.alarm("recipe_refused")
        rig.set({"asks": "8"})
        assert "while the flag stayed up" in rig.alarm("no_recipe")
    assert len(rig.written(5)) == 5


def test_a_recipe_that_does_not_fit_or_is_refused_starts_nothing(rig):
    rig = rig("unfit")
    for run_id, (node, scale, words) in enumerate(
        [
            ("set", 3, "give that input a resolution of 3"),
            ("set", 0.001, "40000 does not fit its type, Int16 (-32768 to 32767)"),
            ("y", 1, "BadUserAccessDenied; check username"),
        ]
    ):
        with rig.bridge(**rig.full_loop(inputs={"u": {"node": rig.node(node), "scale": scale}})):
            rig.set({"asks": str(run_id), "waits": True})
            assert words in rig.alarm("recipe_refused")
            rig.set({"waits": False})
    assert "unfit.y: not writable" in rig.alarm("setup_refused")
    assert [name for name, *_ in rig.written(1)] == ["y"]


def test_a_handshake_whose_answer_is_in_doubt_is_looked_up_and_not_repeated(rig):
    rig = rig("doubt")
    rig.machine.answers["doubt.shake"] = ["BadTimeout"]
    with rig.bridge(**rig.full_loop()):
        rig.set({"asks": "a", "waits": True})
        assert "BadTimeout" in rig.alarm("link_down")
        until(lambda: rig.tool.linked and not rig.tool.recipes.owed, "the run to be closed")
        assert "start_uncertain" not in rig.tool.alarms.counts
    assert [name for name, *_ in rig.written(2)] == ["set", "shake"]


def test_the_simple_loop_with_a_boolean_handshake(rig):
    rig = rig("simple")
    with rig.bridge(recipe={"inputs": {"u": rig.node("u")}, "handshake": rig.node("go")}):
        assert [value for _, value, _ in rig.written(3)] == [False, 40, True]
        rig.set({"id": "a", "y": 525.0, "count": 1})
        assert rig.measured("a") == (40, 525)
        down, (_, recipe, type), up = rig.written(6)[3:]
        assert (down[1], type, up[1]) == (False, "Float", True)
        assert 38 <= recipe < 40


def test_nodes_that_cannot_serve_are_all_named(rig):
    rig = rig("wrong")
    recipe = {"inputs": {"u": rig.node("sites")}, "handshake": "ns=2;s=wrong"}
    with rig.bridge("typo", linked=False, recipe=recipe):
        detail = rig.alarm("setup_refused")
    assert "wrong.typo: the server answers BadNodeIdUnknown; correct the id" in detail
    assert "wrong.sites: it is an array of Float" in detail
    assert "s=wrong: the server answers BadAttributeIdInvalid; it is no variable" in detail
