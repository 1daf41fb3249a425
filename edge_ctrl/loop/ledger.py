"""The loop's view of a tool's past. The daemon keeps it in the store, a rehearsal in memory."""

from collections.abc import Iterator
from typing import Any, Protocol

from edge_ctrl.loop.records import RunRecord

RECENT = 256
"""Checkpoints further back than this many runs are dropped, unless they are kept for good."""


class Ledger(Protocol):
    """Read-only. The loop may change what it is given: it is a copy, or will be stored anyway."""

    def run(self, run_id: str, before: int | None = None) -> RunRecord | None:
        """The newest run with this id, or the newest before a place."""

    def order(self, channel: str, order_id: str) -> str | None:
        """The content of the event or command with this id."""

    def rejections(self) -> int:
        """How many messages have been rejected since the newest run was first heard of."""

    def runs_from(self, run: int) -> Iterator[RunRecord]:
        """The runs from this place on, in order."""

    def checkpoint(self, run: int) -> tuple[int, dict[str, Any]] | None:
        """The checkpoint with the greatest key that is at most `run`."""
