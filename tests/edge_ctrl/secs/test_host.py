"""The host, in this process, against equipment that sends what it should not."""

import asyncio

import pytest

from edge_ctrl.bridges.state import State
from edge_ctrl.bridges.tool import Tool
from edge_ctrl.client.session import Session
from edge_ctrl.secs.config import EquipmentConfig
from edge_ctrl.secs.host import Host
from edge_ctrl.secs.hsms import Refused
from edge_ctrl.secs.items import identifier, item
from sim_broker import make_process
from sim_broker.tool.equipment import Equipment
from sim_broker.tool.gem_ids import MEASURED, RUN_ID, RUN_READY
from tests.support.simulated import Peer


class Spooling(Equipment):
    """Counts the requests for spooled events, with which each set-up ends."""

    def __init__(self):
        super().__init__(make_process("drie").signals)
        self.set_up = asyncio.Semaphore(0)

    def _answer(self, stream, function, data):
        if (stream, function) != (6, 23):
            return super()._answer(stream, function, data)
        self.set_up.release()
        return item("B", 2)

    async def event(self, event, reports):
        return await self.link.request(6, 11, [identifier(0), identifier(event), reports])


@pytest.fixture
def peer(broker):
    with Peer(broker, "t", "alarm", "run", "metrology") as peer:
        yield peer


@pytest.fixture
async def tool(broker, peer):
    tool, session = Spooling(), Session("t", broker.host, broker.port, prefix="fab")
    keys = tool.ids.bridge_config()
    keys["recipe"]["timeout"] = 0.1
    config, state = EquipmentConfig(spool=True, **keys), State(None)
    host = Host(config, Tool(config, session, state))
    server = await asyncio.start_server(tool.serve, "127.0.0.1", 0)

    async def keep_connected():
        while True:
            streams = await asyncio.open_connection(*server.sockets[0].getsockname())
            await host.talk(*streams, active=True)

    session.open()
    task = asyncio.create_task(keep_connected())
    await tool.set_up.acquire()
    await tool.send(MEASURED, {RUN_ID: item("A", "first")})  # so the broker is connected
    yield tool
    task.cancel()
    await asyncio.wait([task])
    server.close()
    session.close()
    state.close()


async def test_other_messages_are_answered_and_an_unreadable_event_is_not_accepted(tool, peer):
    assert await tool.link.request(1, 1) == []
    assert await tool.event(777, []) == 0
    with pytest.raises(Refused, match="aborted"):
        await tool.link.request(99, 1)
    assert await tool.link.request(6, 11, item("A", "no list")) == 1
    assert peer.hear(type="bad_event")
    sending = asyncio.create_task(
        tool.send(MEASURED, {RUN_ID: item("U4", 5), 1201: item("A", "?")})
    )
    alarm = await asyncio.to_thread(peer.hear, type="bad_event")
    sending.cancel()
    assert "variable 1201 is '?', not a number" in alarm["detail"]


async def test_reports_that_went_missing_are_defined_anew(tool, peer):
    with pytest.raises(ConnectionError):
        await tool.event(MEASURED, [])
    await tool.set_up.acquire()
    await tool.send(MEASURED, {RUN_ID: item("U4", 5), 1201: item("A", " 90.5 ")})
    assert peer.hear(run_id="5")["outputs"] == {"depth": 90.5}


async def test_a_recipe_that_comes_too_late_is_not_written(tool, peer):
    await tool.send(RUN_READY, {RUN_ID: item("A", "W1")})
    assert (await asyncio.to_thread(peer.hear, type="no_recipe"))["run_id"] == "W1"
    peer.say("recipe", {"run_id": "W1", "inputs": {"etch_time": 7}})
    await tool.send(MEASURED, {RUN_ID: item("A", "W1")})
    assert (tool.started, tool.constants) == (None, {"etch_time": 1})
