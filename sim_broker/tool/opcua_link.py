"""The simulated PLC behind an OPC UA server, which waits for a bridge to connect."""

import asyncio
import logging
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from typing import Any

from asyncua import Server, ua
from asyncua.common.callback import CallbackType

from edge_ctrl.client import NoAnswer
from edge_ctrl.errors import Failure
from sim_broker.tool.opcua_ids import NAMESPACE, url
from sim_broker.tool.player import Player
from sim_broker.tool.plc import PlcLink

_TYPES = {bool: "Boolean", int: "Int32", float: "Double", list: "Double", str: "String"}
_LINGER = 1.5
"""Seconds that it stays up for a client after the last run, so that the reading can settle."""


class OpcUaLink(PlcLink):
    """Each tag is a node, whose id is the tag's name. One scan's values share a source time."""

    def __init__(self, player: Player, loop: asyncio.AbstractEventLoop) -> None:
        super().__init__(player)
        self.server, self._loop = Server(), loop
        self._nodes: dict[str, ua.NodeId] = {}
        self._scans: asyncio.Queue[Mapping[str, Any]] = asyncio.Queue()
        self._watched = threading.Event()

    def send(self, values: Mapping[str, Any]) -> None:
        self._loop.call_soon_threadsafe(self._scans.put_nowait, dict(values))

    def begin(self) -> None:
        if not self._watched.wait(min(timeout := self._scenario.timeout, 1e6)):
            raise NoAnswer(f"no client came to subscribe in {timeout:g} s; see the bridge's log")
        super().begin()

    async def listen(self, address: str) -> None:
        server = self.server
        await server.init()
        server.set_endpoint(address)
        server.set_server_name("edge-sim")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        space, folders = await server.register_namespace(NAMESPACE), {"": server.nodes.objects}
        for name, value in self.table.items():
            parts = name.split("/")
            for depth in range(1, len(parts)):
                if (path := "/".join(parts[:depth])) not in folders:
                    parent = folders["/".join(parts[: depth - 1])]
                    id = ua.NodeId.from_string(f"ns={space};s={path}/")
                    folders[path] = await parent.add_folder(id, f"{space}:{parts[depth - 1]}")
            self._nodes[name] = id = ua.NodeId.from_string(f"ns={space};s={name}")
            folder = folders["/".join(parts[:-1])]
            node = await folder.add_variable(id, f"{space}:{parts[-1]}", _variant(value))
            await node.set_writable(name in self.tags.writable)
        server.subscribe_server_callback(CallbackType.PostWrite, self._written)
        server.subscribe_server_callback(CallbackType.ItemSubscriptionCreated, self._subscribed)
        await server.start()

    async def show(self) -> None:
        """Put each scan's values on their nodes, for ever."""
        last = datetime.now(UTC)
        while True:
            values = await self._scans.get()
            last = max(datetime.now(UTC), last + timedelta(microseconds=1))
            for name, value in values.items():
                data = ua.DataValue(_variant(value), SourceTimestamp=last, ServerTimestamp=last)
                await self.server.write_attribute_value(self._nodes[name], data)

    def linger(self) -> None:
        until = time.monotonic() + _LINGER
        while self.server.iserver.asyncio_transports and time.monotonic() < until:
            time.sleep(0.02)

    def _subscribed(self, *_: Any) -> None:
        self._watched.set()

    def _written(self, event: Any, _: Any) -> None:
        writes = zip(event.request_params.NodesToWrite, event.response_params, strict=True)
        for write, status in writes:
            if event.is_external and status.is_good():
                self.write(write.NodeId.Identifier, write.Value.Value.Value)


def _variant(value: Any) -> ua.Variant:
    return ua.Variant(value, ua.VariantType[_TYPES[type(value)]])


@contextmanager
def over_opcua(player: Player, host: str, port: int) -> Iterator[OpcUaLink]:
    """Listen on this address, with no security. The server has a thread of its own."""
    logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
    with asyncio.Runner() as runner:
        loop = runner.get_loop()
        link = OpcUaLink(player, loop)
        try:
            runner.run(link.listen(url(host, port)))
        except OSError as error:
            raise Failure(f"cannot listen on {host}:{port}: {error}") from None
        print(f"Waiting for an OPC UA client on {url(host, port)}", file=sys.stderr, flush=True)
        showing = loop.create_task(link.show())
        thread = threading.Thread(target=loop.run_forever, name="equipment", daemon=True)
        thread.start()
        try:
            yield link
            link.linger()
        finally:
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            showing.cancel()
            runner.run(link.server.stop())
