"""What all tools on one connection share: the host's STATE, and its requests for a rebirth."""

import asyncio
import json
import math
import time
from concurrent.futures import Future

import paho.mqtt.client as mqtt

from edge_ctrl.bridges.sparkplug import payloads
from edge_ctrl.bridges.sparkplug.topics import NAMESPACE, NodeId
from edge_ctrl.bridges.tap import Tap
from edge_ctrl.client.line import Line, Listener


class HostState(Listener):
    """It takes the line's will. The birth has the will's timestamp, by which a node pairs them."""

    def __init__(self, line: Line, host_id: str, version: str) -> None:
        self._line, self._old = line, version == "2.2"
        self.topic = f"STATE/{host_id}" if self._old else f"{NAMESPACE}/STATE/{host_id}"
        self.filters = [self.topic]
        self._since = 0
        self._left: Future[None] | None = None
        line.listeners.append(self)
        line.will = self._will

    async def leave(self) -> None:
        """A clean end of the connection sends no will."""
        if not self._line.trouble:
            self._left = self._left or self._say(False, max(payloads.now(), self._since))
            await asyncio.wait([asyncio.wrap_future(self._left)], timeout=1)

    def subscribed(self, denied: list[str]) -> None:
        if not self._left:
            self._say(True, self._since)

    def hear(self, message: mqtt.MQTTMessage) -> None:
        """The will of an earlier connection may come after this one's birth."""
        if message.topic == self.topic and not message.retain and _offline(message.payload):
            self.subscribed([])

    def _will(self) -> tuple[str, bytes]:
        self._since = max(payloads.now(), self._since + 1)
        return self.topic, self._payload(False, self._since)

    def _say(self, online: bool, stamp: int) -> Future[None]:
        return self._line.publish(self.topic, self._payload(online, stamp), retain=True)

    def _payload(self, online: bool, stamp: int) -> bytes:
        if self._old:
            return b"ONLINE" if online else b"OFFLINE"
        return json.dumps({"online": online, "timestamp": stamp}).encode()


def _offline(payload: bytes | bytearray) -> bool:
    try:
        return payload == b"OFFLINE" or json.loads(payload[:1000])["online"] is False
    except (ValueError, TypeError, KeyError, RecursionError):
        return False


class Rebirths:
    """One node's. A birth is large, and every host gets it, so it is asked for sparingly."""

    def __init__(self, node: NodeId) -> None:
        self._topic = node.topic("CMD")
        self.asked = -math.inf

    async def ask(self, tap: Tap) -> None:
        """Raises ConnectionError, or Refused if the broker denies the topic."""
        self.asked = time.monotonic()
        await tap.deliver(self._topic, payloads.rebirth_request())
