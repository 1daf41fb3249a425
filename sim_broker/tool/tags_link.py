"""The simulated PLC behind a gateway that gives each tag a topic, with a bare payload."""

import json
import sys
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from contextlib import closing, contextmanager, suppress
from typing import Any

import paho.mqtt.client as mqtt

from edge_ctrl.client import NoAnswer
from edge_ctrl.client.line import Line, Listener
from sim_broker.tool.player import Player
from sim_broker.tool.plc import PlcLink
from sim_broker.tool.plc_tags import PlcTags

_ONLINE = "online"


class TagsLink(PlcLink, Listener):
    """Its tags are retained, under `plc/<tool>/`."""

    def __init__(self, player: Player, line: Line) -> None:
        super().__init__(player)
        self._line, self._folder = line, _folder(player)
        self._ready = threading.Event()
        self._sent: Future[None] | None = None
        self.filters = [self._folder + name for name in self.tags.writable]
        line.listeners.append(self)
        line.will = lambda: (self._folder + _ONLINE, b"false")

    def send(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            text = value if isinstance(value, str) else json.dumps(value)
            self._sent = self._line.publish(self._folder + name, text.encode(), retain=True)

    def await_broker(self) -> None:
        if not self._ready.wait(min(self._scenario.timeout, 1e6)):
            raise NoAnswer(self._line.trouble or "the broker has not answered")

    def finish(self) -> None:
        with suppress(TimeoutError):
            if self._sent:
                self._sent.result(min(self._scenario.timeout, 1e6))

    def sign_off(self) -> None:
        self.send({_ONLINE: False})
        if not self._line.trouble:
            self.finish()

    def subscribed(self, denied: list[str]) -> None:
        with self.lock:
            state = {k: v for k, v in self.table.items() if k not in self.tags.writable}
            self.send(({} if self._ready.is_set() else state) | {_ONLINE: True})
        self._ready.set()

    def hear(self, message: mqtt.MQTTMessage) -> None:
        name, text = message.topic.removeprefix(self._folder), message.payload.decode("latin-1")
        with suppress(ValueError):
            if not message.retain:
                textual = isinstance(self.table.get(name), str)
                self.write(name, message.payload.decode() if textual else json.loads(text))


@contextmanager
def over_tags(
    player: Player, host: str, port: int, *, prefix: str = "fab", **options: Any
) -> Iterator[TagsLink]:
    """The daemon's `prefix` plays no part in the tags' topics."""
    line = Line(host, port, **options)
    link = TagsLink(player, line)
    line.open()
    with closing(line):
        link.await_broker()
        print(f"Publishing tags under {_folder(player)}", file=sys.stderr, flush=True)
        try:
            yield link
        finally:
            link.sign_off()


def bridge_keys(player: Player, host: str, port: int) -> dict[str, Any]:
    folder = _folder(player)
    keys = {"protocol": "tags", "online": folder + _ONLINE, "settle": 0}
    return keys | PlcTags(player).sections(lambda name: folder + name)


def _folder(player: Player) -> str:
    return f"plc/{player.scenario.tool_id}/"
