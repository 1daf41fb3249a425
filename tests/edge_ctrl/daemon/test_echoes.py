"""Answers that a broker confirms and drops, as it may over MQTT 3.1.1."""

from edge_ctrl.daemon.echoes import Echoes
from edge_ctrl.daemon.evidence import STRIKES, Evidence
from edge_ctrl.messages.topics import Topics
from edge_ctrl.mqtt.culprits import Culprits
from edge_ctrl.mqtt.packets import Publication

ACTIONS = [Publication(f"fab/{n}/action", b"{}", True, None, str(n), "action") for n in range(9)]


class Dropping:
    """Stands for the link and its prover. Only the `allowed` topics come back."""

    def __init__(self):
        self.link, self.subscribed, self.culprits = self, {}, Culprits()
        self.allowed = set()
        evidence = Evidence(readable={"fab/+/action/#", "fab/+/recipe"})
        self.echoes = Echoes(self, evidence, Topics(), {})

    def publish(self, publication, settled=lambda *_: None):
        settled = self.echoes.sent(publication, settled)
        self.culprits.retained.add(publication.topic)
        settled(publication, None)
        if publication.topic in self.allowed:
            self.echoes.heard(publication.topic, publication.payload, retained=False)

    async def listen(self, _=None):
        return []

    drained = settle = listen

    def flush(self):
        pass

    async def rounds(self, count, closed=()):
        for _ in range(count):
            await self.echoes.await_them()
            self.echoes.judge(closed)


async def test_once_one_lost_answer_gets_through_all_are_sent_again():
    broker = Dropping()
    for action in ACTIONS:
        broker.publish(action)
    await broker.rounds(STRIKES)
    for _ in range(2):
        assert broker.echoes.lost == ["fab/0/action"]  # always the same, so it is logged once
        await broker.rounds(1)
    broker.allowed = {action.topic for action in ACTIONS}
    await broker.rounds(3)
    assert not broker.echoes.lost
    assert broker.culprits.retained == broker.allowed


async def test_from_before_the_watch_only_actions_are_missed_and_none_of_a_closed_tool():
    broker = Dropping()
    for each in *ACTIONS[:2], Publication("fab/2/recipe", b"{}", False, None, "2", "recipe"):
        broker.publish(each)
    await broker.rounds(STRIKES, closed={"0"})
    assert broker.echoes.lost == ["fab/1/action"]


async def test_an_action_that_did_not_come_back_is_not_left_out_of_the_next_connection():
    broker = Dropping()
    await broker.echoes.listen()
    broker.allowed = {"fab/1/action"}
    for action in ACTIONS:
        broker.publish(action)
    assert broker.culprits.retained == {"fab/1/action"}
