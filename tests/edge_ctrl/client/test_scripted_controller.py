"""The client, against a controller that misbehaves on cue."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import numpy as np
import pytest

from edge_ctrl.client import Client, NoAnswer, Rejected, Repeat
from sim_broker.broker import Broker
from sim_broker.child import free_port
from tests.support.fussy import SUBSCRIBE, Fussy
from tests.support.simulated import Peer
from tests.support.wire import PATIENCE, until


@pytest.fixture
def controller(broker):
    with Peer(broker, "t", "metrology", "run", "trace", "event", "command") as peer:
        yield peer


@pytest.fixture
def client(broker, controller):
    with Client("t", broker.host, broker.port, timeout=PATIENCE, resend=0.05) as client:
        yield client


def action(seq, after, u):
    return {"seq": seq, "after": after, "inputs": {"u": u}, "status": "learning"}


def report(client, controller, run_id, *answers):
    client.report(run_id, {"y": 1}, wait=False)
    controller.hear(run_id=run_id)
    for answer in answers:
        controller.say(*answer)


def test_importing_it_does_not_import_numpy():
    code = "import sys, edge_ctrl.client, sim_broker.pytest_plugin; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_a_report_is_resent_until_it_is_answered(client, controller):
    with pytest.raises(NoAnswer):
        client.report(7, {"y": np.array([1.0, 2.0]), "z": np.float32(3)}, timeout=0)
    sent = {"run_id": "7", "outputs": {"y": [1, 2], "z": 3}}
    assert [controller.hear() for _ in range(3)] == [sent] * 3
    controller.say("reply", {"id": "7", "ok": True, "repeat": True})
    client.flush()


def test_a_trace_is_resent_until_its_prediction_comes(client, controller):
    with ThreadPoolExecutor() as pool:
        asked = pool.submit(client.trace, 7, {"p": np.array([1, np.nan]), "q": range(2)})
        sent = {"run_id": "7", "sensors": {"p": [1, None], "q": [0, 1]}}
        assert [controller.hear() for _ in range(2)] == [sent] * 2
        controller.say("prediction", {"run_id": "8", "outputs": {"y": 8}})
        controller.say("prediction", {"run_id": "7", "outputs": {"y": 7}, "measure": False})
        assert (asked.result().outputs, asked.result().measure) == ({"y": 7}, False)


def test_the_reply_to_a_repeated_trace_is_neither_a_prediction_nor_a_reports_answer(
    client, controller
):
    with ThreadPoolExecutor() as pool:
        asked = pool.submit(client.trace, 7, {"p": 1})
        controller.hear(sensors={"p": 1})
        report(
            client,
            controller,
            "7",
            *[("reply", {"id": "7", "repeat": True, "channel": "trace"})] * 2,
        )
        with pytest.raises(NoAnswer, match="prediction does not arrive"):
            asked.result()
    with pytest.raises(NoAnswer):
        client.flush(timeout=0.05)


def test_unanswered_traces_do_not_keep_a_report_from_being_resent(client, controller):
    for run_id in range(25):
        with pytest.raises(NoAnswer):
            client.trace(run_id, {"p": 1}, timeout=0)
    client.report("r", {"y": 1}, wait=False)
    assert controller.hear(run_id="r") == controller.hear(run_id="r")
    with pytest.raises(NoAnswer, match="has `sensors`"):
        client.flush(timeout=0)


def test_a_tool_that_sends_no_traces_needs_no_right_to_predictions(broker, controller):
    controller.say("action", action(1, None, 10), retain=True)
    with (
        Fussy(broker, lambda kind, body: kind == SUBSCRIBE and b"prediction" in body) as fussy,
        Client("t", fussy.host, fussy.port, timeout=PATIENCE) as client,
    ):
        assert client.recipe().inputs == {"u": 10}


def test_an_action_from_before_the_last_report_is_not_a_recipe(client, controller):
    controller.say("action", action(1, None, 10), retain=True)
    assert client.recipe().inputs == {"u": 10}
    report(client, controller, "a", ("action", action(1, None, 10)))
    with pytest.raises(NoAnswer, match="controller is silent"):
        client.recipe(timeout=0.2)
    assert client.recipe(timeout=0, fallback="last").inputs == {"u": 10}


def test_stale_repeated_and_broken_actions_are_ignored(client, controller):
    report(client, controller, "a", ("action", action(5, "a", 50)))
    junk = [action(4, "z", 40), action(9, "b", float("nan")), action(9, "b", True), b"\xff", [1]]
    repeat = ("reply", {"id": "b", "repeat": True})
    report(client, controller, "b", *[("action", message) for message in junk], repeat)
    assert client.recipe().inputs == {"u": 50}


def test_a_controller_that_started_afresh_is_followed(client, controller):
    report(client, controller, "a", ("action", action(500, "a", 50)))
    report(client, controller, "b", ("action", action(2, "b", 20)))
    assert client.recipe().inputs == {"u": 20}


def test_a_maintenance_waits_for_the_actions_of_all_contexts(client, controller):
    controller.say("action/B%2F2", action(1, "x", 10), retain=True)
    with ThreadPoolExecutor() as pool:
        done = pool.submit(client.maintenance, "pm")
        controller.hear(id="pm")
        controller.say("action/A", action(2, "pm", 20))
        with pytest.raises(NoAnswer):
            client.recipe(context={"product": "B/2"}, timeout=0.2)
        controller.say("action/B%2F2", action(3, "pm", 30))
        controller.say("reply", {"id": "pm", "repeat": True})
        done.result()
    assert client.recipe(context={"product": "B/2"}).inputs == {"u": 30}


def test_a_fallback_is_reported_as_what_was_run(client, controller):
    recipe = client.recipe("r", feedforward={"f": 2}, timeout=0, fallback={"u": 3})
    assert (recipe.inputs, recipe.status) == ({"u": 3}, "fallback")
    assert controller.hear(inputs={"u": 3})["feedforward"] == {"f": 2}
    client.report("r", {"y": 1}, wait=False)
    assert controller.hear(outputs={"y": 1})["inputs"] == {"u": 3}


def test_a_time_is_the_callers_alone_and_stays_with_its_run(client, controller):
    started = datetime(2026, 3, 1, 8, tzinfo=UTC)
    client.recipe("r", time=started, timeout=0, fallback={"u": 3})
    assert controller.hear(run_id="r")["time"] == "2026-03-01T08:00:00+00:00"
    client.report("r", {"y": 1}, wait=False)
    assert controller.hear(outputs={"y": 1})["time"] == "2026-03-01T08:00:00+00:00"
    client.report("s", {"y": 2}, wait=False, time=datetime.fromtimestamp(started.timestamp()))
    assert datetime.fromisoformat(controller.hear(run_id="s")["time"]) == started
    client.recipe("t", timeout=0, fallback={"u": 3})
    assert "time" not in controller.hear(run_id="t")


def test_a_command_under_a_used_id_is_told_from_its_own_resending(client, controller, caplog):
    repeat = {"id": "h", "ok": True, "repeat": True, "detail": "Not now.", "state": {"held": False}}
    outcomes = []
    with ThreadPoolExecutor() as pool:
        for turn, replies in enumerate([[{"id": "h", "ok": True}, repeat], [repeat]]):
            done = pool.submit(client.command, "hold", "h", reason=turn)
            controller.hear(id="h", reason=turn)
            for reply in replies:
                controller.say("reply", reply)
            outcomes.append(done.result())
    assert outcomes == [None, Repeat("Not now.", {"held": False})]
    assert caplog.text.count("Not now.") == 1


def test_a_rejection_with_no_name_ends_the_resending(client, controller):
    with ThreadPoolExecutor() as pool:
        done = pool.submit(client.report, "big", {"y": 1})
        for _ in range(3):
            controller.hear()
        while not done.done():
            controller.say("rejected", {"channel": "metrology", "reason": "too_large"})
        with pytest.raises(Rejected, match="too_large"):
            done.result()


def test_without_a_broker_it_says_so_and_names_what_was_lost(caplog):
    with Client("t", port=(port := free_port()), timeout=0.1) as client:
        assert f"127.0.0.1:{port}" in client.recipe(fallback={"u": 1}).fallback
        with pytest.raises(NoAnswer, match="broker"):
            client.recipe(fallback="last")
        client.report("w1", {"y": 1}, wait=False)
        with pytest.raises(ValueError, match="None for an output"):
            client.report("w2", {"y": float("nan")})
    assert "'w1' was never answered; it was not delivered" in caplog.text


@pytest.mark.usefixtures("broker")  # for its skip where Mosquitto is absent
def test_a_refused_login_is_named():
    closed = Broker(config="listener {port} 127.0.0.1\nallow_anonymous false")
    with closed, Client("t", port=closed.port, timeout=0.05, fallback={"u": 1}) as client:
        until(lambda: "check the user name and password" in client.recipe().fallback)


@pytest.mark.parametrize(
    "options",
    [
        {"prefix": "#"},
        {"host": ""},
        {"fallback": "first"},
        {"resend": 0},
        {"transport": "ws"},
        {"websocket_path": "mqtt"},
    ],
)
def test_bad_options_are_refused_at_once(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Client("t", **options)
