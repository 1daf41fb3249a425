"""When a flag or a counter fires, and what a counter tells of runs that were not seen."""

from typing import Any, NamedTuple

from edge_ctrl.bridges.assembly.config import Triggered
from edge_ctrl.bridges.assembly.samples import Sample

_USUAL_TOPS = sorted({2**bits - 1 for bits in (7, 8, 15, 16, 31, 32, 63, 64)} | {999, 9999})
_NEAR = 20
"""A counter that falls from so near its top has wrapped. As many firings are known again when they
are delivered twice, since that is what most MQTT clients keep in flight."""


class Firing(NamedTuple):
    level: int
    missed: int = 0
    """How many firings were not seen before this one."""
    unsure: bool = False
    """A flag was up before a cut and after it, so this may be the firing that is known."""
    fell: bool = False
    """The counter wrapped or was reset."""
    doubt: str | None = None
    """Why it may be no run at all."""


class Trigger:
    """`memory` is all that must outlast a restart. A counter's moves on when a run is dealt with.

    A `mark` stands for the values that tell one run from another, and is None if they are blank.
    """

    def __init__(self, source: Triggered[Any], memory: dict[str, Any]) -> None:
        self._source, self._memory = source, memory
        self.level: int | None = memory.get("level")

    def repeats(self, sample: Sample) -> bool:
        """Whether this value says only what is known."""
        return self.level is not None and self._level(sample) == self.level

    def flag(self, sample: Sample, *, closing: bool) -> Firing | None:
        if (level := self._level(sample)) is None:
            return None
        last, self.level = self.level, level
        self._memory["level"] = level
        # A flag that is found up asks for a recipe, but tells of no new measurement.
        found = sample.replayed and self._source.CHANNEL != "run"
        first = last is None and (self._source.kind == "busy" or found)
        if level and not first and (not last or (sample.replayed and not closing)):
            return Firing(level, unsure=bool(last))
        return None

    def count(self, sample: Sample, mark: int | None, *, fresh: bool) -> Firing | None:
        """`fresh` says that the mark is not that of the last run."""
        level, last = sample.level(), self.level
        if level is None or level == last or (last is not None and self.known(level, mark)):
            return None
        self.level = level
        if last is not None and level > last:
            return Firing(level, level - last - 1)
        if last is None:
            if level and not sample.replayed:
                return Firing(level)
            self._memory["level"] = level
            return None
        top = self._source.wraps_after or next((t for t in _USUAL_TOPS if t >= last), -1)
        wrapped = last == top or (0 < top - last <= _NEAR and level != 1)
        if level or (wrapped and (mark is not None or not self._source.addresses("outputs"))):
            # It may wrap to 0 or to 1, or with a sign to the bottom of its range.
            since = level + top + 1 if level < 0 else level - 1
            missed = (top - last if wrapped else 0) + (since if 0 < since <= _NEAR else 0)
            return Firing(level, missed, fell=True)
        if mark is not None and fresh:
            doubt = (
                f"its counter fell from {last} to 0, which may be a reset; if it wraps there, "
                f"set wraps_after: {last}"
            )
            return Firing(level, fell=True, doubt=doubt)
        self.settle(Firing(level, fell=True), None)
        return None

    def known(self, level: int, mark: int | None) -> bool:
        """Whether this firing, with these values, has been dealt with before."""
        follows = level - 1 == self._memory.get("level")
        return not (mark is None or follows) and [level, mark] in self._memory.get("recent", [])

    def again(self, firing: Firing, mark: int | None) -> bool:
        """As `known`, and also if an earlier trigger has come again without its values."""
        recent = self._memory.get("recent", [])
        bare = firing.fell and firing.level in dict(recent) and mark == recent[-1][1] is not None
        if again := bare or self.known(firing.level, mark):
            self.level = self._memory.get("level") if self.level == firing.level else self.level
        return again

    def settle(self, firing: Firing, mark: int | None) -> None:
        """A counter's firing has been dealt with."""
        memory = self._memory
        recent = memory.get("recent", [])[-1 if firing.fell else 0 :]
        memory["recent"] = [*recent, [firing.level, mark]][-_NEAR:]
        memory["level"], memory["lap"] = firing.level, memory.get("lap", 0) + firing.fell

    def forget(self) -> None:
        """What was not dealt with is seen again, or is missed."""
        self.level = self._memory.get("level")

    def _level(self, sample: Sample) -> int | None:
        level, kind = sample.level(), self._source.kind
        return level if level is None or kind == "counter" else int(bool(level) == (kind == "flag"))
