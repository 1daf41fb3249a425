"""Runs that were not announced count in the order of their `time`, however they arrive."""

import random
from datetime import UTC, datetime, timedelta

import pytest

from edge_ctrl.loop import Rehearsal
from edge_ctrl.store.codec import decode, encode
from tests.edge_ctrl.loop.plant import Plant
from tests.support.tools import alarms, metrology, only, tool

START = datetime(2026, 3, 1, tzinfo=UTC)
ADAPTIVE = {"kind": "adaptive", "gain": {"y": {"u": 2}}}


def at(minutes):
    return (START + timedelta(minutes=minutes)).isoformat()


def script(draw, periods, chambers):
    """Two paths of runs with inputs of their own, and the maintenance between them."""
    messages, ages = [], {}
    for n in range(24):
        if n == 13:
            ages.clear()
            if not periods:
                messages.append(("event", {"id": "pm", "type": "maintenance"}))
        chamber = draw.choice("AB") if chambers else ""
        ages[chamber] = ages.get(chamber, 0) + 1
        u = draw.uniform(8, 12)
        more = {"period": ages[chamber]} if periods else {}
        more |= {"time": at(n + 100 * (n >= 13)), "context": {"chamber": chamber or None}}
        messages.append(("metrology", metrology(f"W{n}", u, 2 * u + 30 + draw.gauss(0, 1), **more)))
    return messages


def record(loop):
    runs = loop.store.ledger("tool").runs_from(0)
    return [(r.run, r.run_id, r.path, r.period, [list(p) for p in r.parts]) for r in runs]


@pytest.mark.parametrize("chambers", [False, True])
@pytest.mark.parametrize("periods", [False, True])
def test_a_shuffle_ends_as_the_right_order_does(stored, periods, chambers):
    draw = random.Random(periods + 2 * chambers)
    parts = {"context": ["chamber"], "hardware": ["chamber"]} if chambers else {}
    spec = tool(controller=ADAPTIVE, **parts)
    messages = script(draw, periods, chambers)
    # The runs on both sides of an event stay there, since an event has no time.
    fixed = () if periods else (12, 13, 14)
    arrival = {n: n if n in fixed else n + draw.uniform(0, 6) for n in range(len(messages))}
    shuffled = [messages[n] for n in sorted(arrival, key=arrival.get)]
    assert shuffled != messages
    ordered, mixed, rehearsed = stored(spec), stored(spec, restless=chambers), Rehearsal(spec)
    for loop, sent in ((ordered, messages), (mixed, shuffled), (rehearsed, shuffled)):
        for message in sent:
            answers = loop.send(*message)
            assert not {"rejected"} & {answer.channel for answer in answers}
            assert "clock" not in alarms(answers)
        loop.send("command", {"id": "ask", "type": "resume"})
    assert record(mixed) == record(ordered)
    assert mixed.action == rehearsed.action
    assert mixed.action["period"] == ordered.action["period"]
    assert mixed.action["inputs"] == pytest.approx(ordered.action["inputs"], rel=1e-9)


@pytest.mark.parametrize(
    "spelling",
    [at, lambda n: START.timestamp() + 60 * n, lambda n: int(START.timestamp() + 60 * n) * 1000],
)
@pytest.mark.parametrize("age", [3.5, 45.5, 1000])
def test_an_old_run_does_not_move_the_anchor(spelling, age):
    loop = Rehearsal(tool(u={"max_step": 1}))
    for n in range(50):
        u = loop.action["inputs"]["u"]
        loop.send("metrology", metrology(n, u, 2 * u, time=spelling(n)))
    old = metrology("old", 10, 20, time=spelling(49 - age), period=1)
    action = only(loop.send("metrology", old), "action")
    assert u > 24
    assert action["after"] == "old"
    assert abs(action["inputs"]["u"] - u) <= 1


@pytest.mark.parametrize("periods", [False, True])
def test_a_late_run_goes_among_runs_as_format_1_stored_them(stored, periods):
    messages = [
        *script(random.Random(0), periods, False),
        ("event", {"id": 2, "type": "maintenance"}),
    ]
    ordered, upgraded = stored(tool()), stored(tool(), restless=True)
    for message in messages:
        ordered.send(*message)
        if message is not messages[5]:
            upgraded.send(*message)
    database = upgraded.store.database
    for table, column, key in (("runs", "data", "run"), ("tools", "state", "tool")):
        for name, blob in database.execute(f"SELECT {key}, {column} FROM {table}"):
            kept = {k: v for k, v in decode(blob, "").items() if k not in ("count", "latest")}
            database.execute(
                f"UPDATE {table} SET {column} = ? WHERE {key} = ?", (encode(kept), name)
            )
    upgraded.send(*messages[5])
    assert record(upgraded) == record(ordered)
    assert (upgraded.state.path, upgraded.state.period) == (2, 1)
    assert upgraded.action["inputs"] == ordered.action["inputs"]


def test_a_period_that_falls_in_time_still_starts_a_path(stored):
    loop = stored(tool())
    for n, period in enumerate([1, 2, 3, 4, 5, 1]):
        loop.send("metrology", metrology(n, 10, 50 + n / 10, time=at(n), period=period))
    assert [run[2] for run in record(loop)] == [0, 0, 0, 0, 0, 1]


@pytest.mark.parametrize(("minute", "place"), [(2, (0, 3)), (99, (1, 1))])
def test_a_run_beside_a_maintenance_is_on_the_side_of_its_nearer_neighbour(stored, minute, place):
    loop = stored(tool())
    loop.send("metrology", metrology("a", 10, 50, time=at(0)))
    loop.send("metrology", metrology("b", 10, 51, time=at(1)))
    loop.send("event", {"id": "pm", "type": "maintenance"})
    loop.send("metrology", metrology("d", 10, 49, time=at(100)))
    loop.send("metrology", metrology("c", 10, 52, time=at(minute)))
    assert record(loop)[2][1:4] == ("c", *place)


def test_a_late_run_leaves_a_reset_and_a_fault_with_their_runs(stored):
    plant = Plant(stored(tool()), simple=True)
    send, clock = plant.loop.send, iter(range(1000))
    plant.loop.send = lambda channel, body: send(channel, {"time": at(next(clock)), **body})
    plant.run(5)
    plant.command("reset")
    plant.run(15)
    plant.stick()
    plant.run_until("stuck_gauge")

    def standing():
        state, runs = plant.loop.state, record(plant.loop)
        return {run[1]: (run[0] < state.since, bool(state.faulty(run[0]))) for run in runs}

    before = standing()
    plant.send("metrology", metrology("old", 10, 50, time=at(1.5)))
    assert standing() == before | {"old": (True, False)}


def test_a_backlog_of_old_runs_is_no_clock_that_was_set_back():
    loop = Rehearsal(tool(u={"max_step": 1, "resolution": 1}))
    loop.send("metrology", metrology("new", 30, 50, time=at(1000)))
    for n in range(60):
        answers = loop.send("metrology", metrology(n, 10, 50 + n % 7, time=at(n)))
        assert "clock" not in alarms(answers)
        assert abs(loop.action["inputs"]["u"] - 30) <= 1


CLOCKS = {
    "summer time ends": lambda n: at(n - 60 * (n >= 20)),
    "one date is in the future": lambda n: at(n + 10**6 * (n == 19)),
    "it restarts": lambda n: 1 + n % 20,
}


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("behind", [0, 2])
def test_a_run_made_with_a_newer_recipe_is_not_late_whatever_its_time(stored, clock, behind):
    loop, raised = stored(tool(u={"max_step": 0.3})), []
    actions = [loop.action] * (behind + 1)
    for n in range(40):
        u = actions[-1 - behind]["inputs"]["u"]
        y = 2 * u + 29.5 - n / 20 - n % 3 / 10
        raised += alarms(loop.send("metrology", metrology(n, u, y, time=CLOCKS[clock](n))))
        actions.append(loop.action)
    assert raised.count("clock") == 1
    assert [run[1] for run in record(loop)][20 + behind :] == [
        str(n) for n in range(20 + behind, 40)
    ]


def test_a_tool_that_rounds_shows_a_wrong_clock_by_following_its_recipes():
    loop, raised = Rehearsal(tool(u={"max_step": 2})), []
    for n in range(30):
        u = round(loop.action["inputs"]["u"], 2)
        message = metrology(n, u, 2 * u + 30 - n / 3, time=CLOCKS["summer time ends"](n))
        raised += alarms(loop.send("metrology", message))
    assert raised.count("clock") == 1


def test_one_date_in_the_future_does_not_stop_a_tool_that_reads_its_inputs_back():
    loop, raised, draw = Rehearsal(tool(u={"max_step": 1})), [], random.Random(0)
    for n in range(20):  # a rehearsal's clock stands at 0
        u = loop.action["inputs"]["u"] + draw.gauss(0, 0.01)
        message = metrology(n, u, 2 * u + draw.gauss(0, 0.1), time=at(0) if n == 3 else n + 1)
        raised += alarms(loop.send("metrology", message))
    assert raised.count("clock") == 1
    assert u == pytest.approx(25, abs=1)


def test_in_shadow_mode_a_long_row_of_late_runs_shows_a_wrong_clock():
    loop, raised = Rehearsal(tool(mode="shadow")), []
    for n in range(60):
        message = metrology(n, 10, 50 + n % 5 / 5, time=at(n + 10**6 * (n == 5)))
        raised += alarms(loop.send("metrology", message))
    assert raised.count("clock") == 1


@pytest.mark.parametrize("time", ["soon", "01/02/2020", 0, None])
def test_a_time_that_cannot_be_read_leaves_the_order_of_arrival(stored, time):
    loop = stored(tool())
    loop.send("metrology", metrology("a", 10, 50, time=at(0)))
    loop.send("metrology", metrology("b", 10, 51, time=time))
    assert [run[1] for run in record(loop)] == ["a", "b"]
