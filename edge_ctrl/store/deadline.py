"""A time limit on a server's answer, which libpq does not have."""

import contextlib
import os
import socket
import threading

TICK = 0.25


class Deadline:
    """Cuts a connection on which a statement has waited too long.

    The statement is not cancelled: PostgreSQL answers that, during the wait for a synchronous
    standby, by reporting a commit that the standby does not have.
    """

    def __init__(self, connection: int, patience: float) -> None:
        self.patience, self.passed = patience, False
        self.statement: object = None
        """Set this to a new object while a statement waits, and to None afterwards."""
        self._socket, self._closed = socket.socket(fileno=os.dup(connection)), threading.Event()
        self._turn = threading.Lock()
        threading.Thread(target=self._watch, daemon=True).start()

    def close(self) -> None:
        with self._turn:
            self._closed.set()
            self._socket.close()

    def _watch(self) -> None:
        """Ticks are counted, so that time in which this process was frozen is not."""
        seen, waited = None, 0.0
        while not self._closed.wait(TICK):
            statement = self.statement
            waited, seen = waited + TICK if statement and statement is seen else 0.0, statement
            if waited >= self.patience:
                self.passed = True
                with self._turn, contextlib.suppress(OSError):
                    self._socket.shutdown(socket.SHUT_RDWR)
                return
