"""Jobs that read the store on a thread, each with a connection of its own."""

from collections.abc import Callable
from typing import TypeVar

from edge_ctrl.daemon.threads import Threads
from edge_ctrl.store.database import DamagedStoreError
from edge_ctrl.store.location import Location
from edge_ctrl.store.reader import Reader

Result = TypeVar("Result")


class Workers:
    def __init__(self, location: Location, where: str) -> None:
        self._location, self._where, self._threads = location, where, Threads()
        self._readers: list[Reader] = []
        self.progress = self._threads.progress
        """A job calls this to show that it has not hung."""

    def close(self) -> None:
        for reader in self._readers:
            reader.close()

    async def run(self, job: Callable[[Reader], Result], timeout: float | None = None) -> Result:
        def with_reader() -> Result:
            reader: Reader | None
            try:
                reader = self._readers.pop()
            except IndexError:
                reader = self._location.reader()
            if reader is None:
                raise DamagedStoreError(self._where, "it is gone")
            try:
                result = job(reader)
            except BaseException:
                reader.close()
                raise
            self._readers.append(reader)
            return result

        return await self._threads.run(with_reader, timeout)
