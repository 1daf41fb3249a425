"""One HSMS connection: selection, link tests, and requests paired with their replies.

secsgem's own transport is not used. It can block for ever when a link is cut, and does not
notice a frozen one. Here a connection is an object that ends with its socket.
"""

import asyncio
from collections.abc import Awaitable, Callable
from itertools import count
from typing import Any

from secsgem.hsms.header import HsmsHeader, HsmsSType

from edge_ctrl.bridges.writer import Refused as Refused
from edge_ctrl.secs.config import Timers
from edge_ctrl.secs.framing import LARGEST_MESSAGE, Frames, frame
from edge_ctrl.secs.items import decode, encode, item

_CONTROL_SESSION = 0xFFFF
_QUOTED_HEADER = 12  # bytes: the shortest binary item that holds a header
_COMPLAINTS = {
    1: "the device id is unknown; check session_id",
    3: "the stream is unknown",
    5: "the function is unknown",
    7: "its data is illegal; check id_format and each format",
    11: "its data is too long",
}

Handler = Callable[[int, int, bytes], Awaitable[Any]]
"""Given a primary message's stream, function and data, it gives the reply's body.

It may raise NotUnderstood for an S9F5, or Refused for function 0.
"""


class Aborted(Refused):
    """The answer was function 0."""


class NotUnderstood(Refused):
    """The answer was an error of stream 9."""


class Unreadable(ConnectionError):
    """An answer came that does not say what became of the request."""


class Connection:
    """`serve` must be running for anything else to work. A broken link is a ConnectionError."""

    def __init__(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        handler: Handler,
        timers: Timers,
        session_id: int = 0,
        too_large: Callable[[str], object] = lambda detail: None,
    ) -> None:
        self._frames, self._writer, self._handler = Frames(reader, timers.t6), writer, handler
        self._too_large = too_large
        self._timers, self._session_id = timers, session_id
        self._systems = count(1)
        self._replies: dict[int, asyncio.Future[tuple[HsmsHeader, bytes]]] = {}
        self._selected = asyncio.Event()

    async def serve(self, work: Callable[[], Awaitable[None]], *, active: bool) -> None:
        """Select, then run `work` and answer messages, until the link ends; say why it did."""
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._receive(tasks))
                await self._select(active)
                tasks.create_task(self._test_link())
                await work()
        except ExceptionGroup as errors:
            first: Exception = errors
            while isinstance(first, ExceptionGroup):
                first = first.exceptions[0]
            raise first from None
        finally:
            self._writer.write(frame(self._control_header(HsmsSType.SEPARATE_REQ, 0)))
            self._writer.close()
            for reply in self._replies.values():
                if not reply.done():
                    reply.set_exception(ConnectionError("the link ended"))

    async def request(self, stream: int, function: int, body: Any = None) -> Any:
        """Send a primary message, and give its reply's body."""
        try:
            data = await self.transact(stream, function, body, self._timers.t3)
        except TimeoutError as silence:
            self._writer.close()  # what became of the request is unknown: start afresh
            raise ConnectionError(str(silence)) from None
        try:
            return decode(data)
        except ValueError as error:
            raise Unreadable(f"the answer to S{stream}F{function} is unreadable: {error}") from None

    async def transact(self, stream: int, function: int, body: Any, timeout: float) -> bytes:
        """The same, but the body is left unread, and silence is a TimeoutError and no more."""
        name, system = f"S{stream}F{function}", next(self._systems)
        header = self._data_header(system, stream, function, wait=True)
        reply, data = await self._exchange(header, encode(body), timeout, name)
        if reply.s_type != HsmsSType.DATA_MESSAGE:
            raise ConnectionError(f"{name} was rejected; is another host connected?")
        if reply.stream == 9:
            why = _COMPLAINTS.get(reply.function, "see the equipment's manual")
            raise NotUnderstood(f"{name} was not understood (S9F{reply.function}): {why}")
        if reply.function == 0:
            raise Aborted(f"{name} was aborted; is the equipment on-line and remote?")
        if (reply.stream, reply.function) != (stream, function + 1):
            raise Unreadable(f"{name} was answered by S{reply.stream}F{reply.function}")
        return data

    async def _exchange(
        self, header: HsmsHeader, data: bytes, timeout: float, name: str
    ) -> tuple[HsmsHeader, bytes]:
        if self._writer.is_closing():
            raise ConnectionError("the link ended")
        loop = asyncio.get_running_loop()
        self._replies[header.system] = loop.create_future()
        reply = self._replies[header.system]
        timer: asyncio.TimerHandle

        def give_up() -> None:
            nonlocal timer
            if self._frames.left:  # the answer may be behind a long message
                timer = loop.call_later(timeout, give_up)
            elif not reply.done():
                reply.set_exception(TimeoutError(f"no answer to {name} in {timeout:g} s"))

        self._writer.write(frame(header, data))
        timer = loop.call_later(timeout, give_up)
        try:
            return await reply  # directly, so that it is acted on before the message behind it
        finally:
            timer.cancel()
            del self._replies[header.system]

    async def _control(self, kind: HsmsSType) -> None:
        header = self._control_header(kind, next(self._systems))
        reply, _ = await self._exchange(header, b"", self._timers.t6, kind.text)
        if reply.s_type == HsmsSType.REJECT_REQ or reply.function:
            raise ConnectionError(f"{kind.text} was refused; is another host connected?")

    async def _select(self, active: bool) -> None:
        if active:
            await self._control(HsmsSType.SELECT_REQ)
            return
        try:
            async with asyncio.timeout(2 * self._timers.t6):
                await self._selected.wait()
        except TimeoutError:
            raise ConnectionError("the other side connected, but did not select") from None

    async def _test_link(self) -> None:
        while True:
            await asyncio.sleep(self._timers.linktest)
            await self._control(HsmsSType.LINKTEST_REQ)

    async def _receive(self, tasks: asyncio.TaskGroup) -> None:
        while True:
            header = await self._frames.header()
            if self._frames.too_large:
                self._refuse(header)
                continue
            data = await self._frames.data()
            kind, system = header.s_type, header.system
            if kind in (HsmsSType.SEPARATE_REQ, HsmsSType.DESELECT_REQ):
                raise ConnectionError("the other side ended the session")
            if kind in (HsmsSType.SELECT_REQ, HsmsSType.LINKTEST_REQ):
                self._writer.write(frame(self._control_header(HsmsSType(kind.value + 1), system)))
                if kind == HsmsSType.SELECT_REQ:
                    self._selected.set()
                continue
            if kind == HsmsSType.DATA_MESSAGE and header.stream == 9:
                if header.function == 9:  # the header that it quotes is the sender's own
                    tasks.create_task(self._answer(header, data))
                    continue
                if len(data) >= _QUOTED_HEADER:
                    system = int.from_bytes(data[-4:])
            elif kind == HsmsSType.DATA_MESSAGE and header.function % 2:
                tasks.create_task(self._answer(header, data))
                continue
            if (reply := self._replies.get(system)) and not reply.done():
                reply.set_result((header, data))

    def _complain(self, header: HsmsHeader, function: int) -> None:
        complaint = self._data_header(header.system, 9, function, wait=False)
        self._writer.write(frame(complaint, encode(item("B", header.encode()))))

    def _refuse(self, header: HsmsHeader) -> None:
        """S9F11 goes as soon as the header is in."""
        self._complain(header, 11)
        self._too_large(
            f"an S{header.stream}F{header.function} of {self._frames.left:,} bytes was refused "
            f"(S9F11); have the equipment keep a message below {LARGEST_MESSAGE >> 20} MiB"
        )

    async def _answer(self, header: HsmsHeader, data: bytes) -> None:
        try:
            body = await self._handler(header.stream, header.function, data)
            function = header.function + 1
        except NotUnderstood:
            self._complain(header, 5)
            return
        except Refused:
            body, function = None, 0
        if header.require_response:
            reply = self._data_header(header.system, header.stream, function % 256, wait=False)
            self._writer.write(frame(reply, encode(body)))

    def _data_header(self, system: int, stream: int, function: int, *, wait: bool) -> HsmsHeader:
        kind = HsmsSType.DATA_MESSAGE
        return HsmsHeader(system, self._session_id, stream, function, wait, s_type=kind)

    def _control_header(self, kind: HsmsSType, system: int) -> HsmsHeader:
        return HsmsHeader(system, _CONTROL_SESSION, s_type=kind)
