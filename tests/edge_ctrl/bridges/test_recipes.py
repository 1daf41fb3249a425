"""Starting a run once, against a scripted writer and a controller played by the test."""

import asyncio
from contextlib import asynccontextmanager, closing

import pytest

from edge_ctrl.bridges.config import load_bridge
from edge_ctrl.bridges.service import open_state
from edge_ctrl.bridges.state import State
from edge_ctrl.bridges.tool import Tool
from edge_ctrl.bridges.values import Past
from edge_ctrl.bridges.writer import Busy, Writer
from edge_ctrl.client.base import request
from edge_ctrl.client.session import Session
from edge_ctrl.errors import Failure
from edge_ctrl.secs.config import EquipmentConfig
from tests.support.simulated import Peer

CONFIG = EquipmentConfig(
    run={"event": 1, "run_id": 2}, recipe={"constants": {"u": 3}, "command": "GO"}
)


class Scripted(Writer):
    """What it does with a run depends on the run's name."""

    read_back_within = 0

    def __init__(self):
        self.starts_seen, self.busy = asyncio.Queue(), True

    async def write(self, order):
        if order.run_id == "busy" and self.busy:
            self.busy = False
            raise Busy("not now")

    async def read_back(self, order):
        return {"u": 1.0 if order.run_id == "clamped" else order.inputs["u"]}

    async def start(self, order):
        self.starts_seen.put_nowait(order.run_id)
        if order.run_id == "cut":
            await asyncio.Future()


@asynccontextmanager
async def bridge(broker, folder):
    session, writer = Session("t", broker.host, broker.port, prefix="fab", resend=0.1), Scripted()
    with closing(State(folder)) as state, closing(session):
        tool = Tool(CONFIG, session, state)
        session.open()
        task = asyncio.create_task(tool.recipes.serve(writer))
        yield tool, writer.starts_seen
        task.cancel()
        await asyncio.wait([task])


async def test_a_run_is_started_once_or_not_at_all_across_restarts(broker, tmp_path):
    with Peer(broker, "t", "alarm", "metrology") as peer, Peer(broker, "t", "run") as controller:
        controller.client.on_message = lambda client, _, message: client.publish(
            "fab/t/recipe", message.payload[:-1] + b', "inputs": {"u": 2.5}}'
        )
        async with bridge(broker, tmp_path) as (tool, starts):
            tool.submit([Past(request("run", "spooled")), request("metrology", "gone", outputs={})])
            tool.submit(request("run", name) for name in ("gone", "clamped", "busy", "cut"))
            assert [await starts.get(), await starts.get()] == ["busy", "cut"]
            alarm = await asyncio.to_thread(peer.hear, type="recipe_refused", run_id="clamped")
            assert "reads back as 1.0" in alarm["detail"]
        async with bridge(broker, tmp_path) as (tool, starts):
            tool.submit(request("run", name) for name in ("busy", "cut", "gone", "next"))
            assert await starts.get() == "next"
            await asyncio.to_thread(peer.hear, type="start_uncertain", run_id="cut")
            assert "metrology" in [each.channel for each in tool.outbox.waiting.values()]


def test_two_bridges_cannot_share_a_state_and_a_default_that_is_barred_is_passed_over(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "home"))
    (file := tmp_path / "b.yaml").write_text(
        "tools: {t: {metrology: {event: 1, run_id: 2, outputs: {y: 3}}}}"
    )
    (tmp_path / "b.yaml.state").touch()
    config = load_bridge(file)[0]
    with closing(open_state(config)) as state:
        assert state.folder.is_relative_to(tmp_path / "home")
        with pytest.raises(Failure, match="another bridge"):
            open_state(config)
    with pytest.raises(Failure, match="set state_dir"):
        open_state(config.model_copy(update={"state_dir": "b.yaml.state"}))
