"""The client never passes off an action that nobody keeps up as the current one."""

import pytest

from edge_ctrl.client import AsyncClient, Client, NoAnswer, Retired
from edge_ctrl.client.conversation import Conversation
from sim_broker.broker import Broker
from sim_broker.proxy import Proxy
from tests.support.simulated import Peer
from tests.support.wire import PATIENCE, until

STATUS = "fab/_controller/bay-1"


def action(seq, u, **more):
    return {"seq": seq, "after": f"r{seq}", "inputs": {"u": u}, "controller": "bay-1", **more}


def connect(where, kind=Client, **options):
    return kind("t", where.host, where.port, timeout=PATIENCE, **options)


@pytest.fixture
def controller(broker):
    with Peer(broker, "t", "metrology", "run") as peer:
        peer.say("action", action(5, 50), retain=True)
        peer.send(STATUS, {"state": "online"}, retain=True)
        yield peer


@pytest.mark.parametrize("word", ["removed", "moved", "shadow", "a-later-word"])
def test_a_retired_action_is_no_recipe(broker, controller, word):
    with connect(broker) as client:
        assert (client.recipe().inputs, client.retired) == ({"u": 50}, None)
        controller.say("action", action(6, 50, retired=word), retain=True)
        until(lambda: client.retired == word)
        last = client.recipe(fallback="last")
        assert (last.inputs, last.status, last.retired) == ({"u": 50}, "fallback", word)
        assert client.shadow == (word == "shadow")
        with connect(broker, fallback="last") as later, pytest.raises(NoAnswer) as raised:
            later.recipe()
        assert (type(raised.value), raised.value.reason) == (Retired, word)
        controller.say("action", action(7, 70), retain=True)
        until(lambda: not client.retired and not client.shadow)
        assert client.recipe().inputs == {"u": 70}


def test_a_cleared_action_is_no_recipe_until_it_is_published_again(broker, controller):
    with connect(broker) as client:
        client.recipe()
        controller.say("action", b"", retain=True)
        until(lambda: client.retired == "cleared")
        with pytest.raises(Retired, match="deleted from the broker"):
            client.recipe(timeout=0.05)
        with pytest.raises(NoAnswer, match="controller is silent"):
            client.recipe("full-loop", timeout=0)
        controller.say("recipe", {"run_id": "full-loop", "inputs": {"u": 1}})
        controller.say("action", action(5, 50), retain=True)
        assert client.recipe().inputs == {"u": 50}


def test_a_clearing_is_noticed_although_the_client_was_cut_off(broker, controller):
    with Proxy(broker.port) as proxy, connect(proxy) as client:
        client.recipe()
        proxy.cut(stay=True)
        controller.say("action", b"", retain=True)
        proxy.restore()
        until(lambda: client.retired == "cleared")


def test_an_action_is_not_taken_for_cleared_when_the_broker_forgot_everything():
    conversation = Conversation()
    conversation.hear("action", "", action(5, 50), retained=True)
    conversation.actions.hear_status("bay-1", {"state": "online"})
    conversation.actions.reconnected()
    conversation.actions.looked_up("")
    assert conversation.actions.recipe("").inputs == {"u": 50}


async def test_the_first_recipe_already_says_that_its_daemon_is_offline(broker, controller, caplog):
    controller.send("fab/_controller/another", {"state": "online"}, retain=True)
    controller.send(STATUS, {"state": "offline"}, retain=True)
    async with connect(broker, AsyncClient) as client:
        for _ in range(2):
            recipe = await client.recipe()
            assert (recipe.inputs, recipe.offline, client.offline) == ({"u": 50}, True, True)
        assert caplog.text.count("'bay-1' is offline") == 1
        controller.send(STATUS, {"state": "online"}, retain=True)
        until(lambda: not client.offline)
        assert not (await client.recipe()).offline
        controller.send(STATUS, {"state": "offline"}, retain=True)
        until(lambda: client.offline)
        with pytest.raises(NoAnswer, match="'bay-1' is offline"):
            await client.report("r6", {"y": 1}, timeout=0)


@pytest.mark.usefixtures("broker")  # for its skip where Mosquitto is absent
def test_an_acl_that_hides_the_status_costs_only_the_status(tmp_path):
    (acl := tmp_path / "acl").write_text("topic readwrite fab/t/#\ntopic write fab/_controller/+\n")
    with Broker(extra=[f"acl_file {acl}"]) as broker, Peer(broker, "t", "run") as controller:
        controller.say("action", action(5, 50), retain=True)
        controller.send(STATUS, {"state": "offline"}, retain=True)
        with connect(broker) as client:
            assert (client.recipe().inputs, client.offline) == ({"u": 50}, False)


def test_a_broker_that_hangs_up_on_the_status_is_not_asked_for_ever(broker, controller, caplog):
    with Proxy(broker.port, cut_at=b"_controller") as proxy, connect(proxy) as client:
        assert client.recipe().inputs == {"u": 50}
        until(lambda: f"hangs up on a subscription to {STATUS}" in caplog.text)
        client.report("r6", {"y": 1}, wait=False)
        controller.hear(run_id="r6")
        controller.say("action", action(6, 60))
        assert (client.recipe().inputs, proxy.connections) == ({"u": 60}, 3)


@pytest.mark.usefixtures("broker")
def test_each_retained_message_is_asked_for_by_its_exact_topic():
    """RabbitMQ needs that. scripts/soak tries the client on it."""
    with Broker(extra=["log_type subscribe"]) as watched, Peer(watched, "t", "run") as peer:
        peer.say("action/A%2F1", action(6, 60), retain=True)
        with connect(watched) as client:
            assert client.recipe(context={"product": "A/1"}).inputs == {"u": 60}
        asked = {line.split()[-1] for line in watched.log.splitlines()}
    assert {"fab/t/action", "fab/t/action/A%2F1", "fab/t/shadow/A%2F1", STATUS} <= asked


LIVE, KEPT = False, True


@pytest.mark.parametrize(
    ("heard", "u"),
    [
        ([(action(6, 50, retired="removed"), KEPT), (action(5, 50), LIVE)], None),
        ([(action(5, 50), KEPT), (action(5, 50, retired="moved"), LIVE)], None),
        ([(action(5, 50, retired="moved"), KEPT), (action(5, 50), LIVE)], None),
        ([(action(7, 70), KEPT), (action(6, 50, retired="shadow"), LIVE)], 70),
        ([(action(6, 50, retired="shadow"), KEPT), (action(7, 70), KEPT)], 70),
        ([(action(6, 50, retired="removed"), KEPT), (action(1, 10), LIVE)], 10),
        ([(action(5, 50, controller="#"), KEPT), (action(6, 60, controller=7), LIVE)], 60),
    ],
)
def test_a_late_or_repeated_action_neither_retires_nor_revives(heard, u):
    conversation = Conversation()
    for message, retained in heard:
        conversation.hear("action", "", message, retained=retained)
        assert conversation.actions.controller in ("bay-1", None)
    recipe = conversation.actions.recipe("")
    assert (recipe and recipe.inputs["u"]) == u


def test_a_dot_that_rabbitmq_made_a_slash_is_read_back():
    conversation = Conversation()
    conversation.hear("action", "v1/5", action(1, 10, context={"product": "v1.5"}), retained=False)
    assert conversation.actions.recipe("v1.5").inputs == {"u": 10}
