"""Run ids that come round, commands that are sent again, and runs that went unheard of."""

import pytest

from edge_ctrl.loop import Rehearsal
from tests.support.tools import alarms, metrology, only, tool


def ids(loop):
    return [run.run_id for run in loop.store.ledger("tool").runs_from(0) if run.outputs]


def test_ids_that_come_round_raise_one_alarm():
    loop = Rehearsal(tool())
    for n in range(5):
        loop.send("metrology", metrology(n, 10, 50 + n / 10))
    raised = []
    for n in range(5):
        answers = loop.send("metrology", metrology(n, 10, 51 + n / 10))
        assert only(answers, "rejected")["reason"] == "conflict"
        raised.append(alarms(answers))
    assert raised == [[], ["reused_id"], [], [], []]


@pytest.mark.parametrize("measured", [False, True])
def test_a_run_with_another_time_never_gets_the_old_recipe(measured):
    loop = Rehearsal(tool())
    for n in range(3):
        recipe = only(loop.send("run", {"run_id": n, "time": 1000 + n}), "recipe")
        if measured:
            loop.send("metrology", {"run_id": n, "outputs": {"y": 48}, "time": 2000 + n})
    assert only(loop.send("run", {"run_id": 2, "time": 1002}), "recipe") == recipe
    answers = loop.send("run", {"run_id": 0, "time": 1003})
    assert only(answers, "rejected")["reason"] == "conflict"
    assert alarms(answers) == ["reused_id"]
    assert only(loop.send("run", {"run_id": 2, "time": 1005}), "rejected")["reason"] == "conflict"


def test_a_tool_may_stamp_each_try_at_its_newest_run_anew():
    loop = Rehearsal(tool())
    recipe = only(loop.send("run", {"run_id": 1, "time": "2026-03-01T08:00:00Z"}), "recipe")
    again = loop.send("run", {"run_id": 1, "time": "2026-03-01T08:00:05Z"})
    assert only(again, "recipe") == recipe
    next_day = loop.send("run", {"run_id": 1, "time": "2026-03-02T08:00:00Z"})
    assert only(next_day, "rejected")["reason"] == "conflict"


COUNTERS = {"wraps": [n % 5 for n in range(17)], "restarts": [0, 1, 2, 0, 1, 0, 1, 2, 3]}


@pytest.mark.parametrize("counter", COUNTERS)
@pytest.mark.parametrize("full", [False, True])
def test_with_the_setting_reused_ids_control_as_unique_ones_do(stored, counter, full):
    """Every message is sent twice, and still counts once."""
    unique, reused = Rehearsal(tool()), stored(tool(reuse_ids_after=5))
    for n, number in enumerate(COUNTERS[counter]):
        recipes = []
        for loop, run_id in ((unique, n), (reused, number)):
            recipe = loop.action
            for _ in range(2 * full):
                recipe = only(loop.send("run", {"run_id": run_id}), "recipe")
            u = recipe["inputs"]["u"]
            message = metrology(run_id, u, 2 * u + 29 + n / 7) | ({"inputs": None} if full else {})
            only(loop.send("metrology", message), "action")
            assert only(loop.send("metrology", message), "reply")["repeat"]
            recipes.append(u)
        assert recipes[0] == recipes[1]
    assert ids(reused) == [str(number) for number in COUNTERS[counter]]


@pytest.mark.parametrize("cycle", [3, 1000])
def test_with_the_setting_an_unmeasured_run_does_not_lend_its_recipe(cycle):
    loop = Rehearsal(tool(reuse_ids_after=cycle))
    first = only(loop.send("run", {"run_id": 0}), "recipe")
    for n in (1, 2):
        loop.send("run", {"run_id": n})
    loop.send("metrology", {"run_id": 2, "outputs": {"y": 48}})
    assert only(loop.send("run", {"run_id": 0}), "recipe")["inputs"] != first["inputs"]


def test_with_the_setting_an_old_message_is_known_by_its_time(stored):
    loop = stored(tool(reuse_ids_after=2))
    sent = [metrology(n % 2, 10, 50 + n / 10, time=1000 + n) for n in range(8)]
    for message in sent:
        loop.send("metrology", message)
    for message in sent:
        assert only(loop.send("metrology", message), "reply")["repeat"]
    assert len(ids(loop)) == 8


def test_a_repeated_order_says_that_nothing_was_done_and_how_the_tool_stands():
    loop = Rehearsal(tool())
    hold = {"id": "h", "type": "hold"}
    loop.send("command", hold)
    assert only(loop.send("command", hold), "reply")["state"]["held"]
    loop.send("command", {"id": "r", "type": "resume"})
    [answer] = loop.send("command", hold)
    assert answer.body["ok"]
    assert answer.body["repeat"]
    assert "nothing was done now. The tool is not held" in answer.body["detail"]
    assert not answer.body["state"]["held"]


def gaps(runs):
    """The details of the alarms for these pairs of an id and a period."""
    loop, found = Rehearsal(tool()), []
    for n, (run_id, period) in enumerate(runs):
        answers = loop.send("metrology", metrology(run_id, 10, 50 + n % 5 / 5, period=period))
        found += [a.body["detail"] for a in answers if a.body.get("type") == "gap"]
    return found


def test_a_period_that_leaps_is_a_gap():
    [detail] = gaps(enumerate([7, 8, 9, 1200, 1201]))
    assert "1,190 runs" in detail


def test_a_tool_that_reports_a_sample_has_a_gap_only_beyond_its_habit():
    periods = [*range(1, 100, 5), *range(300, 330, 5)]
    first, second = gaps(enumerate(periods))
    assert "4 runs" in first
    assert "203 runs" in second


def test_a_counter_that_leaps_is_a_gap_but_a_new_lot_is_not():
    lots = [f"W{100 * lot + slot}" for lot in range(3) for slot in range(1, 26)]
    assert gaps((run_id, None) for run_id in lots) == []
    [detail] = gaps((f"W{n}", None) for n in [*range(40), 90, 91])
    assert "50 runs" in detail


def test_a_run_that_was_rejected_is_no_gap(stored):
    for loop in (Rehearsal(tool()), stored(tool())):
        sent = [(1, 50), (2, 5000), (3, 51), (5, 49)]
        raised = [alarms(loop.send("metrology", metrology(n, 10, y, period=n))) for n, y in sent]
        assert raised == [[], [], [], ["gap"]]


def test_a_leap_of_a_billion_runs_during_a_move_does_not_fail_the_supervisor():
    loop = Rehearsal(tool(y={"target": 200}))
    for n in range(20):
        u, period = loop.action["inputs"]["u"], n + 1 + 999_000_000 * (n > 2)
        only(loop.send("metrology", metrology(n, u, 2 * u + 30 + n % 3, period=period)), "action")
