import random

import pytest

from edge_ctrl.loop import Rehearsal
from tests.support.needs import in_soak
from tests.support.tools import alarms, metrology, only, tool

GAIN = {"gain": {"y": {"u": 2}}}
CONTROLLERS = [
    {"kind": "model"},
    in_soak({"kind": "pgs"}),
    *({"kind": kind, **GAIN} for kind in ("adaptive", "dewma")),
    *(in_soak({"kind": kind, **GAIN}) for kind in ("ewma", "vewma", "ghr")),
]


def announce(loop, run_id, **more):
    return only(loop.send("run", {"run_id": run_id, **more}), "recipe")


def report(loop, run_id, y):
    return loop.send("metrology", {"run_id": run_id, "outputs": {"y": y}})


def past(controller, runs=90):
    """A tool with announced runs across a maintenance, and their readings, not yet reported."""
    loop, draws, readings = Rehearsal(tool(controller=controller)), random.Random(1), {}
    for run in range(runs):
        if run == 50:
            loop.send("event", {"id": "pm", "type": "maintenance"})
        u = draws.uniform(5, 15)
        announce(loop, run, inputs={"u": u})
        readings[run] = 2 * u + 20 + 0.1 * (run % 50) + draws.gauss(0, 1)
    return loop, readings


def outlook(loop):
    return {key: loop.action[key] for key in ("inputs", "predicted", "interval", "period")}


@pytest.mark.parametrize("controller", CONTROLLERS, ids=lambda c: c["kind"])
def test_a_measurement_counts_at_its_runs_place_whenever_it_comes(controller):
    (ordered, readings), (shuffled, _) = past(controller), past(controller)
    for run, y in readings.items():
        report(ordered, run, y)
    for run in random.Random(2).sample(list(readings), len(readings)):
        report(shuffled, run, readings[run])
    assert outlook(shuffled) == outlook(ordered)


@pytest.mark.parametrize("wrong", [in_soak(3), 1100, in_soak(1299)])
def test_a_withdrawn_measurement_is_as_if_it_never_came(wrong):
    (spoilt, readings), (clean, _) = (past({"kind": "dewma", **GAIN}, 1300) for _ in range(2))
    for run, y in readings.items():
        report(spoilt, run, y + 3 * (run == wrong))
        if run != wrong:
            report(clean, run, y)
    spoilt.send("command", {"id": 1, "type": "withdraw", "run_id": wrong})
    assert outlook(spoilt) == outlook(clean)
    assert only(report(spoilt, wrong, readings[wrong] + 3), "reply")["repeat"]  # a late resend
    assert only(report(spoilt, wrong, readings[wrong]), "action")["after"] == str(wrong)


def test_wrong_inputs_can_be_withdrawn_and_corrected():
    spoilt, clean = Rehearsal(tool()), Rehearsal(tool())
    wrong, right = ({"run_id": 1, "inputs": {"u": u}, "outputs": {"y": 30}} for u in (17, 11))
    clean.send("metrology", right)
    spoilt.send("metrology", wrong)
    spoilt.send("command", {"id": 1, "type": "withdraw", "run_id": 1})
    assert only(spoilt.send("metrology", wrong), "reply")["repeat"]
    assert only(spoilt.send("metrology", right), "action")["after"] == "1"
    assert only(spoilt.send("metrology", right), "reply")["repeat"]
    assert only(spoilt.send("metrology", wrong), "rejected")["reason"] == "conflict"
    assert outlook(spoilt) == outlook(clean)


def test_the_inputs_really_used_may_follow_the_readings():
    whole, parts = Rehearsal(tool()), Rehearsal(tool())
    bare = {"run_id": 1, "outputs": {"y": 30}}
    for loop in (whole, parts):
        announce(loop, 1)
    parts.send("metrology", bare)
    for loop in (whole, parts):
        assert only(loop.send("metrology", bare | {"inputs": {"u": 11}}), "action")
    assert only(parts.send("metrology", bare), "reply")["repeat"]
    assert outlook(parts) == outlook(whole)


def test_outputs_may_come_one_at_a_time():
    spec = tool(controller={"kind": "ewma", "gain": {"y": {"u": 2}, "z": {"u": 1}}})
    spec["outputs"]["z"] = {"target": 5}
    whole, parts = Rehearsal(spec), Rehearsal(spec)
    for loop in (whole, parts):
        announce(loop, 1)
    whole.send("metrology", {"run_id": 1, "inputs": {"u": 11}, "outputs": {"y": 30, "z": 9}})
    parts.send("metrology", {"run_id": 1, "outputs": {"y": 30, "z": None}})
    parts.send("metrology", {"run_id": 1, "inputs": {"u": 11}, "outputs": {"y": 30, "z": 9}})
    assert outlook(parts) == outlook(whole)
    assert parts.action["seq"] == 3


def test_a_recipe_asked_again_is_the_same_and_a_changed_run_conflicts():
    loop = Rehearsal(tool(feedforward=["f"]))
    announce(loop, 1)
    first = announce(loop, 2, feedforward={"f": 1})
    report(loop, 1, 30)
    assert announce(loop, "2", feedforward={"f": 1}) == first
    changed = loop.send("run", {"run_id": 2, "feedforward": {"f": 2}})
    assert only(changed, "rejected")["reason"] == "conflict"
    assert announce(loop, 3)["period"] == 3


def test_max_step_counts_from_the_last_run_as_reported_else_as_recommended():
    loop = Rehearsal(tool(u={"max_step": 1}))
    announce(loop, 1)
    report(loop, 1, -200)
    assert [announce(loop, run)["inputs"]["u"] for run in (2, 3)] == [11, 12]
    announce(loop, 3, inputs={"u": 5})  # its recipe came too late, so it fell back
    assert announce(loop, 4)["inputs"]["u"] == 6


def test_each_context_has_its_own_action_target_and_step():
    spec = tool(context=["product", "layer"], y={"targets": {"B/*": 60, "B/m2": 70}})
    loop = Rehearsal(spec)
    assert loop.action is None
    contexts = [
        {"product": p, "layer": layer} for p, layer in (("A/#", 1), ("B", "m1"), ("B", "m2"))
    ]
    for run, context in enumerate(contexts):
        loop.send("metrology", metrology(run, 10, 50, context=context))
    answers = loop.send("event", {"id": "pm", "type": "maintenance"})
    found = {answer.context: answer.body["inputs"]["u"] for answer in answers}
    assert found == {"A%2F%23/1": 10, "B/m1": 15, "B/m2": 20}
    assert [answer.body["seq"] for answer in answers] == [4, 5, 6]

    loop.send(
        "command", {"id": 1, "type": "set_target", "targets": {"y": 90}, "context": contexts[1]}
    )
    assert announce(loop, 10, context=contexts[1])["inputs"]["u"] == 30
    assert announce(loop, 11, context=contexts[2])["inputs"]["u"] == 20
    assert (
        "context.layer"
        in only(loop.send("run", {"run_id": 12, "context": {"product": "B"}}), "rejected")["detail"]
    )


def test_contexts_are_limited():
    loop = Rehearsal(tool(context=["lot"], max_contexts=2))
    for run, lot in enumerate("abab"):
        assert loop.send("run", {"run_id": run, "context": {"lot": lot}})[0].channel == "recipe"
    refused = loop.send("run", {"run_id": 9, "context": {"lot": "c"}})
    assert only(refused, "rejected")["reason"] == "too_many_contexts"


def test_shadow_mode_learns_from_what_the_tool_did_and_steers_nothing():
    loop = Rehearsal(tool(mode="shadow"))
    answers = loop.send("run", {"run_id": 1})
    assert only(report(loop, 1, 30), "rejected")["reason"] == "missing_field"
    answers += loop.send("metrology", metrology(1, 20, 50))
    answers += loop.send("command", {"id": 1, "type": "set_target", "targets": {"y": 50}})
    assert [answer.channel for answer in answers] == ["shadow", "shadow", "shadow", "reply"]
    assert loop.action["inputs"] == {"u": 15}


def test_stale_is_raised_once_each_time_metrology_stops():
    loop, raised = Rehearsal(tool(stale_runs=5)), []
    for run in range(30):
        raised += [run] * alarms(loop.send("run", {"run_id": run})).count("stale")
        if run == 14:
            report(loop, run, 50)
    assert raised == [5, 20]
