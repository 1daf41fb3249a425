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


class Seen(NamedTuple):
    """The values that stand when a counter moves."""

    mark: int | None
    """Stands for those that tell one run from another. None if they are blank."""
    fresh: bool
    """They are neither blank nor the last run's."""
    whole: bool
    """Each that is sent for every run has come."""


class Trigger:
    """`memory` outlasts a restart. A counter's moves on only when a run is dealt with."""

    def __init__(self, source: Triggered[Any], memory: dict[str, Any]) -> None:
        self._source, self._memory = source, memory
        self.level: int | None = memory.get("level")
        self._told_apart = bool(source.addresses("run_id", "id", "outputs"))
        self._suspect: int | None = None

    def as_seen(self, sample: Sample, before: Sample | None) -> Sample:
        """A trigger that was bad, as when a gateway had lost its PLC, may have fired long ago.

        Not so a counter that was seen to go on counting meanwhile.
        """
        if before is None or not before.bad:
            return sample
        shown = before._replace(bad=None).level()
        if shown and shown != self.level and sample.level() == shown + 1:
            return sample
        return sample._replace(replayed=True, time=None)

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

    def count(self, sample: Sample, seen: Seen) -> Firing | None:
        level, last = sample.level(), self.level
        if level is None or self._known(level, seen.mark):
            return None
        if last is not None and level <= last and self._is_old(level, last, sample, seen):
            return None
        self.level, self._suspect = level, None
        if last is not None:
            return (
                Firing(level, level - last - 1) if level > last else self._fall(level, last, seen)
            )
        if level and not sample.replayed:
            return Firing(level)
        self._memory["level"] = level
        return None

    def _known(self, level: int, mark: int | None) -> bool:
        """Whether this firing, with these values, has been dealt with before."""
        follows = level - 1 == self.level
        return not (mark is None or follows) and [level, mark] in self._memory.get("recent", [])

    def _is_old(self, level: int, last: int, sample: Sample, seen: Seen) -> bool:
        """A step back to a recent value is a duplicate, until new runs count on from there."""
        if self._suspect is not None and level > self._suspect and seen.fresh:
            return False
        if level == last:
            return True
        recent = level in dict(self._memory.get("recent", [])) and level != 0
        afresh = level == 1 and seen.fresh and seen.whole
        if afresh or sample.replayed or not (recent and self._told_apart):
            return False
        self._suspect = level
        return True

    def _fall(self, level: int, last: int, seen: Seen) -> Firing | None:
        top = self._source.wraps_after or next((t for t in _USUAL_TOPS if t >= last), -1)
        wrapped = last == top or (0 < top - last <= _NEAR and level != 1)
        if level or (wrapped and (seen.mark is not None or not self._told_apart)):
            # It may wrap to 0 or to 1, or with a sign to the bottom of its range.
            since = level + top + 1 if level < 0 else level - 1
            missed = (top - last if wrapped else 0) + (since if 0 < since <= _NEAR else 0)
            return Firing(level, missed, fell=True)
        if seen.fresh:
            return Firing(level, fell=True, doubt=_may_be_reset(last, level))
        self.settle(Firing(level, fell=True), None)
        return None

    def without_news(self, firing: Firing) -> Firing | None:
        """What a counter's firing is if its values show no new run. None if it was only reset."""
        last = self._memory.get("level")
        if not firing.fell or last is None or last == self._source.wraps_after:
            return firing
        if firing.level == 0 and last not in _USUAL_TOPS:
            return None
        return firing._replace(doubt=_may_be_reset(last, firing.level))

    def was_last(self, mark: int | None) -> bool:
        """Whether these were the values of a counter's last firing."""
        return mark is not None and mark in dict(self._memory.get("recent", [])[-1:]).values()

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


def _may_be_reset(last: int, level: int) -> str:
    return (
        f"the counter fell from {last} to {level}, which may be a reset and no run; "
        f"if it wraps there, set wraps_after: {last}"
    )
