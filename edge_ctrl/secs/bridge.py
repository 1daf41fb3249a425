"""One tool's HSMS link, connected again whenever it ends."""

import asyncio

from edge_ctrl.bridges.protocols import Driver
from edge_ctrl.bridges.service import Bridge
from edge_ctrl.bridges.service import run_bridge as run_bridge
from edge_ctrl.bridges.tool import Tool
from edge_ctrl.errors import Failure
from edge_ctrl.secs.config import EquipmentConfig
from edge_ctrl.secs.host import Host


class GemDriver(Driver):
    def __init__(self, config: EquipmentConfig, tool: Tool, bridge: Bridge) -> None:
        self._host = Host(config, tool)

    async def serve(self) -> None:
        await (_connect if self._host.config.mode == "active" else _listen)(self._host)


async def _connect(host: Host) -> None:
    config = host.config
    while True:
        try:
            async with asyncio.timeout(config.timers.t6):
                streams = await asyncio.open_connection(config.host, config.port)
        except OSError as error:
            host.complain("link_down", f"cannot connect ({str(error) or 'timed out'}); retrying")
        else:
            await host.talk(*streams, active=True)
        await asyncio.sleep(config.timers.t5)


async def _listen(host: Host) -> None:
    config = host.config
    callers: asyncio.Queue[tuple[asyncio.StreamReader, asyncio.StreamWriter]] = asyncio.Queue(1)

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if callers.full():
            callers.get_nowait()[1].close()
        callers.put_nowait((reader, writer))

    try:
        server = await asyncio.start_server(accept, config.host, config.port)
    except OSError as error:
        raise Failure(f"cannot listen on {config.host}:{config.port}: {error}") from None
    host.log.info("listening", host=config.host, port=config.port)
    try:
        while True:
            await host.talk(*await callers.get(), active=False)
    finally:
        server.close()
