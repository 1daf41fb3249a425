"""Runs from single values, in memory."""

import json
import random

import pytest

from edge_ctrl.bridges.assembly.assembler import Assembler
from edge_ctrl.bridges.assembly.config import Tag, TagTool
from edge_ctrl.bridges.assembly.samples import Sample
from edge_ctrl.bridges.values import Lost, Past

METROLOGY = {"trigger": "n", "inputs": {"u": "u"}, "outputs": {"y": "y"}}
RUN = {"trigger": "ask", "kind": "flag", "run_id": "id"}


class Named(Tag):
    KEY = "name"
    name: str


class Plc:
    """Sends each value by itself, a moment after the last. The settle time is half a second."""

    def __init__(self, **keys):
        self.config = TagTool[Named].model_validate({"metrology": METROLOGY} | keys)
        self.assembler, self.now, self.notes = Assembler(self.config), 0.0, []

    def send(self, replayed=False, **values):
        for name, value in values.items():
            self.now += 0.001
            sample = value if isinstance(value, Sample) else Sample(value)
            self.notes += self.assembler.update(
                [(name, sample._replace(replayed=replayed))], self.now
            )
        return self

    def wait(self, seconds=10):
        """All that was made since the last call: messages as dictionaries."""
        self.now += seconds
        notes, self.notes = self.notes + self.assembler.tick(self.now), []
        return [n if isinstance(n, Lost | Past) else json.loads(n.payload) for n in notes]

    def restart(self):
        self.assembler = Assembler(self.config, json.loads(json.dumps(self.assembler.memory)))
        self.notes = self.assembler.interrupt()
        return self


def run(name, u, y):
    return {"run_id": name, "inputs": {"u": u}, "outputs": {"y": y}}


def after_one_run(**keys):
    plc = Plc(**keys)
    assert plc.send(u=1, y=10, n=1).wait() == [run("1", 1, 10)]
    return plc


@pytest.mark.parametrize("publishing", ["every_run", "on_change"])
@pytest.mark.parametrize("order", ["uyn", "nuy", "uny"])
def test_values_may_come_before_their_trigger_or_just_after(publishing, order):
    plc, values = after_one_run(publishing=publishing), {"u": 2, "y": 20, "n": 2.0}
    assert plc.send(**{name: values[name] for name in order}).wait() == [run("2", 2, 20)]


def test_a_value_that_was_not_sent_is_stale_unless_it_is_sent_on_change():
    [lost] = after_one_run().send(y=20, n=2).wait()
    assert (lost.run_id, "u was not sent" in lost.why) == ("2", True)
    assert after_one_run(publishing="on_change").send(y=20, n=2).wait() == [run("2", 1, 20)]
    held = METROLOGY | {"inputs": {"u": {"name": "u", "held": True}}}
    assert after_one_run(metrology=held).send(y=20, n=2).wait() == [run("2", 1, 20)]
    assert "max_age" in after_one_run(publishing="on_change", max_age=5).send(n=2).wait()[0].why


def test_a_scan_that_repeats_old_values_does_not_pass_them_off_as_new():
    plc = after_one_run().send(n=1, u=1, y=10).send(n=1, u=1, y=10)
    assert plc.send(n=2, u=2, y=20).send(n=2, u=2, y=20).wait() == [run("2", 2, 20)]


def test_bad_quality_makes_no_measurement():
    [lost] = after_one_run().send(u=2, y=Sample(20, bad="BadSensorFailure"), n=2).wait()
    assert "BadSensorFailure" in lost.why


def test_a_value_too_late_for_its_run_is_not_given_to_the_next():
    plc = after_one_run()
    assert isinstance(plc.send(u=2, n=2).wait(1)[0], Lost)
    plc.send(y=20).wait()
    assert isinstance(plc.send(u=3, n=3).wait()[0], Lost)
    assert plc.send(u=4, y=40, n=4).wait() == [run("4", 4, 40)]


def test_values_of_two_runs_are_not_joined():
    notes = after_one_run().send(u=2, n=2).send(y=30, u=3, n=3).wait()
    assert [type(note) for note in notes] == [Lost, Lost]
    notes = after_one_run().send(u=2, y=20).send(u=3, n=3).wait()
    assert [(note.count, note.run_id) for note in notes] == [(1, None), (1, "3")]


def test_runs_quicker_than_the_settle_time_are_kept_apart():
    plc = after_one_run().send(u=1, y=20, n=2).send(u=3, y=30, n=3)
    assert plc.wait() == [run("2", 1, 20), run("3", 3, 30)]


def test_a_counter_that_leaps_reports_the_missed_runs_and_one_that_is_reset_reuses_no_id():
    plc = after_one_run()
    lost, made = plc.send(u=2, y=20, n=5).wait()
    assert (lost.count, made) == (3, run("5", 2, 20))
    assert plc.send(n=0).send(u=3, y=30, n=1).wait() == [run("1-2", 3, 30)]


def test_a_trigger_seen_again_is_no_run_and_one_that_moved_unseen_needs_source_times():
    plc = after_one_run()
    assert plc.restart().send(True, n=1, u=1, y=10).wait() == []
    assert "link was down" in plc.restart().send(True, n=2, u=2, y=20).wait()[0].why
    dated = {"n": Sample(3, time=9), "u": Sample(3, time=7), "y": Sample(30, time=8)}
    assert plc.restart().send(True, **dated).wait() == [run("3", 3, 30)]
    dated |= {"n": Sample(4, time=19), "u": Sample(5, time=20)}
    assert isinstance(plc.restart().send(True, **dated).wait()[0], Lost)
    assert Plc().send(True, u=1, y=10, n=7).wait() == []


def test_a_flag_fires_as_it_rises_and_a_kill_just_after_is_reported():
    plc = Plc(metrology=METROLOGY | {"kind": "flag", "run_id": "id"})
    assert plc.send(id=7.0, u=1, y=10, n="true").send(n=True).wait() == [run("7", 1, 10)]
    assert plc.restart().send(True, id=7, u=1, y=10, n=True).wait() == []
    plc.send(n=False).send(id=8, u=2, y=20, n=True)
    assert [type(note) for note in plc.restart().wait()] == [Lost]


def test_the_full_loop_with_one_tag_for_the_id_and_a_trace():
    trace = {"trigger": "on", "kind": "busy", "run_id": "id", "sensors": {"s": "s"}}
    plc = Plc(run=RUN, trace=trace, metrology=METROLOGY | {"run_id": "id"})
    assert plc.send(on=0, s=99, id="A", ask=1).wait() == [{"run_id": "A"}]
    assert (plc.assembler.waiting("A"), plc.assembler.waiting("B")) == (True, False)
    plc.send(ask=0, on=1, s=1).send(s=Sample(2, bad="bad")).send(s=3, on=0).send(s=99)
    assert plc.assembler.waiting("A") is False
    assert plc.send(u=1, y=10, n=1, id="B", ask=1).wait() == [
        {"run_id": "A", "sensors": {"s": [1, None, 3]}},
        run("A", 1, 10),
        {"run_id": "B"},
    ]


def test_a_run_that_asked_unseen_is_not_started_by_a_handshake_that_cannot_name_it():
    plc = Plc(run=RUN | {"kind": "counter"}, metrology=None)
    plc.send(id="A", ask=1).wait()
    assert [type(note) for note in plc.restart().send(True, id="B", ask=2).wait()] == [Past]


def outcomes(notes):
    """Each measurement's output, and for each loss minus its count."""
    return [-note.count if isinstance(note, Lost) else note["outputs"]["y"] for note in notes]


def played(plc, script):
    """`u2 y20 n2` sends these values, and `|` lets the settle time pass."""
    notes = []
    for word in [*script.split(), "|"]:
        notes += plc.wait() if word == "|" else plc.send(**{word[0]: int(word[1:])}).notes[:0]
    return outcomes(notes)


@pytest.mark.parametrize("settle", [0, 0.5])
@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("u2 u2 y20 y20 n2 n2 | u3 y30 n3", [20, 30]),
        ("u1 y10 n1 | u2 y20 n2", [20]),
        ("y10 n1 | u2 n2", [-1]),
        ("y10 | u2 y20 n2", [20]),
        ("u1 | u2 y20 n2", [20]),
        ("u2 y20 n2 | u3 y30 n3 | u2 y20 n2 u3 y30 n3 | u4 y40 n4", [20, 30, 40]),
        ("u2 y20 n2 | u3 y30 n3 | n2 u3 y30 n3 | u4 y40 n4", [20, 30, 40]),
        ("u2 y20 n2 | u3 y30 n3 | n2 | u4 y40 n4", [20, 30, 40]),
        ("y20 u2 n2 | y30 u3 n3 | y40 u2 n2 y30 u3 n3 y40 u4 n4", [20, 30, 40]),
        ("y20 u2 n2 | y30 n1 y20 u2 n2 y30 u3 n3", [20, 30]),
    ],
)
def test_what_is_delivered_twice_counts_once_and_freshens_nothing(script, expected, settle):
    assert played(after_one_run(settle=settle), script) == expected


@pytest.mark.parametrize("settle", [0, 0.5])
@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("u2 y20 u3 n2 | y30 n3 | u4 y40 n4", [-1, -1, 40]),
        ("u1 y20 u3 n2", [-1]),
        ("u2 u3 y20 n2", [-1]),
        ("u2 y20 y30 n2", [-1]),
        ("u2 y20 u3 y30 n2 n3 | u4 y40 n4", [-1, -1, 40]),
        ("u2 y20 u3 n2 | y30 u4 n3 | y40 u5 n4 | u5 y50 n5", [-1, -1, -1, 50]),
        ("u0 y0 u2 y20 n2", [20]),
    ],
)
def test_values_that_overtake_the_last_run_s_trigger_are_not_joined_to_it(script, expected, settle):
    assert played(after_one_run(settle=settle), script) == expected


@pytest.mark.parametrize(
    ("last", "script", "expected"),
    [
        (65535, "u2 y20 n0 | u3 y30 n1", [20, 30]),
        (65535, "u2 y20 n1", [20]),
        (32767, "u2 y20 n-32768", [20]),
        (65533, "u2 y20 n3", [-4, 20]),
        (65535, "u2 y20 n0 | u1 y10 n65535 u2 y20 n0 | u3 y30 n1", [20, 30]),
        (255, "u0 y0 n0 | u2 y20 n1", [20]),
        (57, "u0 y0 n0 | u2 y20 n1", [20]),
        (57, "u2 y20 n1", [20]),
        (57, "u2 y20 n3", [-2, 20]),
        (57, "u2 y20 n0 | u3 y30 n1", [-1, 30]),
        (59, "u2 y20 n0 | u3 y30 n1", [20, 30]),
    ],
)
def test_a_counter_may_wrap_or_be_reset_and_no_id_comes_twice(last, script, expected):
    plc = Plc(metrology=METROLOGY | ({"wraps_after": 59} if last == 59 else {}))
    assert played(plc, f"u1 y10 n{last}") == [10]
    assert played(plc, script) == expected
    assert plc.assembler.memory["metrology"]["lap"] == 1


@pytest.mark.parametrize(
    ("last", "script", "expected"),
    [
        (255, "n0", [-1]),
        (255, "n0 u0 y0", [-1]),
        (255, "n0 y20", [20]),
        (120, "n0", []),
        (120, "n0 u0 y0", []),
        (57, "n1", [-1]),
        (57, "n30", [-1]),
        (59, "n0", [10]),
    ],
)
def test_a_counter_that_is_reset_does_not_count_the_last_run_again(last, script, expected):
    wraps = {"wraps_after": 59} if last == 59 else {}
    plc = Plc(metrology=METROLOGY | wraps, publishing="on_change")
    assert played(plc, f"u1 y10 n{last}") == [10]
    assert played(plc, script) == expected


def test_nor_does_one_that_is_reset_unseen_or_just_after_a_restart():
    dated = {"u": Sample(1, time=1), "y": Sample(10, time=2)}
    plc = Plc(publishing="on_change")
    plc.send(**dated, n=Sample(255, time=3)).wait()
    assert outcomes(plc.restart().send(True, **dated, n=Sample(0, time=9)).wait()) == [-1]
    plc = after_one_run(publishing="on_change").restart().send(True, u=1, y=10, n=1)
    assert plc.send(n=0).wait() == []


def test_a_trigger_that_is_back_from_bad_quality_may_have_fired_long_ago():
    def after_bad(shown, n):
        return played(after_one_run().send(n=Sample(shown, bad="no PLC")), f"u3 y30 n{n}")

    assert after_bad(1, 2) == after_bad(0, 2) == after_bad(None, 2) == [-1]
    assert after_bad(2, 3) == [-1, 30], "it went on counting"


def test_a_run_that_ended_unseen_is_not_recovered_with_a_stale_output():
    def second(y, **keys):
        plc = Plc(**keys)
        plc.send(u=Sample(1, time=8), y=Sample(10, time=9), n=Sample(1, time=10)).wait()
        plc.restart().send(True, u=Sample(2, time=18), y=y, n=Sample(2, time=20))
        return outcomes(plc.wait())

    assert second(Sample(10, time=19)) == second(Sample(10, time=9), publishing="on_change") == [10]
    assert second(Sample(10, time=9)) == [-1]
    assert second(Sample(10, time=9), publishing="on_change", max_age=5) == [-1]


def test_a_counter_that_starts_again_below_recent_runs_is_followed():
    first = "u2 y20 n2 | u3 y30 n3 | "
    assert played(after_one_run(), first + "u4 y40 n1 | u5 y50 n2") == [20, 30, 40, 50]
    assert played(after_one_run(), first + "u4 y40 n2 | u5 y50 n3") == [20, 30, -2, 50]


@pytest.mark.parametrize(
    ("publishing", "script"), [("every_run", "u2 | y30 n3"), ("on_change", "u2 | n3")]
)
def test_what_came_before_messages_were_missed_is_not_joined_to_what_follows(publishing, script):
    assert played(after_one_run(publishing=publishing), script) == [-1, -1]


def test_source_times_show_a_value_of_a_later_run_or_of_an_earlier_one():
    def second(publishing, u, y):
        plc = Plc(publishing=publishing)
        plc.send(u=Sample(1, time=1), y=Sample(10, time=9), n=Sample(1, time=10)).wait()
        return outcomes(plc.send(u=u, y=y, n=Sample(2, time=20)).wait())

    assert second("on_change", Sample(2, time=11), Sample(20, time=20)) == [20]
    assert second("on_change", Sample(3, time=21), Sample(20, time=20)) == [-1]
    assert second("every_run", Sample(1, time=1), Sample(10, time=19)) == [10]
    assert second("every_run", Sample(2, time=11), Sample(10, time=9)) == [-1]
    assert second("every_run", Sample(2, time=11), Sample(7, time=5)) == [-1]


def test_a_clock_too_coarse_to_tell_two_runs_apart_does_not_join_them():
    plc = after_one_run().send(u=Sample(2, time=5), y=Sample(20, time=5), n=Sample(2, time=5))
    assert plc.send(u=Sample(3, time=5)).wait() == [run("2", 2, 20)]


@pytest.mark.parametrize("fault", ["twice", "overtaken", "dropped", "restart"])
def test_whatever_befalls_a_message_each_run_is_made_truly_or_is_reported_lost(fault):
    chance = random.Random(fault)
    for _ in range(50):
        plc, order = Plc(settle=chance.choice([0, 0.5])), [*chance.sample("uy", 2), "n"]
        runs = [{"u": chance.choice([k + 100, 7]), "y": 10 * k, "n": k} for k in range(1, 7)]
        stream = [{name: each[name]} for each in runs for name in order]
        at, notes, retained = chance.randrange(3, 12), [], {}
        if fault == "twice":
            stream[at] = [stream[at]] * 2
        elif fault == "overtaken":
            stream[at : at + 2] = stream[at + 1], stream[at]
        elif fault == "dropped":
            stream[at : at + 3] = [{}] * 3
        for place, messages in enumerate(stream):
            if fault == "restart" and place == at:
                notes += plc.wait(0)
                plc.restart().send(True, **retained)
            for message in messages if isinstance(messages, list) else [messages]:
                plc.send(**message)
                retained |= message
            notes += plc.wait() if place % 3 == 2 else []
        made = [note for note in notes if not isinstance(note, Lost)]
        true = [run(str(each["n"]), each["u"], each["y"]) for each in runs]
        assert made == [each for each in true if each in made], stream
        lost = sum(note.count for note in notes if isinstance(note, Lost))
        assert (len(made) + lost, lost <= 2) == (len(runs), True), stream
