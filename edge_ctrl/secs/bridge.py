"""The bridge's process: one host for each tool, connected again whenever its link ends."""

import asyncio
import signal
from contextlib import AsyncExitStack
from typing import Any

from edge_ctrl.client.session import Session
from edge_ctrl.errors import Failure
from edge_ctrl.secs.config import BridgeConfig
from edge_ctrl.secs.host import Host


async def run_bridge(config: BridgeConfig, login: dict[str, Any]) -> None:
    """Serve until SIGTERM or SIGINT."""
    stop, mqtt = asyncio.Event(), config.mqtt
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with AsyncExitStack() as stack:
        tasks = []
        for tool, equipment in config.tools.items():
            session = Session(tool, mqtt.host, mqtt.port, prefix=mqtt.prefix, **login)
            session.open()
            stack.push_async_callback(asyncio.to_thread, session.close)
            host = Host(equipment, session)
            keep_up = _connect if equipment.mode == "active" else _listen
            tasks += [
                asyncio.create_task(keep_up(host)),
                asyncio.create_task(_watch(host, session)),
            ]
        tasks.append(asyncio.create_task(_wait(stop)))
        done, rest = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in rest:
            task.cancel()
        await asyncio.wait(rest)
        for task in done:
            task.result()


async def _wait(stop: asyncio.Event) -> None:
    await stop.wait()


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


async def _watch(host: Host, session: Session) -> None:
    """Log each change in the connection to the broker, and in the controller behind it."""
    said: str | None = ""
    while True:
        await asyncio.sleep(1)
        if session.trouble != said:
            if said := session.trouble:
                host.log.warning("no broker, so events stay unanswered", detail=said)
            else:
                host.log.info("connected to the broker")
        host.watch_controller()
