"""HSMS messages on a stream: four bytes of length, a header of ten, and the data."""

import asyncio
from collections.abc import AsyncIterator

from secsgem.hsms.header import HsmsHeader, HsmsSType

LARGEST_MESSAGE = 32 << 20
"""Bytes. That is twice the largest item that SECS-II can hold."""

_TYPES = {kind.value for kind in HsmsSType}
_CHUNK = 1 << 18


def frame(header: HsmsHeader, data: bytes = b"") -> bytes:
    return b"".join([(HsmsHeader.length + len(data)).to_bytes(4), header.encode(), data])


class Frames:
    """Reads a header, and then its data or past it. Any failure is a ConnectionError."""

    def __init__(self, reader: asyncio.StreamReader, t8: float) -> None:
        self._reader, self._t8 = reader, t8
        self.left = 0
        """The bytes of the present message that are still to come."""

    async def header(self) -> HsmsHeader:
        """The next one. What is left of the last message is passed over, and never held."""
        async for _ in self._chunks():
            pass
        if not (first := await self._reader.read(1)):
            raise ConnectionError("the connection was closed")
        self.left = 3
        length = int.from_bytes(first + await self.data())
        if length < HsmsHeader.length:
            raise ConnectionError(f"this is not HSMS: a message of {length} bytes")
        self.left = HsmsHeader.length
        head = await self.data()
        presentation, kind = head[4:6]
        if presentation or kind not in _TYPES or (kind and length > HsmsHeader.length):
            raise ConnectionError(f"this is not HSMS: a header of {head.hex(' ')}")
        self.left = length - HsmsHeader.length
        return HsmsHeader.decode(head)

    @property
    def too_large(self) -> bool:
        return bool(HsmsHeader.length + self.left > LARGEST_MESSAGE)

    async def data(self) -> bytes:
        return b"".join([chunk async for chunk in self._chunks()])

    async def _chunks(self) -> AsyncIterator[bytes]:
        while self.left:
            try:
                async with asyncio.timeout(self._t8):
                    chunk = await self._reader.read(min(self.left, _CHUNK))
            except TimeoutError:
                raise ConnectionError(f"a message stopped halfway for {self._t8:g} s") from None
            if not chunk:
                raise ConnectionError("the connection was closed")
            self.left -= len(chunk)
            yield chunk
