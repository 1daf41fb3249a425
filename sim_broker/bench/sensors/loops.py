"""A tool's loop that takes messages as they are written, in memory or behind a broker."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any, Protocol

import orjson

from edge_ctrl.client import Rejected
from edge_ctrl.errors import Failure
from edge_ctrl.loop import Rehearsal
from sim_broker.bench.speed.line import Line
from sim_broker.bench.speed.load import PATIENCE
from sim_broker.broker import Broker
from sim_broker.daemon import Address, Daemon

TOOL = "sensed"
_ANSWERS = {"run": "recipe", "trace": "prediction", "metrology": "reply"}
"""Those of a tool with `actions: false`."""


class Loop(Protocol):
    def exchange(self, channel: str, payload: bytes) -> Iterator[tuple[str, Any]]:
        """Send a message, and give the channel and the body of what is published from then on."""


def ask(loop: Loop, channel: str, message: dict[str, Any]) -> tuple[dict[str, Any], float]:
    """The answer to a message, and the seconds from sending its bytes until that had come."""
    payload, started = orjson.dumps(message), time.perf_counter()
    for heard, body in loop.exchange(channel, payload):
        if heard == "rejected":
            raise Rejected(body["reason"], body["detail"])
        if heard == _ANSWERS[channel]:
            return body, time.perf_counter() - started
    raise Failure(f"the {channel} message of run {message['run_id']} got no answer")


class InMemory:
    def __init__(self, config: dict[str, Any]) -> None:
        self._loop = Rehearsal(config)

    def exchange(self, channel: str, payload: bytes) -> Iterator[tuple[str, Any]]:
        for answer in self._loop.send(channel, orjson.loads(payload)):
            yield answer.channel, answer.body


class BehindBroker:
    def __init__(self, broker: Address) -> None:
        topics = [f"fab/{TOOL}/{channel}" for channel in (*_ANSWERS.values(), "rejected")]
        self._line = Line(broker.host, broker.port, topics, TOOL)

    def close(self) -> None:
        self._line.close()

    def exchange(self, channel: str, payload: bytes) -> Iterator[tuple[str, Any]]:
        self._line.publish(f"fab/{TOOL}/{channel}", payload)
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            for topic, body in list(self._line.receive(1.0)):
                yield topic.rpartition("/")[2], orjson.loads(body)


@contextmanager
def opened(config: dict[str, Any], *, daemon: bool) -> Iterator[Loop]:
    """The loop of a tool of this configuration, which must have `actions: false`."""
    if not daemon:
        yield InMemory(config)
        return
    with (
        Broker() as broker,
        Daemon({"tools": {TOOL: config}}, broker),
        closing(BehindBroker(broker)) as loop,
    ):
        yield loop
