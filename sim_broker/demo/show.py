"""Starts everything, watches it, and clears up."""

import asyncio
import secrets
import signal
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from rich.console import Console, Group
from rich.live import Live

from edge_ctrl.daemon.access import attend
from edge_ctrl.errors import Failure, UsageError
from edge_ctrl.messages.topics import Topics
from edge_ctrl.mqtt.endpoint import Endpoint as MqttEndpoint
from edge_ctrl.mqtt.link import Link, LinkError
from edge_ctrl.mqtt.packets import Publication
from edge_ctrl.mqtt.retained import Retained
from sim_broker.broker import Broker
from sim_broker.child import LOOPBACK, free_port
from sim_broker.daemon import Address, Daemon
from sim_broker.demo.tools import DemoTool
from sim_broker.demo.view import closing_table, live_view, progress_line

_SECONDS_BETWEEN_LINES = 10


@dataclass
class Endpoint:
    host: str
    port: int


class Show:
    """With no `broker` it starts its own. An `http` port of 0 is any free one."""

    def __init__(self, tools: Sequence[DemoTool], console: Console) -> None:
        self._tools, self._console = tools, console
        self._interrupted = False

    def run(self, broker: Address | None, http: Endpoint) -> None:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, self._interrupt)
        with ExitStack() as stack:
            daemon, address = self._start(stack, broker, http)
            stack.callback(self._end_tools)
            for tool in self._tools:
                tool.play_against(daemon)
            self._watch(daemon, address)
        if any(tool.overall.runs for tool in self._tools):
            self._console.print(self._closing_view())

    def _live_view(self, address: str) -> Group:
        return live_view(self._tools, address, self._console.width)

    def _closing_view(self) -> Group:
        return closing_table(self._tools)

    def _start(
        self, stack: ExitStack, broker: Address | None, http: Endpoint
    ) -> tuple[Daemon, str]:
        try:
            port = free_port(http.host, http.port)
        except (OSError, UnicodeError) as error:
            raise UsageError(
                f"the dashboard cannot use {http.host}:{http.port} ({error}); "
                "change --http-host or --http-port"
            ) from None
        if broker is None:
            name, broker = "demo", stack.enter_context(Broker())
        else:
            name = f"demo-{secrets.token_hex(3)}"  # a real daemon there must not be disturbed
            stack.callback(self._clear_broker, broker, name)
        self._say(f"Broker: {broker.host}:{broker.port}, topics {name}/#. Starting the daemon.")
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="edge-demo-")))
        config = {
            "mqtt": {"prefix": name, "client_id": name},
            "http": {"host": http.host, "port": port},
            "tools": {tool.name: tool.configure(folder) for tool in self._tools},
        }
        daemon = stack.enter_context(Daemon(config, broker, folder=folder))
        return daemon, f"http://{LOOPBACK if http.host == '0.0.0.0' else http.host}:{port}/"

    def _watch(self, daemon: Daemon, address: str) -> None:
        console = self._console
        if console.is_terminal and not console.is_dumb_terminal:
            with Live(console=console, auto_refresh=False, vertical_overflow="crop") as live:
                while self._going(daemon):
                    live.update(self._live_view(address), refresh=True)
                live.update(self._live_view(address))
            return
        self._say(f"Dashboard: {address}")
        said = time.monotonic()
        while self._going(daemon):
            if time.monotonic() > said + _SECONDS_BETWEEN_LINES:
                said = time.monotonic()
                self._say(progress_line(self._tools))

    def _going(self, daemon: Daemon) -> bool:
        time.sleep(0.2)
        if self._interrupted:
            return False
        if not daemon.pid:
            last_words = "\n".join(daemon.log.splitlines()[-20:])
            raise Failure(f"the daemon ended. Its log ends:\n{last_words}")
        playing = any(tool.is_alive() for tool in self._tools)
        for tool in self._tools:
            if tool.failure:
                raise tool.failure
        return playing

    def _end_tools(self) -> None:
        deadline = time.monotonic() + 3
        for tool in self._tools:
            tool.end()
        for tool in self._tools:
            if tool.is_alive():
                tool.join(max(0, deadline - time.monotonic()))

    def _clear_broker(self, broker: Address, name: str) -> None:
        """Remove the retained messages and, by connecting under its id, the daemon's session."""
        topics = Topics(name)
        retained = [topics.status(name)]
        for tool in self._tools:
            retained += [topics.topic(tool.name, "action", key) for key in tool.contexts.copy()]

        async def clear() -> None:
            endpoint = MqttEndpoint(broker.host, broker.port, name, version5=False, clean=True)
            async with Link(endpoint).connected() as link:
                attend(link)
                await (found := Retained(link)).ask([f"{name}/#"], patient=True)
                for topic in {*retained, *found.held}:
                    link.publish(Publication(topic, b"", True))
                await link.drained()
                await link.say_goodbye()

        with suppress(LinkError):
            asyncio.run(clear())

    def _interrupt(self, *_: object) -> None:
        self._interrupted = True

    def _say(self, line: str) -> None:
        self._console.print(line, markup=False, highlight=False, soft_wrap=True)
