"""One tool's OPC UA session, opened again whenever it ends."""

import asyncio
import time
from collections.abc import Coroutine
from typing import Any

from asyncua import Client
from asyncua.client.ua_client import UaClientState

from edge_ctrl.bridges.opcua import statuses
from edge_ctrl.bridges.opcua.config import OpcUaTool
from edge_ctrl.bridges.opcua.connection import Cut, connect
from edge_ctrl.bridges.opcua.space import Description, Space
from edge_ctrl.bridges.opcua.subscription import Subscription
from edge_ctrl.bridges.opcua.values import WRITABLE, code
from edge_ctrl.bridges.opcua.watch import Watch
from edge_ctrl.bridges.opcua.writing import NodeWriter
from edge_ctrl.bridges.protocols import Driver
from edge_ctrl.bridges.service import Bridge
from edge_ctrl.bridges.tasks import end_all
from edge_ctrl.bridges.tool import Tool
from edge_ctrl.bridges.writer import Writer
from edge_ctrl.errors import Failure

_FIRST_PAUSE, _PAUSE_AFTER_CUT, _PAUSE_AFTER_REFUSAL = 0.1, 2.0, 10.0
"""Seconds before the next attempt. They double from the first up to one of the others."""
_ABSENT = ("BadNodeId", "BadAttributeIdInvalid")
_DENIED = ("BadNotReadable", "BadUserAccessDenied", "BadSecurityModeInsufficient")


class OpcUaDriver(Driver):
    def __init__(self, config: OpcUaTool, tool: Tool, bridge: Bridge) -> None:
        self._config, self._tool, self._locate = config, tool, bridge.config.path

    async def serve(self) -> None:
        tool, pause = self._tool, _FIRST_PAUSE
        while True:
            began = time.monotonic()
            try:
                async with connect(self._config, self._locate) as client:
                    await _together(self._session(client), _hang_up(client))
            except Failure as failure:
                cut = isinstance(failure, Cut)
                if tool.linked and time.monotonic() - began > _PAUSE_AFTER_CUT:
                    pause = _FIRST_PAUSE
                tool.alarms.clear("setup_refused" if cut else "link_down")
                tool.link_down(str(failure), "link_down" if cut else "setup_refused")
                await asyncio.sleep(pause := min(pause, _PAUSE_AFTER_CUT) if cut else pause)
                pause = min(2 * pause, _PAUSE_AFTER_REFUSAL)

    async def _session(self, client: Client) -> None:
        config, tool = self._config, self._tool
        space = await Space(client).open()
        since = time.monotonic()
        nodes = await self._nodes(space)
        subscription = Subscription(config, space)
        await subscription.open(nodes)
        watch = Watch(config, tool, subscription)
        try:
            await watch.begin(nodes, since, self._restarted(space))
            tool.submit(remember={"server_started": space.started})
            tool.link_up()
            self._warn_of_locks(nodes)
            writer = NodeWriter(watch.feed, space, nodes) if config.recipe else Writer()
            await _together(watch.follow(), tool.recipes.serve(writer))
        finally:
            watch.feed.interrupt()

    async def _nodes(self, space: Space) -> dict[str, Description]:
        """Every configured node. Raises Failure for all that cannot serve."""
        watched = [tag.node for tag in self._config.watched()]
        written = [tag.node for tag in self._config.written()]
        addresses = list(dict.fromkeys(watched + written))
        found = await space.describe([space.find(address) for address in addresses])
        nodes, wrong = dict(zip(addresses, found, strict=True)), dict[str, list[str]]()
        for address, node in nodes.items():
            status = code(node.data)
            if statuses.name(status).startswith(_ABSENT + _DENIED * (address in watched)):
                why = f"the server answers {statuses.explained(status)}"
            elif address in written and (node.array or node.type not in WRITABLE):
                kind = f"an array of {node.type}" if node.array else f"of type {node.type}"
                why = f"it is {kind}; a recipe's node must hold one number, Boolean or String"
            else:
                continue
            wrong.setdefault(why, []).append(address)
        if wrong:
            raise Failure(". ".join(f"{', '.join(ids)}: {why}" for why, ids in wrong.items()))
        return nodes

    def _restarted(self, space: Space) -> bool:
        if restarted := self._tool.recall("server_started") not in (None, space.started):
            self._tool.alarms.sound(
                "server_restarted",
                "the server has restarted; if its counters started over, runs that ended "
                "meanwhile cannot be counted, so compare the history with the equipment's",
            )
        return restarted

    def _warn_of_locks(self, nodes: dict[str, Description]) -> None:
        """Measurements go on, and writing is tried, since a lock may end with a local mode."""
        if locked := [tag.node for tag in self._config.written() if not nodes[tag.node].writable]:
            self._tool.alarms.stand(
                "setup_refused",
                f"{', '.join(locked)}: not writable for this login, so recipes will be refused; "
                "allow writing on the server, or give a username that may write",
            )


async def _together(*work: Coroutine[Any, Any, None]) -> None:
    """Run these until one fails, and raise its error once the others have ended."""
    tasks = {asyncio.create_task(each) for each in work}
    try:
        await asyncio.gather(*tasks)
    finally:
        await end_all(tasks)


async def _hang_up(client: Client) -> None:
    """Raise as soon as the connection ends, which asyncua's subscription would not tell."""
    async with client.subscribe_state() as states:
        await states.wait_for_state(UaClientState.DISCONNECTED)
    raise ConnectionError("the connection ended")
