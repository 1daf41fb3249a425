"""The host, in this process, between simulated equipment and a controller played by the test."""

import asyncio
import json
from contextlib import AsyncExitStack, closing

import pytest

from edge_ctrl.bridges.state import State
from edge_ctrl.bridges.tool import Tool
from edge_ctrl.client.session import Session
from edge_ctrl.secs.config import EquipmentConfig
from edge_ctrl.secs.host import Host
from edge_ctrl.secs.items import decode, item
from sim_broker import make_process
from sim_broker.tool.equipment import Equipment
from sim_broker.tool.gem_ids import MEASURED, RUN_ID, RUN_READY, GemIds
from tests.support.simulated import Peer
from tests.support.wire import PATIENCE


class Scripted(Equipment):
    """`script` has the next answers to a kind of message: bodies, errors, or functions to await."""

    def __init__(self):
        signals = make_process("drie").signals
        super().__init__(signals, GemIds(signals, ["rf", "gas"]))
        self.script, self.asked, self.ran = {}, [], []

    async def answer(self, stream, function, data):
        self.asked.append((stream, function, decode(data)))
        if (answer := next(self.script.get((stream, function), iter(())), None)) is None:
            return await super().answer(stream, function, data)
        if isinstance(answer, type) and issubclass(answer, Exception):
            raise answer
        return await answer() if callable(answer) else answer

    def _command(self, command, parameters):
        before, reply = len(self.starts), super()._command(command, parameters)
        self.ran += [(run_id, self.constants["etch_time"]) for run_id in self.starts[before:]]
        return reply

    def times(self, *kind):
        return sum(asked[:2] == kind for asked in self.asked)


class Bay:
    """Run `W7` gets the recipe 7, and a run whose id has no number gets none."""

    def __init__(self, broker, folder, peer):
        self.equipment, self._broker, self._folder, self.peer = Scripted(), broker, folder, peer
        self._bridge = AsyncExitStack()

    async def start(self, *, wait=True, **keys):
        """A bridge with these keys, in place of the last. Those of a section are added to it."""
        await self.stop()
        given = self.equipment.ids.bridge_config()
        given["timers"] = {"t5": 0.02, "control": 0.05, "quiet": 0.05}
        for key, value in keys.items():
            given[key] = given.get(key, {}) | value if isinstance(value, dict) else value
        config, enter = EquipmentConfig(**given), self._bridge.enter_context
        state = enter(closing(State(self._folder)))
        session = enter(closing(Session("t", self._broker.host, self._broker.port, prefix="fab")))
        self.tool = Tool(config, session, state)
        session.open()
        server = enter(closing(await asyncio.start_server(self.equipment.serve, "127.0.0.1", 0)))
        task = asyncio.create_task(self._connect(Host(config, self.tool), server))
        self._bridge.push_async_callback(_end, task)
        if wait:
            await self.until(lambda: self.tool.linked)

    async def stop(self):
        await self._bridge.aclose()

    async def _connect(self, host, server):
        while True:
            streams = await asyncio.open_connection(*server.sockets[0].getsockname())
            await host.talk(*streams, active=True)

    async def until(self, condition):
        async with asyncio.timeout(PATIENCE):
            while not condition():
                await asyncio.sleep(0.005)

    async def hear(self, **wanted):
        return await asyncio.to_thread(self.peer.hear, **wanted)

    async def alarm(self, type, **wanted):
        return (await self.hear(type=type, **wanted))["detail"]

    async def announce(self, *runs):
        for run_id in runs:
            await self.equipment.send(RUN_READY, {RUN_ID: item("A", run_id)})

    async def run(self, run_id):
        """Announce it, and wait for its start."""
        await self.announce(run_id)
        await self.until(lambda: run_id in self.equipment.starts)
        await self.until(lambda: run_id not in self.tool.recipes.owed)

    def spool(self, *names, values=None):
        """`W1` is that run's announcement, and `=W1` its reading."""
        for name in names:
            given = {RUN_ID: item("A", name.lstrip("=")), 1201: item("F8", 90)} | (values or {})
            self.equipment.keep(MEASURED if name[0] == "=" else RUN_READY, given)


async def _end(task):
    while not task.done():
        task.cancel()
        await asyncio.wait([task], timeout=0.1)
    assert task.cancelled(), task.exception()


def _give_recipe(client, _, message):
    if (number := (run_id := json.loads(message.payload)["run_id"])[1:]).isdigit():
        recipe = {"run_id": run_id, "inputs": {"etch_time": int(number)}}
        client.publish("fab/t/recipe", json.dumps(recipe))


@pytest.fixture
async def bay(broker, tmp_path, monkeypatch):
    monkeypatch.setattr("edge_ctrl.bridges.recipes._BUSY_PAUSE", 0.01)
    with (
        Peer(broker, "t", "alarm", "run", "metrology", "trace") as peer,
        Peer(broker, "t", "run") as controller,
    ):
        controller.client.on_message = _give_recipe
        bay = Bay(broker, tmp_path, peer)
        yield bay
        await bay.stop()
