"""Each answer that equipment can give to a recipe."""

from itertools import repeat

from edge_ctrl.secs.hsms import NotUnderstood, Refused
from edge_ctrl.secs.items import item
from edge_ctrl.secs.writing import GemWriter


def hcack(code, *faults):
    return [item("B", code), [[item("A", name), item("B", ack)] for name, ack in faults]]


async def test_busy_is_tried_again_and_any_other_refusal_says_why(bay, monkeypatch):
    monkeypatch.setattr(GemWriter, "read_back_within", 0)
    equipment = bay.equipment
    await bay.start()
    for number, (function, answer, why) in enumerate(
        [
            (15, item("B", 3), "out of its range"),
            (15, NotUnderstood, "S2F15 was not understood (S9F5)"),
            (15, Refused, "S2F15 was aborted"),
            (13, [item("F4", 0.5)], "2001 reads back as 0.5"),
            (13, Refused, "S2F13 was aborted"),
            (41, hcack(3, ("LOTID", 3)), "parameter LOTID has CPACK 3: its format"),
            (41, hcack(5), "in that condition already"),
            (41, hcack(1), "does not exist. Then S2F49 was not understood"),
        ],
        1,
    ):
        equipment.script[2, function] = iter([answer])
        await bay.announce(f"W{number}")
        assert why in await bay.alarm("recipe_refused", run_id=f"W{number}")
    equipment.busy = {15, 41}
    equipment.script[2, 13] = repeat([item("A", "20.01")])
    await bay.run("W20")
    assert equipment.ran == [("W20", 20)]


async def test_a_start_whose_answer_says_nothing_is_never_given_again(bay):
    await bay.start()
    bay.equipment.script[2, 41] = iter([item("A", "?")])
    await bay.announce("W1")
    await bay.alarm("start_uncertain", run_id="W1")
    await bay.announce("W1")
    await bay.run("W2")
    assert (bay.equipment.times(2, 41), bay.equipment.times(2, 49)) == (2, 0)


async def test_enhanced_commands_go_when_asked_for_or_once_plain_ones_are_not_taken(bay):
    equipment = bay.equipment
    equipment.enhanced = True
    for number, answer in enumerate([NotUnderstood, Refused, hcack(1)], 1):
        equipment.script[2, 41] = iter([answer])
        await bay.start()
        await bay.run(f"W{number}")
    await bay.run("W4")
    await bay.start(recipe={"enhanced": True, "object": "PM1"})
    await bay.run("W5")
    assert (2, 49, [0, "PM1", "START", [["LOTID", "W5"]]]) in equipment.asked
    assert (equipment.times(2, 41), equipment.times(2, 49)) == (3, 5)


async def test_a_recipe_that_comes_too_late_is_not_written(bay):
    await bay.start(recipe={"timeout": 0.1})
    await bay.announce("late")
    await bay.alarm("no_recipe", run_id="late")
    bay.peer.say("recipe", {"run_id": "late", "inputs": {"etch_time": 7}})
    await bay.until(lambda: not bay.tool.outbox.waiting)
    assert (bay.equipment.starts, bay.equipment.constants) == ([], {"etch_time": 1})
