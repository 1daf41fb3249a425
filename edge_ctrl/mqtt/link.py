"""One connection to the broker. A message id means nothing on another, so each gets a new Link.

aiomqtt connects, subscribes and keeps the line alive. The path that each message takes goes to
its paho client directly, and this package alone touches that: aiomqtt would acknowledge on arrival,
drop the broker's reason for refusing a publish, and spend a task on every packet.
"""

import asyncio
import contextlib
import math
import socket
import ssl
from collections import deque
from collections.abc import AsyncIterator, Callable, Container, Sequence
from dataclasses import dataclass, field
from typing import Any

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from edge_ctrl.mqtt import packets
from edge_ctrl.mqtt.inflow import Inflow, Received
from edge_ctrl.mqtt.offer import FOR_EVER, Offer
from edge_ctrl.mqtt.packets import Publication

WINDOW = 1000
"""Unacknowledged messages, in each direction."""


class LinkError(Exception):
    """The connection could not be made, or has ended."""

    def __init__(self, text: str, code: int | None = None, *, hung_up: bool = False) -> None:
        super().__init__(text)
        self.hung_up = hung_up
        """Whether the broker took the line, and did not answer the CONNECT."""
        self.code = code
        """The broker's MQTT 5 reason code, if it gave one."""


@dataclass(frozen=True)
class Endpoint:
    host: str
    port: int
    client_id: str
    version5: bool = True
    keepalive: int = 10
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    will: tuple[str, bytes] | None = None
    websocket_path: str | None = None
    """None for plain TCP."""
    clean: bool = False
    """Whether to erase the session that this client id has, and to keep none."""


class Link:
    """Messages go out in the order in which `publish`, `acknowledge` and `then` were called."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.on_received: Callable[[], None] = lambda: None
        self.on_refused: Callable[[str, str], None] = lambda topic, reason: None
        self.version5 = endpoint.version5
        self._client = _client(endpoint)
        paho: Any = self._client._client
        self._paho = paho
        self.inflow = Inflow(self._paho, version5=endpoint.version5)
        self.same_session = False
        """Whether the broker still had this client's session, with what was queued in it."""
        self.offer = Offer()
        """What the broker announced when it accepted the connection."""
        self._queue: deque[Publication | Received | Callable[[], None]] = deque()
        self._flying: deque[tuple[int, str] | Callable[[], None]] = deque()
        self._confirmed: set[int] = set()
        self._window, self._in_flight = WINDOW, 0
        self._paho.disable_logger()
        paho._handle_pubackcomp = self._on_puback
        self._paho.on_connect = self._on_connect

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator["Link"]:
        """Leaving this does not say goodbye, so the broker publishes the will."""
        try:
            try:
                await self._connect()
                self._paho.on_socket_register_write = self._want_write
                if (sock := self._paho.socket()) is not None:
                    asyncio.get_running_loop().add_reader(sock.fileno(), self.read)
                    asyncio.get_running_loop().call_soon(self.read)  # what came with the CONNACK
                yield self
            except aiomqtt.MqttError as error:
                raise _link_error(error) from None
        finally:
            self._drop()

    async def _connect(self) -> None:
        """aiomqtt would wait out its time-out for a broker that has hung up already."""
        hung_up = asyncio.get_running_loop().create_future()
        on_disconnect = self._client._on_disconnect

        def notice(*arguments: Any) -> None:
            on_disconnect(*arguments)
            if not (hung_up.done() or self._client._connected.done()):
                hung_up.set_result(arguments[3])

        self._paho.on_disconnect = notice
        entering = asyncio.ensure_future(self._client.__aenter__())
        try:
            await asyncio.wait([entering, hung_up], return_when=asyncio.FIRST_COMPLETED)
            if entering.done() and str(entering.exception()) == "Operation timed out":
                raise LinkError("the broker took the connection, but never answered", hung_up=True)
            if not entering.done():
                raise LinkError("the broker hung up before it answered", hung_up=True)
            entering.result()
        except UnicodeError as error:
            raise LinkError(f"the host name is not valid: {error}") from None
        finally:
            entering.cancel()

    def _drop(self) -> None:
        self.on_received = lambda: None
        self._queue.clear()
        if (sock := self._paho.socket()) is not None:
            loop = asyncio.get_running_loop()
            loop.remove_writer(sock.fileno())
            loop.remove_reader(sock.fileno())
            self._paho._sock_close()
        if (ended := self._client._disconnected).done() and not ended.cancelled():
            ended.exception()  # seen, so that asyncio does not log it

    async def subscribe(self, filters: Sequence[str], live: Container[str] = ()) -> list[str]:
        """Gives the filters that the broker refused. It may also refuse in silence.

        Over MQTT 5, the filters in `live` bring none of the messages that were retained before.
        """

        def option(topic: str) -> Any:
            # Retain-as-published shows a retained command for what it is, even if it arrives live.
            handling = SubscribeOptions.RETAIN_DO_NOT_SEND if topic in live else 0
            return SubscribeOptions(1, False, True, handling) if self.version5 else 1

        refused = []
        for start in range(0, len(filters), 1000):
            part = filters[start : start + 1000]
            # No time-out: the answer comes after a backlog, and the keep-alive watches the line.
            asking = self._client.subscribe([(f, option(f)) for f in part], timeout=math.inf)
            codes: Any = await self.until(asking)
            refused += [f for f, code in zip(part, codes, strict=False) if code.is_failure]
        return refused

    async def glance(self, topics: list[str]) -> None:
        """Have these topics' retained messages sent, past any queue, and stay unsubscribed."""
        for _ in range(2):  # what the first brings comes before the second is answered
            await self.until(self._client.subscribe([(topic, 0) for topic in topics]))
        await self.until(self._client.unsubscribe(topics))

    async def until(self, work: Any) -> Any:
        """Await something, unless the connection ends first: that raises LinkError."""
        task, ended = asyncio.ensure_future(work), self._client._disconnected
        try:
            await asyncio.wait([task, ended], return_when=asyncio.FIRST_COMPLETED)
            if task.done():
                return task.result()
        finally:
            task.cancel()
        raise _link_error(ended.exception())

    async def drained(self) -> None:
        """Wait until the broker has all that was published so far."""
        done = asyncio.Event()
        self.then(done.set)
        self.flush()
        await self.until(done.wait())

    async def say_goodbye(self) -> None:
        """Disconnect so that the broker drops the will."""
        await self._client.__aexit__(None, None, None)

    def read(self) -> None:
        """Take in what has reached the socket."""
        try:
            self.inflow.read()
        except Exception as error:  # a packet that is not MQTT
            if not self._client._disconnected.done():
                self._client._disconnected.set_exception(error)
        if self._confirmed:
            self.flush()
        if self.inflow.more:
            self.on_received()

    def publish(self, publication: Publication) -> None:
        self._queue.append(publication)

    def acknowledge(self, message: Received) -> None:
        self._queue.append(message)

    def then(self, callback: Callable[[], None]) -> None:
        """Call this once the broker has confirmed all that was published before."""
        self._queue.append(callback)

    @property
    def backlog(self) -> int:
        return len(self._queue)

    def flush(self) -> None:
        """Send as much as the broker's window allows."""
        self._advance()
        self._paho.loop_write()
        if self._paho.want_write():
            self._await_room()

    def _advance(self) -> None:
        paho, out = self._paho, []
        while self._queue and self._in_flight < self._window:
            item = self._queue.popleft()
            if isinstance(item, Publication):
                mid = paho._mid_generate()
                out.append(packets.publish(item, mid, version5=self.version5))
                self._flying.append((mid, item.topic))
                self._in_flight += 1
            elif not isinstance(item, Received):
                self._flying.append(item)
            elif item.qos:
                out.append(packets.puback(item.mid))
        if out:
            paho._packet_queue(packets.PUBLISH, b"".join(out), 0, 1)
        while self._flying:
            if not isinstance(first := self._flying[0], tuple):
                first()
            elif first[0] in self._confirmed:
                self._confirmed.remove(first[0])
            else:
                break
            self._flying.popleft()

    def _want_write(self, *_: Any) -> None:
        asyncio.get_running_loop().call_soon(self._write)

    def _write(self) -> None:
        if self._paho.want_write():
            self.flush()

    def _await_room(self) -> None:
        if (sock := self._paho.socket()) is not None:
            asyncio.get_running_loop().add_writer(sock.fileno(), self.flush)

    def _on_connect(self, *arguments: Any) -> None:
        self.offer = Offer.of(arguments[4])
        self._window = min(self.offer.receive_maximum, WINDOW)
        self.same_session = arguments[2].session_present
        self._client._on_connect(*arguments)

    def _on_puback(self, _: str) -> int:
        packet = self._paho._in_packet["packet"]
        mid = int.from_bytes(packet[:2])
        self._in_flight -= 1
        self._confirmed.add(mid)
        if packet[2:3] >= b"\x80":
            topic = next(f[1] for f in self._flying if isinstance(f, tuple) and f[0] == mid)
            self.on_refused(topic, str(ReasonCode(PacketTypes.PUBACK, identifier=packet[2])))
        return 0


def _client(endpoint: Endpoint) -> aiomqtt.Client:
    session: dict[str, Any] = {"clean_session": endpoint.clean}
    if endpoint.version5:
        properties: Any = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval = 0 if endpoint.clean else FOR_EVER
        properties.ReceiveMaximum = WINDOW
        session = {
            "protocol": aiomqtt.ProtocolVersion.V5,
            "clean_start": endpoint.clean,
            "properties": properties,
        }
    return aiomqtt.Client(
        endpoint.host,
        endpoint.port,
        identifier=endpoint.client_id,
        username=endpoint.username,
        password=endpoint.password,
        tls_context=endpoint.tls,
        transport="websockets" if endpoint.websocket_path else "tcp",
        websocket_path=endpoint.websocket_path,
        keepalive=endpoint.keepalive,
        will=aiomqtt.Will(*endpoint.will, qos=1, retain=True) if endpoint.will else None,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        **session,
    )


def _link_error(error: BaseException | None) -> LinkError:
    reason: Any = getattr(error, "rc", None)
    if hasattr(reason, "value"):
        return LinkError(
            f"{reason}".lower().replace("unspecified error", "connection lost"), reason.value
        )
    return LinkError(str(error or "the broker hung up"))
