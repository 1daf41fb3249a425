"""Equipment that is off-line, in local, or knows nothing of such states."""

import asyncio
from itertools import chain, repeat

import pytest

from edge_ctrl.secs import control
from edge_ctrl.secs.hsms import NotUnderstood, Refused
from edge_ctrl.secs.items import item
from sim_broker.tool.equipment import EQUIPMENT_OFF_LINE, HOST_OFF_LINE, LOCAL, REMOTE
from tests.support.wire import PATIENCE


@pytest.mark.parametrize("variable", [True, False])
async def test_the_state_is_followed_and_a_run_waits_for_remote(bay, variable):
    equipment = bay.equipment
    if not variable:
        equipment.script[1, 11] = repeat(NotUnderstood)
    equipment.switch(EQUIPMENT_OFF_LINE)
    await bay.start()
    link = equipment.link
    assert "panel" in await bay.alarm("equipment_offline")
    assert bay.tool.health()["control"] == "offline"
    equipment.switch(HOST_OFF_LINE)
    await bay.run("W1")

    equipment.switch(LOCAL)
    await bay.announce("W2")
    await bay.until(lambda: bay.tool.control == "local" if variable else equipment.times(2, 15) > 1)
    equipment.switch(EQUIPMENT_OFF_LINE)
    await bay.alarm("equipment_offline")
    equipment.switch(REMOTE)
    await bay.until(lambda: not bay.tool.recipes.owed)
    assert equipment.ran == [("W1", 1), ("W2", 2)]
    assert (bay.tool.control, equipment.link) == ("remote", link)
    assert (bay.tool.alarms.counts, bay.tool.alarms.standing) == ({"equipment_offline": 2}, {})


async def test_a_start_that_meets_host_off_line_is_written_and_given_again(bay):
    async def drop_off_line():
        bay.equipment.constants["etch_time"] = 0
        bay.equipment.switch(HOST_OFF_LINE)
        raise Refused

    bay.equipment.script[2, 41] = iter([drop_off_line])
    await bay.start(timers={"control": 60})
    await bay.run("W1")
    assert (bay.equipment.ran, bay.equipment.times(2, 49)) == ([("W1", 1)], 0)


@pytest.mark.parametrize("answer", [NotUnderstood, Refused, asyncio.Future, item("A", "?")])
async def test_equipment_need_know_no_more_than_reports_constants_and_start(
    bay, answer, monkeypatch
):
    monkeypatch.setattr(control, "_PATIENCE", 0.02)
    for kind in [(1, 1), (1, 3), (1, 11), (1, 17), (2, 13), (6, 15), (6, 23)]:
        bay.equipment.script[kind] = repeat(answer)
    for run_id in ("W1", "W2"):
        await bay.start()
        await bay.run(run_id)
        assert not bay.tool.alarms.counts


async def test_aborting_what_it_never_knew_is_not_being_off_line(bay):
    bay.equipment.enhanced = True
    for kind in [(1, 1), (1, 11), (1, 17), (2, 41), (6, 23)]:
        bay.equipment.script[kind] = repeat(Refused)
    await bay.start(spool=True)
    await bay.run("W1")
    assert not bay.tool.alarms.counts


async def test_the_set_up_does_not_wait_for_a_state_that_is_never_given(bay, monkeypatch):
    monkeypatch.setattr(control, "_PATIENCE", 2 * PATIENCE)
    monkeypatch.setattr("edge_ctrl.secs.host._FIRST_LOOK", 0)
    bay.equipment.script[1, 17] = repeat(asyncio.Future)
    await bay.start(timers={"t3": 2 * PATIENCE})
    await bay.run("W1")
    assert bay.equipment.ran == [("W1", 1)]


async def test_equipment_that_says_yes_to_each_s1f17_and_s6f23_is_not_asked_for_ever(
    bay, monkeypatch
):
    monkeypatch.setattr("edge_ctrl.secs.backlog._FIRST_MESSAGE", 0)
    equipment, yes = bay.equipment, repeat(item("B", 0))
    equipment.enhanced = True
    equipment.script = {(1, 17): yes, (2, 41): repeat(Refused)}
    await bay.start()
    await bay.run("W1")

    async def send_one():
        await bay.announce("W2")
        return item("B", 0)

    equipment.script[6, 23] = chain([send_one], yes)
    await bay.start(spool=True)
    await bay.alarm("no_recipe", run_id="W2")
    equipment.script[2, 41] = repeat(NotUnderstood)
    await bay.run("W3")
