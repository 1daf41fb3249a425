"""Which runs are started: never one from a spool, none twice, and each with its own recipe."""

import asyncio
from itertools import repeat

import pytest

from edge_ctrl.secs import turns
from edge_ctrl.secs.items import item
from sim_broker.tool.gem_ids import CLOCK
from tests.support.wire import PATIENCE


async def test_a_spool_is_asked_for_until_it_is_empty_and_only_a_live_run_starts(bay):
    equipment = bay.equipment
    await bay.start()
    assert not equipment.times(6, 23)
    await bay.stop()
    bay.spool("W1", "=W1", "W2", "W3", "=W2", "=W3", "W4")
    equipment.spool[4][2].clear()  # one without our report must not block the rest
    equipment.script[6, 23] = iter([item("B", 1)])
    await bay.start(spool=True)
    for run_id in ("W1", "W2", "W3", "W4"):
        await bay.hear(run_id=run_id)
    assert "spool" in await bay.alarm("no_recipe", run_id="W4")
    assert not equipment.spool
    await bay.announce("W4")
    await bay.run("W5")
    assert equipment.ran == [("W5", 5)]
    assert equipment.times(2, 15) == 1
    assert bay.tool.alarms.counts == {"bad_event": 1, "no_recipe": 1}

    bay.spool("W6")  # this time the connection stays
    await equipment.communicate()
    await bay.alarm("no_recipe", run_id="W6")
    await bay.run("W7")
    assert equipment.starts == ["W5", "W7"]


async def test_batches_of_messages_that_are_no_events_do_not_end_a_spool(bay):
    equipment, others = bay.equipment, []

    async def send_another():
        others.append(asyncio.create_task(equipment.link.request(16, 7, [])))
        return item("B", 0)

    await bay.start()
    bay.spool("W1")
    equipment.script[6, 23] = repeat(send_another, 4)
    await bay.start(spool=True)
    await bay.alarm("no_recipe", run_id="W1")
    await asyncio.gather(*others, return_exceptions=True)
    assert not equipment.starts


async def test_a_spool_that_comes_unasked_is_known_by_its_runs(bay):
    equipment = bay.equipment
    unnamed = {"run_id_parameter": None}
    await bay.start(timers={"quiet": 0.3})
    bay.spool("W1", "=W1", "W2")
    await equipment.unload(3)
    await bay.alarm("no_recipe", run_id="W2")

    async def unload_first():
        await equipment.unload(2)
        return item("B", 2)

    bay.spool("W3", "W4")
    equipment.script[1, 17] = iter([unload_first])
    await bay.start(recipe=unnamed)
    await bay.alarm("no_recipe", run_id="W4")
    await bay.start()
    await bay.run("W5")

    bay.spool("W6", "W7")
    await bay.start(timers={"quiet": 0.3}, recipe=unnamed)
    await equipment.unload(2)
    await bay.alarm("no_recipe", run_id="W7")

    bay.spool("W8", "W9", "W10")  # only the answer to S6F23 shows this one
    await bay.start(timers={"quiet": 0.3})
    await equipment.unload(2)
    await bay.alarm("no_recipe", run_id="W10")
    assert equipment.ran == [("W5", 5)]


@pytest.mark.parametrize(("spool", "parameter"), [(None, "LOTID"), (True, "LOTID"), (True, None)])
async def test_runs_in_a_row_as_a_connection_begins_are_each_started(
    bay, monkeypatch, spool, parameter
):
    monkeypatch.setattr(turns, "_IN_A_ROW", PATIENCE)

    async def announce_first():
        await bay.announce("W1", "W2")
        return item("B", 0)

    await bay.start()
    bay.equipment.script[2, 37] = iter([announce_first])
    await bay.start(spool=spool, recipe={"run_id_parameter": parameter})
    await bay.until(lambda: not bay.tool.recipes.owed)
    assert [recipe for _, recipe in bay.equipment.ran] == [1, 2]


async def test_a_restart_in_the_middle_of_a_spool_starts_nothing_of_it(bay):
    equipment = bay.equipment
    await bay.start()
    bay.spool("W1", "W2", "W3")
    equipment.script[6, 23] = iter([None, asyncio.Future])
    await bay.start(spool=True)
    await bay.until(lambda: equipment.times(6, 23) == 2 and len(equipment.spool) == 1)
    equipment.spool.clear()
    await bay.start(spool=True)
    await bay.alarm("no_recipe", run_id="W2")
    await bay.run("W4")
    assert equipment.starts == ["W4"]


async def test_a_run_that_was_heard_live_still_starts_when_the_spool_repeats_it(bay):
    equipment = bay.equipment
    await bay.start(spool=True)
    await bay.until(lambda: equipment.times(6, 23))
    await bay.run("W1")
    equipment.script[2, 15] = repeat(item("B", 2))
    await bay.announce("W2")
    await bay.stop()
    del equipment.script[2, 15]
    bay.spool("W1", "W2")
    await bay.start(spool=True)
    await bay.until(lambda: "W2" in equipment.starts)
    await bay.start()
    await bay.announce("W1", "W2")
    await bay.run("W3")
    assert equipment.ran == [("W1", 1), ("W2", 2), ("W3", 3)]


async def test_with_a_clock_a_spools_newest_run_starts_if_it_is_young(bay):
    await bay.start(spool=True, run={"clock": CLOCK})
    bay.spool("W1", values={CLOCK: item("A", "200101120000")})
    await bay.equipment.communicate()
    await bay.alarm("no_recipe", run_id="W1")
    bay.spool("W2", "W3")
    await bay.equipment.communicate()
    await bay.until(lambda: bay.equipment.ran)
    assert bay.equipment.ran == [("W3", 3)]


@pytest.mark.parametrize(
    ("queue", "in_a_row", "recipes"),
    [(None, False, [3]), (None, True, [1, 2, 3]), (False, True, [3]), (True, False, [1, 2, 3])],
)
async def test_a_start_that_names_no_run_is_for_the_newest_unless_they_queue(
    bay, monkeypatch, queue, in_a_row, recipes
):
    equipment = bay.equipment
    await bay.start(recipe={"run_id_parameter": None, "queue": queue})
    equipment.script[2, 15] = repeat(item("B", 2))
    monkeypatch.setattr(turns, "_IN_A_ROW", PATIENCE if in_a_row else 0)
    await bay.announce("W1", "W2")
    monkeypatch.setattr(turns, "_IN_A_ROW", 0)
    await bay.announce("W3")
    del equipment.script[2, 15]
    await bay.until(lambda: not bay.tool.recipes.owed)
    assert [recipe for _, recipe in equipment.ran] == recipes
    if recipes == [3]:
        assert "recipe.queue" in await bay.alarm("no_recipe", run_id="W1")


async def test_runs_that_piled_up_behind_a_slow_answer_are_no_queue(bay, monkeypatch):
    monkeypatch.setattr(turns, "_IN_A_ROW", PATIENCE)
    monkeypatch.setattr(turns, "_HELD_UP", 0)
    await bay.start(recipe={"run_id_parameter": None})
    bay.equipment.script[2, 15] = repeat(item("B", 2))
    await bay.announce("W1", "W2", "W3")
    del bay.equipment.script[2, 15]
    await bay.until(lambda: not bay.tool.recipes.owed)
    assert [recipe for _, recipe in bay.equipment.ran] == [3]
