"""One HSMS connection: selection, link tests, and requests paired with their replies.

secsgem's own transport is not used. It can block for ever when a link is cut, and does not
notice a frozen one. Here a connection is an object that ends with its socket.
"""

import asyncio
import struct
from collections.abc import Awaitable, Callable
from itertools import count
from typing import Any

from secsgem.hsms.header import HsmsHeader, HsmsSType

from edge_ctrl.bridges.writer import Refused as Refused
from edge_ctrl.secs.config import Timers
from edge_ctrl.secs.items import decode, encode

_LARGEST_MESSAGE = 1 << 20
_CONTROL_SESSION = 0xFFFF

Handler = Callable[[int, int, bytes], Awaitable[Any]]
"""Given a primary message's stream, function and data, it gives the reply's body."""


class Connection:
    """`serve` must be running for anything else to work. A broken link is a ConnectionError."""

    def __init__(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        handler: Handler,
        timers: Timers,
        session_id: int = 0,
    ) -> None:
        self._reader, self._writer, self._handler = reader, writer, handler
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
            raise errors.exceptions[0] from None
        finally:
            self._writer.write(_frame(self._control_header(HsmsSType.SEPARATE_REQ, 0)))
            self._writer.close()
            for reply in self._replies.values():
                if not reply.done():
                    reply.set_exception(ConnectionError("the link ended"))

    async def request(self, stream: int, function: int, body: Any = None) -> Any:
        """Send a primary message, and give its reply's body."""
        name, system = f"S{stream}F{function}", next(self._systems)
        header = self._data_header(system, stream, function, wait=True)
        reply, data = await self._exchange(header, encode(body), self._timers.t3, name)
        if reply.stream == 9:
            raise Refused(f"{name} was not understood (S9F{reply.function})")
        if (reply.stream, reply.function) != (stream, function + 1):
            raise Refused(f"{name} was aborted; is the equipment on-line and remote?")
        try:
            return decode(data)
        except ValueError as error:
            raise Refused(f"{name} was answered, but {error}") from None

    async def _exchange(
        self, header: HsmsHeader, data: bytes, timeout: float, name: str
    ) -> tuple[HsmsHeader, bytes]:
        if self._writer.is_closing():
            raise ConnectionError("the link ended")
        self._replies[header.system] = asyncio.get_running_loop().create_future()
        self._writer.write(_frame(header, data))
        try:
            async with asyncio.timeout(timeout):
                return await self._replies[header.system]
        except TimeoutError:
            self._writer.close()  # what became of the request is unknown: start afresh
            raise ConnectionError(f"no answer to {name} in {timeout:g} s") from None
        finally:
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
            header, data = await self._read()
            kind, system = header.s_type, header.system
            if kind in (HsmsSType.SEPARATE_REQ, HsmsSType.DESELECT_REQ):
                raise ConnectionError("the other side ended the session")
            if kind in (HsmsSType.SELECT_REQ, HsmsSType.LINKTEST_REQ):
                self._writer.write(_frame(self._control_header(HsmsSType(kind.value + 1), system)))
                if kind == HsmsSType.SELECT_REQ:
                    self._selected.set()
                continue
            if kind == HsmsSType.DATA_MESSAGE and header.stream == 9:
                system = int.from_bytes(data[-4:])  # it quotes the header that it complains of
                if header.function == 9:
                    continue  # that header is the sender's own, which went unanswered
            elif kind == HsmsSType.DATA_MESSAGE and header.function % 2:
                tasks.create_task(self._answer(header, data))
                continue
            if (reply := self._replies.get(system)) and not reply.done():
                reply.set_result((header, data))

    async def _read(self) -> tuple[HsmsHeader, bytes]:
        try:
            length = int.from_bytes(await self._reader.readexactly(4))
            if not HsmsHeader.length <= length <= _LARGEST_MESSAGE:
                raise ValueError(f"a message of {length} bytes")
            block = await self._reader.readexactly(length)
            return HsmsHeader.decode(block[: HsmsHeader.length]), block[HsmsHeader.length :]
        except asyncio.IncompleteReadError:
            raise ConnectionError("the connection was closed") from None
        except (ValueError, struct.error) as error:
            raise ConnectionError(f"this is not HSMS, or too large: {error}") from None

    async def _answer(self, header: HsmsHeader, data: bytes) -> None:
        try:
            body = await self._handler(header.stream, header.function, data)
            function = header.function + 1
        except Refused:
            body, function = None, 0
        if header.require_response:
            reply = self._data_header(header.system, header.stream, function % 256, wait=False)
            self._writer.write(_frame(reply, encode(body)))

    def _data_header(self, system: int, stream: int, function: int, *, wait: bool) -> HsmsHeader:
        kind = HsmsSType.DATA_MESSAGE
        return HsmsHeader(system, self._session_id, stream, function, wait, s_type=kind)

    def _control_header(self, kind: HsmsSType, system: int) -> HsmsHeader:
        return HsmsHeader(system, _CONTROL_SESSION, s_type=kind)


def _frame(header: HsmsHeader, data: bytes = b"") -> bytes:
    return b"".join([(HsmsHeader.length + len(data)).to_bytes(4), header.encode(), data])
