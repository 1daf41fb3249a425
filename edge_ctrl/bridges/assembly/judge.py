"""Whether the values around a trigger are good, fresh, and all of one run."""

from collections.abc import Hashable, Iterable
from typing import Any

from edge_ctrl.bridges.assembly.closing import Closing
from edge_ctrl.bridges.assembly.config import TagTool, Triggered
from edge_ctrl.bridges.assembly.samples import Sample

_PER_RUN = ("run_id", "id", "feedforward", "inputs", "outputs")


class Judge:
    """Of one section. Each ValueError names the cause and, where there is one, the fix."""

    def __init__(self, source: Triggered[Any], config: TagTool[Any]) -> None:
        self._source, self._config = source, config
        self.own = set(source.addresses()) - set(source.addresses("sensors"))
        self.outputs = set(source.addresses("outputs"))
        self.per_run = {
            tag.address
            for key, _, tag in source.places()
            if key in _PER_RUN and config.publishing == "every_run" and not tag.held
        }
        """The addresses that are sent once for each run."""
        others = [other for other in config.triggered() if other is not source]
        self._shared = {address for other in others for address in other.addresses()}

    def check(
        self, closing: Closing, last: Closing | None, since: float | None, *, hurried: bool
    ) -> None:
        """`since` is the source time of the last trigger, which outlasts a restart."""
        values = closing.values
        if closing.firing.doubt:
            raise ValueError(closing.firing.doubt)
        if unknown := self.own - values.keys():
            raise ValueError(f"no value has come for {_listed(unknown)}; check the address")
        if bad := [f"{a} ({sample.bad})" for a, sample in values.items() if sample.bad]:
            raise ValueError(f"{_listed(bad)} cannot be trusted")
        mixed = closing.changed_again & self.outputs if not hurried else set()
        if closing.late:
            mixed |= closing.late if hurried else closing.changed_again - self._shared
        if mixed:
            raise ValueError(
                f"the values may be of two runs, since {_listed(mixed)} changed after the "
                "trigger; send the trigger last, or set settle below the time between two runs"
            )
        if not closing.trigger.replayed:
            self._check_arrivals(closing)
            self._check_times(closing, last)
        elif self._source.CHANNEL != "run":
            self._check_unseen(closing, since)
        age = self._config.max_age
        if age and (old := {a for a in self.outputs if _age(values[a], closing.trigger) > age}):
            raise ValueError(f"{_listed(old)} is stale: older than max_age, {age:g} s")

    def _check_unseen(self, closing: Closing, since: float | None) -> None:
        """Only source times can vouch for a run that ended while the bridge could not see it."""
        fired = closing.trigger.time or 0.0
        times = {address: sample.time or 0.0 for address, sample in closing.values.items()}
        if not (fired and all(0 < time <= fired for time in times.values())):
            raise ValueError(
                "its trigger came while the link was down, and the values may be a later run's"
            )
        if old := {a for a in self.outputs & self.per_run if since and times[a] <= since}:
            raise ValueError(f"{_listed(old)} is stale: its time is an earlier run's")

    def _check_arrivals(self, closing: Closing) -> None:
        asks, values = self._source.CHANNEL == "run", closing.values
        if stale := {a for a in self.per_run - closing.sent if not (asks and values[a].replayed)}:
            raise ValueError(
                f"{_listed(stale)} was not sent for this run, so it is stale; if it comes later "
                "raise settle, and if it is sent only on change set publishing: on_change"
            )
        if closing.firing.missed and not asks and (unsent := self.outputs - closing.sent):
            raise ValueError(f"{_listed(unsent)} may be stale, since messages were missed")
        if closing.ahead:
            raise ValueError(
                f"the values may be of two runs, since {_listed(closing.ahead)} came twice before "
                "the trigger; send it sooner, or set held: true if only the last value counts"
            )

    def _check_times(self, closing: Closing, last: Closing | None) -> None:
        trigger, values, settle = closing.trigger, closing.values, self._config.settle
        if trigger.time is None or not self.outputs:
            return
        times = {a: s.time for a, s in values.items() if s.time is not None}
        limit, ran = trigger.time + settle, self._source.addresses("inputs")
        if later := {a for a in {*ran, *self.outputs} if times.get(a, limit) > limit}:
            raise ValueError(
                f"the values may be of two runs, since the time of {_listed(later)} is after "
                "the trigger's; set the trigger last, or raise settle"
            )
        if last and (before := last.trigger.time) is not None and before < trigger.time:
            old = {
                a
                for a in self.outputs & self.per_run & times.keys()
                if times[a] < before - settle or _resent(values[a], last, a)
            }
            if old:
                raise ValueError(f"{_listed(old)} is stale: its time is an earlier run's")


def _resent(sample: Sample, last: Closing, address: Hashable) -> bool:
    return sample.same(used := last.values.get(address)) and bool(used and used.time == sample.time)


def _age(sample: Sample, trigger: Sample) -> float:
    if sample.time is None or trigger.time is None:
        return trigger.arrived - sample.arrived
    return trigger.time - sample.time


def _listed(addresses: Iterable[Any]) -> str:
    return ", ".join(sorted(map(str, addresses)))
