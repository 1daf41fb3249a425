"""The bridge's process: one connection to the broker, and one driver for each tool."""

import asyncio
import hashlib
import os
import signal
from contextlib import closing
from pathlib import Path
from typing import Any

import structlog

from edge_ctrl.bridges.config import BridgeConfig
from edge_ctrl.bridges.health import Health
from edge_ctrl.bridges.protocols import PROTOCOLS, Driver
from edge_ctrl.bridges.state import State, Unwritable
from edge_ctrl.bridges.tasks import end_all
from edge_ctrl.bridges.tool import Tool
from edge_ctrl.bridges.wary import WaryLine
from edge_ctrl.client.session import Dialogue
from edge_ctrl.config.site import MqttConfig
from edge_ctrl.errors import Failure
from edge_ctrl.messages.topics import BRIDGE, Topics

_WATCH_EVERY = 0.5
_RESTART_AFTER = 5.0


class Bridge:
    """What the tools share. Make it in the event loop."""

    def __init__(self, config: BridgeConfig, login: dict[str, Any], state: State) -> None:
        self.config, mqtt = config, config.mqtt
        self.line = WaryLine(mqtt.host, mqtt.port, **login)
        self.shared: dict[Any, Any] = {}
        """For a protocol to keep what its drivers have in common, under a key of its own."""
        self._lines = {mqtt: self.line}
        self.tools = [
            Tool(section, Dialogue(tool, self.line, prefix=mqtt.prefix), state)
            for tool, section in config.tools.items()
        ]
        for tool in self.tools if state.folder is None else ():
            tool.alarms.stand(
                "no_state",
                "the bridge has no folder that it may write, so after a restart it could start a "
                f"run twice or lose a message; set state_dir in {config.file.name}",
            )
        self._drivers = [
            (tool, PROTOCOLS[tool.config.protocol].driver_class()(tool.config, tool, self))
            for tool in self.tools
        ]
        topic = Topics(mqtt.prefix).topic(BRIDGE, config.name or self.tools[0].id)
        self._health = Health(topic, self.line, self.tools, state) if config.health else None

    def line_to(self, mqtt: MqttConfig | None) -> WaryLine:
        """The line to a broker of the equipment's own, or with None the bridge's."""
        # One login may have only one session, so a mere difference of prefix opens no second.
        mqtt = mqtt and mqtt.model_copy(update={"prefix": self.config.mqtt.prefix})
        if mqtt and mqtt not in self._lines:
            self._lines[mqtt] = WaryLine(mqtt.host, mqtt.port, **self.config.login(mqtt))
        return self._lines[mqtt] if mqtt else self.line

    async def serve(self) -> None:
        """Until it is cancelled."""
        for line in self._lines.values():
            line.open()
        tasks = {asyncio.create_task(_keep_serving(*each)) for each in self._drivers}
        try:
            await self._watch()
        finally:
            await end_all(tasks)
            if self._health:
                await self._health.sign_off()
            for line in self._lines.values():
                await asyncio.to_thread(line.close)

    async def _watch(self) -> None:
        log = structlog.get_logger()
        said: str | None = ""
        while True:
            await asyncio.sleep(_WATCH_EVERY)
            if self.line.trouble != said:
                if said := self.line.trouble:
                    log.warning("no broker, so messages wait", detail=said)
                else:
                    log.info("connected to the broker")
            for tool in self.tools:
                try:
                    tool.watch(self.line.bars.barred)
                except Exception as error:
                    _report(tool, error)
            if self._health:
                self._health.publish()


async def _keep_serving(tool: Tool, driver: Driver) -> None:
    """One tool's failure must not stop another."""
    while True:
        try:
            await driver.serve()
        except Exception as error:
            tool.linked = False
            _report(tool, error)
        await asyncio.sleep(_RESTART_AFTER)


def _report(tool: Tool, error: BaseException) -> None:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    foreseen = isinstance(error, Failure)
    if not (foreseen or "bridge_failed" in tool.alarms.standing):
        tool.log.error("failed", exc_info=error)
    detail = str(error) if foreseen else f"{error!r}; see the bridge's log"
    tool.alarms.stand("bridge_failed", f"{detail}; it is tried again")


def open_state(config: BridgeConfig) -> State:
    """In `state_dir`. Without that key, in the first usual place that can be written, if any."""
    if config.state_dir is not None:
        return State(config.path(config.state_dir))
    file = config.file
    home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    own = f"{file.stem}-{hashlib.sha256(bytes(file)).hexdigest()[:8]}"
    for folder in (file.with_name(f"{file.name}.state"), Path(home, "edge-ctrl", own)):
        try:
            return State(folder)
        except Unwritable as error:
            structlog.get_logger().warning("no state here", detail=str(error))
    return State(None)


async def run_bridge(config: BridgeConfig, login: dict[str, Any]) -> None:
    """Serve until SIGTERM or SIGINT."""
    with closing(open_state(config)) as state:
        structlog.get_logger().info("starting", state=str(state.folder or "in memory"))
        serving = asyncio.create_task(Bridge(config, login, state).serve())
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, serving.cancel)
        await asyncio.wait([serving])
        if not serving.cancelled():
            serving.result()
