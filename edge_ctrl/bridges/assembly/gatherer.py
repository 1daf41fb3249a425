"""One section's trigger, and the judgement of whether its values make a message."""

from collections import Counter
from collections.abc import Hashable
from typing import Any
from uuid import uuid4

from edge_ctrl.bridges.assembly.closing import Closing
from edge_ctrl.bridges.assembly.config import TagTool, Triggered
from edge_ctrl.bridges.assembly.samples import Sample, Table
from edge_ctrl.bridges.values import Lost, Note, Past, message, text

_PER_RUN = ("run_id", "id", "feedforward", "inputs", "outputs")
_WRAPS_AT = {2**bits - 1 for bits in (7, 8, 15, 16, 31, 32, 63, 64)} | {999, 9999}


class Gatherer:
    """`memory` is all that must outlast a restart. It moves on only when a run is dealt with."""

    def __init__(
        self, source: Triggered[Any], config: TagTool[Any], memory: dict[str, Any]
    ) -> None:
        self.source, self._config, self.memory = source, config, memory
        self.closing: Closing | None = None
        self.level: int | None = memory.get("level")
        self._own = set(source.addresses()) - set(source.addresses("sensors"))
        self._outputs = set(source.addresses("outputs"))
        self._id = next(iter(source.addresses("run_id", "id")), None)
        others = [other for other in config.triggered() if other is not source]
        self._shared = {address for other in others for address in other.addresses()}
        every_run = config.publishing == "every_run"
        self._per_run = {
            tag.address
            for key, _, tag in source.places()
            if key in _PER_RUN and every_run and not tag.held
        }
        self._arrivals: Counter[Hashable] = Counter()
        self._changes: Counter[Hashable] = Counter()
        self._since_id: set[Hashable] = set()
        self._overdue: set[Hashable] = set()
        self._fired_at = 0.0

    def hear(self, address: Hashable, sample: Sample, before: Sample | None) -> None:
        """A value has come, in place of `before`."""
        if address not in self._own or (self.closing and self.closing.take(address, sample)):
            return
        if not sample.replayed:
            self._arrivals[address] += 1
            self._changes[address] += not sample.same(before)
            if address == self._id and not sample.same(before):
                self._since_id.clear()
            self._since_id.add(address)

    def fires(self, sample: Sample) -> tuple[int, bool] | None:
        """If this value of the trigger fires: how many firings were missed, and if it is unsure."""
        level, last, kind = sample.level(), self.level, self.source.kind
        if level is None:
            return None
        self.level = level if kind == "counter" else int(bool(level) == (kind == "flag"))
        if kind != "counter":
            # A flag that is found up asks for a recipe, but tells of no new measurement.
            first = last is None and (
                kind == "busy" or (sample.replayed and self.source.CHANNEL != "run")
            )
            self.memory["level"] = self.level
            if self.level and not first and (not last or (sample.replayed and not self.closing)):
                return 0, bool(last)
        elif level == last:
            return None
        elif last is None:
            if level and not sample.replayed:
                return 0, False
            self.memory["level"] = level
        elif level > last:
            return level - last - 1, False
        else:
            self.memory["lap"] = self.memory.get("lap", 0) + 1
            if level or last in _WRAPS_AT:
                return 0, False
            self.memory["level"] = level
        return None

    def open(self, trigger: Sample, table: Table, missed: int, unsure: bool) -> None:
        values = {address: table[address] for address in self._own & table.keys()}
        sent = set(self._arrivals)
        # What the last run lacked may have come too late for it, and be that run's.
        midway = (self._fired_at + trigger.arrived) / 2
        sent -= {a for a in self._overdue & sent if values[a].arrived < midway}
        # After a run without a trigger, what was sent only once may be from that run.
        counts = {address: self._arrivals[address] for address in self._per_run & sent}
        if (missed or self._changes[self._id] > 1) and max(counts.values(), default=0) > 1:
            named = self._since_id if self._changes[self._id] > 1 else set()
            sent -= {a for a, count in counts.items() if count == 1 and a not in named}
        firm = {a for a in sent if self._changes[a] or counts.get(a) == 1}
        due = trigger.arrived + self._config.settle
        self.closing = Closing(trigger, self.level or 0, due, values, firm, sent, missed, unsure)
        self._fired_at = trigger.arrived
        self._start_over()
        if self.source.kind != "counter" and not unsure:
            self.memory["open"] = True

    def close(self, sensors: dict[Hashable, Any] | None, *, hurried: bool = False) -> list[Note]:
        """`hurried`: the trigger fired again before the settle time was over."""
        closing, channel, memory = self.closing, self.source.CHANNEL, self.memory
        assert closing
        self.closing, notes = None, list[Note]()
        name, last = self._name(closing), memory.get("id")
        if closing.unsure and (self._id is None or name == last) and channel != "run":
            return notes
        if closing.missed and channel != "trace":
            why = f"its counter leapt from {closing.level - closing.missed - 1} to {closing.level}"
            notes.append(Lost(channel, why, count=closing.missed))
        if self.source.kind == "counter":
            memory["level"] = closing.level
        memory.pop("open", None)
        self._overdue = self._per_run - closing.sent
        if not closing.trigger.replayed or name != last:
            memory["id"] = name
        try:
            self._check(closing, hurried)
            if sensors is None:
                raise ValueError("the bridge did not see the whole of the run")
            values = {address: sample.value for address, sample in closing.values.items()}
            made = message(self.source, values | sensors, name)
        except ValueError as error:
            known = name != last and (self._id is None or self._id not in self._overdue)
            return [*notes, Lost(channel, str(error), name if known else None)]
        return [*notes, Past(made) if self._may_have_left(closing) else made]

    def interrupt(self) -> list[Note]:
        """Values may have been missed. A counter tells later what was lost, but a flag cannot."""
        self.closing, self.level = None, self.memory.get("level")
        self._start_over()
        if self.memory.pop("open", None) and self.source.CHANNEL != "run":
            return [Lost(self.source.CHANNEL, "the link ended just after its trigger")]
        return []

    def _start_over(self) -> None:
        for seen in (self._arrivals, self._changes, self._since_id):
            seen.clear()

    def _name(self, closing: Closing) -> str | None:
        if self._id is None:
            if self.source.kind != "counter" or self.source.CHANNEL == "event":
                return uuid4().hex
            lap = self.memory.get("lap")
            return f"{closing.level}-{lap + 1}" if lap else str(closing.level)
        try:
            return text(self._id, closing.values[self._id].value)
        except (KeyError, ValueError):
            return None

    def _may_have_left(self, closing: Closing) -> bool:
        """A counter that ticked unseen does not say that its run still waits."""
        recipe = self._config.recipe
        unseen = closing.trigger.replayed and self.source.kind == "counter"
        return self.source.CHANNEL == "run" and unseen and not (recipe and recipe.run_id)

    def _check(self, closing: Closing, hurried: bool) -> None:
        """Raise ValueError unless all values are good, and are of this one run."""
        trigger, values = closing.trigger, closing.values
        if unknown := self._own - values.keys():
            raise ValueError(f"no value has come for {_listed(unknown)}; check the address")
        if bad := [f"{a} ({sample.bad})" for a, sample in values.items() if sample.bad]:
            raise ValueError(f"the quality is bad of {_listed(set(bad))}")
        mixed = closing.changed_again & self._outputs if not hurried else set()
        if closing.late:
            mixed |= closing.late if hurried else closing.changed_again - self._shared
        if mixed:
            raise ValueError(
                f"the values may be of two runs, since {_listed(mixed)} changed after the "
                "trigger; send the trigger last and set settle to 0, or leave more time"
            )
        asks = self.source.CHANNEL == "run"
        if trigger.replayed:
            times = [sample.time for sample in values.values()]
            if not asks and not (trigger.time and all(t and t <= trigger.time for t in times)):
                raise ValueError(
                    "its trigger came while the link was down, and the values may be a later run's"
                )
            return
        stale = {a for a in self._per_run - closing.sent if not (asks and values[a].replayed)}
        if stale:
            raise ValueError(
                f"{_listed(stale)} was not sent for this run, so it is stale; if it comes later "
                "raise settle, and if it is sent only on change set publishing: on_change"
            )
        age = self._config.max_age
        if age and (old := {a for a in self._outputs if _age(values[a], trigger) > age}):
            raise ValueError(f"{_listed(old)} is stale: older than max_age, {age:g} s")


def _age(sample: Sample, trigger: Sample) -> float:
    if sample.time is None or trigger.time is None:
        return trigger.arrived - sample.arrived
    return trigger.time - sample.time


def _listed(addresses: set[Any]) -> str:
    return ", ".join(sorted(map(str, addresses)))
