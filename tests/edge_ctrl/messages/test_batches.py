"""Mapped payloads with several runs, with qualities, and with names that nobody has."""

import json

import pytest

from edge_ctrl.config import ToolConfig
from edge_ctrl.messages.router import Router
from edge_ctrl.messages.strangers import KEPT
from edge_ctrl.messages.topics import Topics
from sim_broker.child import free_port
from tests.support.pages import get
from tests.support.tools import metrology, tool
from tests.support.wire import edge_ctrl, history, until

LOTS = {
    "topic": "gauge",
    "each": "wafers",
    "tool": "chamber",
    "when": "kind == 'result'",
    "run_id": "join('-', [parent.id, to_string(id)])",
    "inputs": {"u": "seconds"},
    "outputs": {"y": {"path": "value", "quality": "quality"}},
}


def lot(name, *wafers, chamber="cmp-1"):
    return {"kind": "result", "chamber": chamber, "id": name, "seconds": 10, "wafers": wafers}


def wafer(number, value=30, **more):
    return {"id": number, "value": value, "quality": "good", **more}


def router(everyone=(), **reading):
    spec = ToolConfig.model_validate(tool(map={"metrology": {"topic": "gauge", **reading}}))
    return Router(Topics(), {"cmp-1": spec}, everyone=dict.fromkeys(everyone, spec))


def read(by, payload):
    """Each delivery's message, or the reason for its rejection."""
    deliveries = by.deliveries("gauge", json.dumps(payload).encode(), False, 0.0)
    return [d.refusal.reason if d.refusal else json.loads(d.payload) for d in deliveries]


def passed_over(by):
    return [(each["kind"], each["name"]) for each in by.strangers.listed()]


def test_a_lot_is_split_into_runs_and_strangers_are_shown(start, wire):
    tools = {"cmp-1": tool(map={"metrology": LOTS}), "b": tool(feedforward=["incoming"])}
    daemon = start({"http": {"port": free_port()}, "tools": tools})
    message = lot("L", wafer(1), wafer(2, "n/a"), wafer(3, 999, quality="bad"), wafer(4, 40))
    for _ in range(2):
        wire.send("gauge", message)
        wire.send("gauge", lot("M", wafer(1), chamber="cmp1\n<b>"))
    wire.send("fab/cmp_1/metrology", metrology(1, 10, 30))
    wire.send("fab/b/metrology", metrology(1, 10, 30, feedforward={"Incomming": 1}))
    wire.take("fab/b/action", after="1")
    assert [action["after"] for action in wire.on("fab/cmp-1/action")][1:] == ["L-1", "L-3", "L-4"]
    assert [each["run_id"] for each in wire.on("fab/cmp-1/rejected")] == ["L-2", "L-2"]
    assert [line["outputs"]["y"] for line in history(daemon, "cmp-1")] == [30, 40]

    seen = {each["name"]: each["count"] for each in get(daemon, "/api/tools").json["passed_over"]}
    assert seen == {"cmp1\n<b>": 2, "cmp_1": 1, "b: feedforward.Incomming": 1}
    assert 'edge_ctrl_passed_over_total{kind="tool"} 3' in get(daemon, "/metrics").text
    assert daemon.log.count('"passed over"') == 3
    until(lambda: "Incomming" in edge_ctrl("status", "--config", daemon.config_file).stdout)
    said = edge_ctrl("status", "--config", daemon.config_file).stdout
    assert "the tool 'cmp_1' in 1 message" in said
    assert "did you mean 'cmp-1'?" in said


def test_an_element_sees_the_payload_but_fills_no_gap_from_it():
    by = router(**LOTS | {"run_id": "id", "time": "at"})
    payload = lot("L", wafer(1, seconds=12), {"value": 30}, 7, wafer(4, seconds=13)) | {"at": "t"}
    first, *broken, last = read(by, payload)
    assert first == {"run_id": 1, "time": "t", "inputs": {"u": 12}, "outputs": {"y": 30}}
    assert (broken, last["run_id"]) == (["missing_field"] * 2, 4)
    assert read(by, {"kind": "heartbeat"}) == []
    assert read(by, lot("L")) == ["missing_field"]
    assert read(by, lot("L", *map(wafer, range(1001)))) == ["too_large"]


def test_the_rows_of_a_table_are_runs():
    by = router(each="@", outputs={"y": "element[1]"}, run_id="element[0]")
    assert read(by, [["a", 30], 7]) == [{"run_id": "a", "outputs": {"y": 30}}, "missing_field"]


WAFERS = [{"id": "a", "value": 30, "sites": [1, 2]}, {"id": "b", "value": 32, "sites": [3, 4]}]
FIELDS = [{"name": "wafer", "value": 7}, {"name": "y", "value": 30}, {"name": "y", "value": 32}]


@pytest.mark.parametrize(
    ("payload", "run_id", "output", "mixed"),
    [
        ({"w": WAFERS}, "w[0].id", "w[*].value", True),
        ({"w": WAFERS}, "w[-1].id", "avg(w[].value)", True),
        ({"w": WAFERS}, "w[*].id | [0]", "w[].sites[]", True),
        ({"w": [WAFERS[0], WAFERS[0] | {"id": "b"}]}, "w[0].id", "w[*].value", True),
        ({"l": {"id": 1, "w": WAFERS}}, "join('-', ['L', l.w[0].id])", "l.w[*].value", True),
        (WAFERS, "[0].id", "[*].value", True),
        ({"w": [["a", 30], ["b", 32]]}, "w[0][0]", "w[*][1]", True),
        ({"wafer": 1, "w": WAFERS}, "wafer", "w[*].value", False),
        ({"w": [each | {"wafer": 1} for each in WAFERS]}, "w[0].wafer", "w[*].value", False),
        ({"w": WAFERS[:1]}, "w[0].id", "w[*].value", False),
        ({"w": WAFERS}, "w[0].id", "w[0].sites", False),
        ({"ids": ["w", "lot"], "w": WAFERS}, "ids[0]", "w[*].value", False),
        ({"f": FIELDS}, "f[?name=='wafer'].value | [0]", "f[?name=='y'].value", False),
        ({"f": FIELDS}, "f[0].value", "f[1:].value", False),
    ],
)
def test_several_runs_are_never_taken_for_sites(payload, run_id, output, mixed):
    by = router(run_id=run_id, outputs={"y": output})
    [message] = read(by, payload)
    assert message == "several_runs" if mixed else "outputs" in message
    assert bool(passed_over(by)) == (output == "w[0].sites")


@pytest.mark.parametrize(
    ("good", "goods", "bads"),
    [
        (None, ["good", "GOOD", "Good_LocalOverride", "OK", True, 192, "216"], ["bad", False]),
        (None, [], ["Uncertain", "not good", 0, 1, 24, 64, 0x80000000, 0x800000C0, None, {}]),
        ("opc_ua", [0, 0x00960000, "0x00000000", "Good", None], [0x40000000, 0x80000000, "Bad"]),
        ("opc_da", [192, 0x12C0], [0, 0x1240]),
        ([0, "A"], [0, "0", 0.0, "a"], [1, False, "good"]),
    ],
)
def test_a_value_that_is_not_good_is_not_measured(good, goods, bads):
    by = router(outputs={"y": {"path": "v", "quality": "q", "good": good}})
    found = [read(by, {"v": 30, "q": quality})[0]["outputs"]["y"] for quality in goods + bads]
    assert found == [30] * len(goods) + [None] * len(bads)


def test_each_site_keeps_its_own_quality():
    each = {"path": "s[*].v", "quality": "s[*].q"}
    by = router(outputs={"y": each}, inputs={"u": {"path": "u", "quality": "uq"}})
    sites = [{"v": None, "q": "bad"}, {"v": 1, "q": "ok"}, {"v": "##", "q": "bad"}, {"v": 2}]
    [message] = read(by, {"s": sites, "u": "##", "uq": "bad"})
    assert message == {"inputs": {"u": None}, "outputs": {"y": [None, 1, None, None]}}
    assert passed_over(by) == [("quality", "s[*].q = nothing")]
    by = router(outputs={"y": {"path": "v", "quality": "q"}})
    assert read(by, {"v": [1, 2], "q": ["ok"]}) == ["malformed"]


def test_a_filter_is_doubted_until_it_passes_a_message():
    by = router(**LOTS)
    read(by, lot("L", wafer(1)) | {"kind": "Result"})
    assert passed_over(by) == [("filter", "kind == 'result'")]
    read(by, lot("L", wafer(1)))
    read(by, {"kind": "heartbeat"})
    assert passed_over(by) == []


def test_strangers_are_bounded_and_another_members_tool_is_none():
    by = router(["cmp-1", "cmp-2"], **LOTS)
    for name in ["cmp-2", "cmp1", "cmp1", *(f"{i}" * 500 for i in range(300))]:
        read(by, lot("L", wafer(1), chamber=name))
    names = [name for _, name in passed_over(by)]
    assert (len(names), "cmp1" in names, "cmp-2" in names) == (KEPT, True, False)
    assert (by.strangers.counts["tool"], max(map(len, names))) == (302, 128)
