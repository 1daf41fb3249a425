"""What one check found."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

Status = Literal["ok", "warning", "unknown", "failed"]

NAMED = 8
"""Topics or tools that one finding names."""


class Finding(NamedTuple):
    check: str
    status: Status
    detail: str
    fix: str = ""
    blocking: bool = False
    """Set on an unknown that must not pass: a right to read, without which runs vanish unseen."""

    @property
    def passes(self) -> bool:
        return self.status != "failed" and not self.blocking


def listed(names: Iterable[str]) -> str:
    every = list(dict.fromkeys(names))
    return ", ".join(every[:NAMED]) + f" and {len(every) - NAMED:,} more" * (len(every) > NAMED)


def duration(seconds: float) -> str:
    for unit, length in ("days", 86400), ("h", 3600), ("min", 60):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s"


def sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:].rstrip('.')}."
