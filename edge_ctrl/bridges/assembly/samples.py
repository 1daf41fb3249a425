"""One value as it came from the equipment."""

from collections.abc import Hashable
from typing import Any, NamedTuple, TypeAlias

_WORDS = {"true": 1, "on": 1, "online": 1, "false": 0, "off": 0, "offline": 0}


class Sample(NamedTuple):
    value: Any
    """A number, a boolean, a text, a list of numbers, or None for one that is empty."""
    bad: str | None = None
    """Why it cannot be trusted, such as its quality code; None if it can."""
    time: float | None = None
    """When the source last set it, in seconds. It is compared only with other such times."""
    replayed: bool = False
    """It is how things stand, not news: a retained message, a birth, a first reading."""
    arrived: float = 0.0
    """The assembler fills this in."""

    def same(self, other: "Sample | None") -> bool:
        """Whether the value and its quality are those of the other. NaN is the same as NaN."""
        if other is None or self.bad != other.bad:
            return False
        return bool(self.value == other.value) or repr(self.value) == repr(other.value)

    @property
    def blank(self) -> bool:
        """Whether it is what a PLC shows after a restart or between runs: 0, NaN or nothing."""
        sites = self.value if isinstance(self.value, list) else [self.value]
        return bool(self.bad) or all(not site or str(site).lower() == "nan" for site in sites)

    def level(self) -> int | None:
        """As a counter or a flag; None if it is bad, or no whole number."""
        value = self.value.strip(" \0").lower() if isinstance(self.value, str) else self.value
        try:
            found = float(_WORDS.get(value, value))
        except (TypeError, ValueError, OverflowError):
            return None
        if self.bad or not found.is_integer():
            return None
        return int(value) if isinstance(value, int) else int(found)


Table: TypeAlias = dict[Hashable, Sample]
