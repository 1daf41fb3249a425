"""Reports, and whatever else the equipment sends."""

import math
from itertools import repeat

import pytest

from edge_ctrl.secs.framing import LARGEST_MESSAGE
from edge_ctrl.secs.hsms import NotUnderstood, Refused
from edge_ctrl.secs.items import identifier, item
from sim_broker.tool.gem_ids import GAUGE, MEASURED, RUN_ID, SENSED
from sim_broker.tool.gem_reports import FOREIGN_REPORT, Encoded


def reading(run_id, depth):
    return {RUN_ID: item("A", run_id), 1201: depth}


async def test_other_messages_are_answered_and_an_unreadable_event_is_not_accepted(bay):
    await bay.start()
    link, reports = bay.equipment.link, bay.equipment.reports
    assert await link.request(1, 1) == []
    assert await link.request(6, 11, reports.body(777, {})) == 0
    with pytest.raises(Refused, match="aborted"):
        await link.request(99, 1)
    assert await link.request(6, 11, item("A", "no list")) == 1
    await bay.alarm("bad_event")
    assert await link.request(6, 11, reports.body(MEASURED, reading("W1", item("A", "?")))) == 1
    assert "variable 1201 is '?', not a number" in await bay.alarm("bad_event")
    with pytest.raises(NotUnderstood, match="S9F11"):
        await link.request(6, 11, [Encoded(0o10, bytes(LARGEST_MESSAGE // 4))] * 4)
    assert "below 32 MiB" in await bay.alarm("bad_event")

    reports.define({})
    assert await link.request(6, 11, reports.body(MEASURED, {})) == 1
    await bay.until(lambda: bay.equipment.times(2, 37) == 2)
    await bay.equipment.send(MEASURED, reading("W5", item("A", " 90.5 ")))
    assert (await bay.hear(run_id="W5"))["outputs"] == {"depth": 90.5}
    assert bay.equipment.link is link


@pytest.mark.parametrize("tells", [True, False])
async def test_another_hosts_report_is_left_alone_but_our_own_old_one_is_not(bay, tells):
    equipment, reports = bay.equipment, bay.equipment.reports
    if not tells:
        equipment.script[6, 15] = repeat(NotUnderstood)
    reports.add_foreign(MEASURED)
    await bay.start(wait=False)
    assert "other_reports" in await bay.alarm("setup_refused")
    await bay.until(lambda: equipment.times(2, 37) > 2)
    assert (reports.links[MEASURED], bay.tool.linked) == ([FOREIGN_REPORT], False)
    await bay.start(other_reports="replace")
    await bay.start(metrology={"gauge": GAUGE})
    [ours] = reports.links[MEASURED]
    assert GAUGE in reports.defined[ours]


async def test_our_own_link_is_known_on_equipment_that_lets_a_report_be_defined_twice(bay):
    await bay.start()
    bay.equipment.script = {(6, 15): repeat(NotUnderstood), (2, 33): iter([item("B", 0)])}
    await bay.start()
    await bay.run("W1")
    assert not bay.tool.alarms.counts


async def test_what_is_ours_is_read_among_foreign_formats_plain_or_annotated(bay):
    equipment = bay.equipment
    equipment.reports.add_foreign(MEASURED)
    await bay.start(other_reports="share", metrology={"gauge": GAUGE})
    assert equipment.reports.links[MEASURED][0] == FOREIGN_REPORT
    for run_id, equipment.annotated in [("W1", False), ("W2", True)]:
        odd = {9003: Encoded(0o77, b"?"), GAUGE: item("A", "g2")}
        await equipment.send(MEASURED, reading(run_id, item("F4", [1, math.nan, 3])) | odd)
        await bay.hear(run_id=run_id, outputs={"depth": [1, None, 3]}, gauge="g2")


async def test_sensors_come_from_the_event_or_from_trace_data(bay):
    equipment = bay.equipment
    await bay.start()
    sensed = {RUN_ID: item("A", "W1"), 3001: item("F4", [1, 2]), 3002: item("U2", 7)}
    await equipment.send(SENSED, sensed)
    await bay.hear(run_id="W1", sensors={"rf": [1, 2], "gas": 7})

    equipment.script[2, 23] = iter([item("B", 0), item("B", 3)])
    await bay.start(trace={"period": 0.25})
    await bay.run("W2")
    [(trace, *request)] = [body for *kind, body in equipment.asked if kind == [2, 23]]
    assert request == ["00000025", 32_767, 1, [3001, 3002]]
    for name, number in [(trace, 1), (trace, 1), (trace + 1, 2), (trace, 3)]:
        head = [identifier(name), identifier(number), item("A", "")]
        await equipment.link.request(6, 1, [*head, [item("F4", number), item("U1", 5)]])
    await equipment.send(SENSED, {RUN_ID: item("A", "W2")})
    await bay.hear(run_id="W2", sensors={"rf": [1, 3], "gas": [5, 5]})
    await bay.run("W3")
    await equipment.send(SENSED, {RUN_ID: item("A", "W3")})
    assert "at that period" in await bay.alarm("lost", run_id="W3")
