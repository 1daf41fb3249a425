"""Metrology with sites and gauges, and the limits of each context."""

import pytest

from edge_ctrl.loop import Rehearsal
from edge_ctrl.messages.reading import translate
from tests.support.tools import alarms, metrology, only, tool

ADAPTIVE = {"kind": "adaptive", "gain": {"y": {"u": 2}}}
PROFILED = tool(
    y={"target": [49, 50, 51], "sites": 3},
    controller={"kind": "adaptive", "gain": {"y": {"u": [1.9, 2, 2.1]}}},
)
GAUGED = tool(controller=ADAPTIVE, reference_gauge="g1")
MIXED = tool(
    u={"max_step": 3},
    context=["product"],
    by_context={
        "far": {
            "inputs": {"u": {"initial": 5000, "min": 4000, "max": 6000, "max_step": 50}},
            "outputs": {"y": {"target": 10_000, "valid": [5000, 20_000]}},
        }
    },
)


def command(loop, kind, **more):
    return loop.send("command", {"id": repr((kind, more)), "type": kind, **more})


def recipe(loop, run_id, product):
    return only(loop.send("run", {"run_id": run_id, "context": {"product": product}}), "recipe")


def test_a_profile_is_recorded_site_by_site_and_predicted(stored):
    loop = stored(PROFILED, restless=True)
    loop.send("metrology", metrology(1, 10, [40, 44, 48]))
    action = only(loop.send("metrology", metrology(2, 10, [40, None, 48])), "action")
    assert action["profile"]["y"] == sorted(action["profile"]["y"])
    assert action["predicted"]["y"] == pytest.approx(sum(action["profile"]["y"]) / 3)
    record = loop.store.ledger("tool").run("2")
    assert (record.sites, record.outputs) == ({"y": [40, None, 48]}, {"y": 44})
    assert (record.site_targets, record.targets) == ({"y": [49, 50, 51]}, {"y": 50})


@pytest.mark.parametrize(
    ("reading", "reason", "words"),
    [
        ([40, 44], "malformed", "3 sites, not of 2"),
        (44, "malformed", "3 sites, not of 1"),
        ([40, 5000, 48], "out_of_range", "y[2] reads 5000"),
        ([44, 44, 44], "conflict", "y[1] of this run is 40"),
    ],
)
def test_a_wrong_profile_is_rejected(reading, reason, words):
    loop = Rehearsal(PROFILED)
    loop.send("metrology", metrology(1, 10, [40, 44, 48]))
    rejected = only(loop.send("metrology", metrology(1, 10, reading)), "rejected")
    assert rejected["reason"] == reason
    assert words in rejected["detail"]


def test_a_withdrawn_profile_is_corrected_by_one_with_the_same_mean():
    loop, clean = Rehearsal(PROFILED), Rehearsal(PROFILED)
    loop.send("metrology", wrong := metrology(1, 10, [48, 44, 40]))
    command(loop, "withdraw", run_id=1)
    assert only(loop.send("metrology", wrong), "reply")["repeat"]
    for each in (loop, clean):
        each.send("metrology", metrology(1, 10, [40, 44, 48]))
    assert loop.action["profile"] == clean.action["profile"]


def test_a_map_keeps_the_place_of_a_failed_site(stored):
    mapped = {"topic": "v", "outputs": {"y": {"path": "sites", "scale": 0.1}}, "gauge": "station"}
    reading = stored(PROFILED | {"map": {"metrology": mapped}}).config.tools["tool"].map.metrology
    payload = {"sites": [400, None, 480], "station": "g2"}
    message = translate("metrology", reading, payload, lambda *_: None)
    assert message == {"outputs": {"y": [40, None, 48]}, "gauge": "g2"}


def test_a_profile_takes_a_target_for_all_sites_or_for_each(stored):
    loop = stored(PROFILED)
    assert only(command(loop, "set_target", targets={"y": [1, 2]}), "rejected")
    for run, (given, aims) in enumerate([(60, [60, 60, 60]), ([1, 2, 3], [1, 2, 3])]):
        assert only(command(loop, "set_target", targets={"y": given}), "reply")["ok"]
        loop.configure(PROFILED | {"stale_runs": 50 + run})
        loop.send("run", {"run_id": run})
        assert loop.store.ledger("tool").run(str(run)).site_targets == {"y": aims}


def test_runs_recorded_with_other_sites_are_kept_and_not_learned(stored):
    loop = stored(tool(controller=ADAPTIVE))
    loop.send("metrology", metrology(1, 10, [40, 44, 48]))
    command(loop, "set_target", targets={"y": 60})
    before = loop.action["inputs"]
    assert alarms(loop.configure(PROFILED)) == ["relearning"]
    assert loop.action["predicted"] == {"y": None}
    loop.configure(tool(controller=ADAPTIVE))
    command(loop, "set_target", targets={"y": 60.0})
    assert loop.action["inputs"] == before


def test_a_second_gauge_on_the_same_output_is_a_conflict_until_the_first_is_withdrawn(stored):
    loop = stored(GAUGED)
    loop.send("metrology", metrology(1, 10, 44))
    assert only(loop.send("metrology", metrology(1, 10, 44, gauge="g1")), "reply")["repeat"]
    for y in (44, 47):
        rejected = only(loop.send("metrology", metrology(1, 10, y, gauge="g2")), "rejected")
        assert rejected["reason"] == "conflict"
    command(loop, "withdraw", run_id=1)
    assert only(loop.send("metrology", metrology(1, 10, 44, gauge="g2")), "action")
    assert loop.store.ledger("tool").run("1").gauges == {"y": "g2"}


def test_a_tool_without_a_reference_gauge_passes_over_an_odd_gauge():
    odd = metrology(1, 10, 44, gauge={"id": 7})
    assert only(Rehearsal(tool()).send("metrology", odd), "action")
    assert only(Rehearsal(GAUGED).send("metrology", odd), "rejected")["reason"] == "malformed"


def test_a_context_starts_from_its_own_initial_and_steps_from_its_own_last_run(stored):
    loop = stored(MIXED, restless=True)
    loop.send("metrology", metrology(1, 20, 50, context={"product": "near"}))
    assert recipe(loop, 2, "far")["inputs"] == {"u": 5000}
    assert only(loop.send("metrology", metrology(2, 5000, 9000)), "action")["inputs"] == {"u": 5050}
    assert 17 <= recipe(loop, 3, "new")["inputs"]["u"] <= 23
    assert recipe(loop, 4, "far")["inputs"] == {"u": 5050}


def test_a_context_starts_from_its_own_initial_during_a_hold():
    loop = Rehearsal(MIXED)
    loop.send("metrology", metrology(1, 20, 50, context={"product": "near"}))
    command(loop, "hold")
    assert recipe(loop, 2, "far")["inputs"] == {"u": 5000}


def test_readings_and_targets_must_lie_inside_their_own_contexts_valid():
    loop, far = Rehearsal(MIXED), {"product": "far"}
    for run, product, y in ((1, "far", 50), (2, "near", 9000)):
        recipe(loop, run, product)
        answers = loop.send("metrology", {"run_id": run, "outputs": {"y": y}})
        assert only(answers, "rejected")["reason"] == "out_of_range"
    assert "in far" in only(command(loop, "set_target", targets={"y": 60}), "rejected")["detail"]
    assert only(command(loop, "set_target", targets={"y": 60}, context=far), "rejected")
    assert only(command(loop, "set_target", targets={"y": 9000}, context=far), "reply")["ok"]


def test_a_recipe_is_not_repeated_once_it_breaks_a_new_constraint(stored):
    loop = stored(tool())
    loop.send("metrology", metrology(1, 10, 30))
    assert only(loop.send("run", {"run_id": 2}), "recipe")["inputs"]["u"] > 12
    loop.configure(tool(constraints=[{"sum": {"u": 1}, "max": 12}]))
    assert "constraint on u" in only(loop.send("run", {"run_id": 2}), "rejected")["detail"]


def test_a_run_without_the_base_of_its_rate_raises_an_alarm():
    rate = {"rate": {"time": "u", "removes_from": "incoming"}}
    loop = Rehearsal(tool(y=rate, feedforward=["incoming"], controller={"kind": "adaptive"}))
    assert not alarms(loop.send("run", {"run_id": 1, "feedforward": {"incoming": 70}}))
    assert not alarms(loop.send("metrology", {"run_id": 1, "outputs": {"y": 50}}))
    answers = loop.send("run", {"run_id": 2})
    assert alarms(answers) == ["missing_feedforward"]
    assert only(answers, "recipe")["inputs"]["u"] == pytest.approx(10, abs=5)
