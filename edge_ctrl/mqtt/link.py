"""One connection to the broker. A message id means nothing on another, so each gets a new Link.

aiomqtt connects, subscribes and keeps the line alive. The path that each message takes goes to
its paho client directly, and this package alone touches that: aiomqtt would acknowledge on arrival,
drop the broker's reason for refusing a publish, and spend a task on every packet.
"""

import asyncio
import contextlib
import math
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Container, Sequence
from typing import Any

import aiomqtt
from paho.mqtt.subscribeoptions import SubscribeOptions

from edge_ctrl.mqtt import packets
from edge_ctrl.mqtt.culprits import Culprits
from edge_ctrl.mqtt.endpoint import Endpoint, LinkError, connect, link_error, make_client
from edge_ctrl.mqtt.inflow import Inflow, Received
from edge_ctrl.mqtt.offer import Offer
from edge_ctrl.mqtt.outflow import WINDOW, Outflow, Sending, Settled
from edge_ctrl.mqtt.packets import Publication
from edge_ctrl.mqtt.reasons import NO_QOS, NO_SUBSCRIBERS, UNSPECIFIED
from edge_ctrl.mqtt.subscriptions import Request, Subscriptions

__all__ = ["WINDOW", "Endpoint", "Link", "LinkError"]


class Link:
    """Messages go out in the order in which `publish`, `acknowledge` and `then` were called."""

    def __init__(self, endpoint: Endpoint, culprits: Culprits | None = None) -> None:
        self.on_received: Callable[[], None] = lambda: None
        self.on_settled: Settled = lambda publication, refusal: None
        """Told how each publish ended that has nobody else to tell."""
        self.on_publish: Callable[[Publication, Settled], Settled] = lambda _, settled: settled
        self.endpoint, self.version5 = endpoint, endpoint.version5
        self._client = make_client(endpoint)
        paho: Any = self._client._client
        self._paho = paho
        self.inflow = Inflow(self._paho, version5=endpoint.version5)
        self.same_session = False
        """Whether the broker still had this client's session, with what was queued in it."""
        self.offer = Offer()
        """What the broker announced when it accepted the connection."""
        self.subscribed: dict[str, int] = {}
        """The QoS of each filter that was granted on this connection."""
        self.downgraded: list[str] = []
        """Filters for which the broker granted only QoS 0, so that it keeps nothing for them."""
        self.culprits = culprits or Culprits()
        will = Publication(*endpoint.will, retain=True) if endpoint.will else None
        self._outflow = Outflow(paho, self.culprits, will, version5=endpoint.version5)
        self._queue = self._outflow.queue
        self._subscriptions = Subscriptions(self.culprits)
        self._pongs: deque[asyncio.Event] = deque()
        paho._handle_pingresp = self._on_pingresp
        self._paho.disable_logger()
        self._paho.on_connect = self._on_connect

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator["Link"]:
        """Leaving this does not say goodbye, so the broker publishes the will."""
        accepted = False
        try:
            await connect(self._client)
            accepted = True
            self.culprits.reached()
            self._paho.on_socket_register_write = self._want_write
            if (sock := self._paho.socket()) is not None:
                asyncio.get_running_loop().add_reader(sock.fileno(), self.read)
                asyncio.get_running_loop().call_soon(self.read)  # what came with the CONNACK
            yield self
        except (aiomqtt.MqttError, LinkError) as caught:
            error = caught if isinstance(caught, LinkError) else link_error(caught)
            if accepted:
                raise self._lost(error) from None
            self.culprits.unreachable()
            raise error from None
        finally:
            self._drop()

    def _lost(self, error: LinkError) -> LinkError:
        """Look for the cause among what the broker has left unanswered."""
        asked, published = self._subscriptions, self._outflow
        if self.downgraded and published.unanswered and not published.answers:
            error = LinkError("QoS 1 not supported", NO_QOS)
        witnessed = bool(asked.answers if asked.unanswered else published.answers)
        self.culprits.lost(asked.unanswered + published.unanswered, error.code, witnessed=witnessed)
        return error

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

        codes = await self._ask(filters, lambda part: self._subscribe(part, option))
        self.downgraded += [f for f, code in codes.items() if code == 0]
        return self._note_grants(filters, codes)

    async def listen(self, filters: Sequence[str]) -> list[str]:
        """Subscribe at QoS 0, at which messages pass any queue and none is kept."""
        codes = await self._ask(filters, lambda part: self._subscribe(part, lambda _: 0))
        return self._note_grants(filters, codes)

    def _note_grants(self, filters: Sequence[str], codes: dict[str, int]) -> list[str]:
        self.subscribed |= {f: code for f, code in codes.items() if code < UNSPECIFIED}
        return [f for f in filters if codes.get(f, UNSPECIFIED) >= UNSPECIFIED]

    async def unsubscribe(self, filters: Sequence[str]) -> None:
        for topic in filters:
            self.subscribed.pop(topic, None)
        await self._ask(filters, lambda part: self._client.unsubscribe(part, timeout=math.inf))

    def _subscribe(self, filters: list[str], option: Callable[[str], Any]) -> Awaitable[Any]:
        # No time-out: the answer comes after a backlog, and the keep-alive watches the line.
        return self._client.subscribe([(f, option(f)) for f in filters], timeout=math.inf)

    async def _ask(self, filters: Sequence[str], request: Request) -> dict[str, int]:
        return await self._subscriptions.ask(
            filters, self.offer.max_packet_size, lambda part: self.until(request(part))
        )

    async def until(self, work: Any) -> Any:
        """Await something, unless the connection ends first: that raises LinkError."""
        task, ended = asyncio.ensure_future(work), self._client._disconnected
        try:
            await asyncio.wait([task, ended], return_when=asyncio.FIRST_COMPLETED)
            if task.done():
                return task.result()
        finally:
            task.cancel()
        raise link_error(ended.exception())

    async def alongside(self, *works: Awaitable[object]) -> None:
        """Await several things at once. If one raises or the connection ends, all are ended."""
        tasks = [asyncio.ensure_future(work) for work in works]
        try:
            done, _ = await self.until(asyncio.wait(tasks, return_when=asyncio.FIRST_EXCEPTION))
            for task in done:
                task.result()
        finally:
            for task in tasks:
                if not (task.cancel() or task.cancelled()):
                    task.exception()  # seen, so that asyncio does not log it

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
        answers = self._outflow.answers
        try:
            self.inflow.read()
        except Exception as error:  # a packet that is not MQTT
            if not self._client._disconnected.done():
                self._client._disconnected.set_exception(error)
        if self._outflow.answers > answers:
            self.flush()
        if self.inflow.more:
            self.on_received()

    def publish(self, publication: Publication, settled: Settled | None = None) -> None:
        self._queue.append(
            Sending(publication, self.on_publish(publication, settled or self.on_settled))
        )

    def send(self, publication: Publication) -> None:
        """Publish at QoS 0, ahead of whatever waits. Nothing confirms it."""
        packet = packets.publish(publication, 0, version5=self.version5)
        self._paho._packet_queue(packets.PUBLISH, packet, 0, 1)

    async def propose(self, publication: Publication) -> int:
        """Begin a publish at QoS 2 that is never released, and give the broker's reason code.

        It takes up a place in the broker's window for good, so the session must be a clean one.
        """
        answer: asyncio.Future[int] = asyncio.get_running_loop().create_future()

        def on_pubrec() -> int:
            if not answer.done():
                answer.set_result(int.from_bytes(self._paho._in_packet["packet"][2:3]))
            return 0

        self._paho._handle_pubrec = on_pubrec
        packet = packets.publish(publication, self._paho._mid_generate(), version5=True, qos=2)
        self._paho._packet_queue(packets.PUBLISH, packet, 0, 1)
        return int(await self.until(answer))

    async def ping(self) -> None:
        """Wait until the broker has read all that was sent, and all before its answer has come."""
        self._pongs.append(pong := asyncio.Event())
        self._paho._send_simple_command(packets.PINGREQ)
        await self.until(pong.wait())

    def _on_pingresp(self) -> int:
        self._paho._ping_t = 0
        if self._pongs:
            self._pongs.popleft().set()
        return 0

    @property
    def unheard(self) -> bool:
        """Whether the broker said of the last publish that nobody subscribes to its topic."""
        return self._outflow.last_reason == NO_SUBSCRIBERS

    def acknowledge(self, message: Received) -> None:
        self._queue.append(message)

    def then(self, callback: Callable[[], None]) -> None:
        """Call this once the broker has taken or refused all that was published before."""
        self._queue.append(callback)

    @property
    def backlog(self) -> int:
        return len(self._queue)

    @property
    def idle(self) -> bool:
        """Whether the broker has answered all that was published."""
        return not (self._queue or self._outflow.unanswered)

    def flush(self) -> None:
        """Send as much as the broker's window allows."""
        self._outflow.advance()
        self._paho.loop_write()
        if self._paho.want_write():
            self._await_room()

    def _want_write(self, *_: Any) -> None:
        asyncio.get_running_loop().call_soon(self._write)

    def _write(self) -> None:
        if self._paho.want_write():
            self.flush()

    def _await_room(self) -> None:
        if (sock := self._paho.socket()) is not None:
            asyncio.get_running_loop().add_writer(sock.fileno(), self.flush)

    def _on_connect(self, *arguments: Any) -> None:
        self.offer = self._outflow.offer = Offer.of(arguments[4])
        self.same_session = arguments[2].session_present
        if not self.same_session:
            self.culprits.retained.clear()
        self._client._on_connect(*arguments)
