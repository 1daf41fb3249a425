"""The readings of one run: each output's value or sites, and the gauge that measured it."""

from typing import Any, NamedTuple

from edge_ctrl.loop.faults import review_invalid
from edge_ctrl.loop.records import RunRecord
from edge_ctrl.loop.tool import Step
from edge_ctrl.messages.incoming import Metrology, site_mean
from rlpc_core import Signals


class Readings(NamedTuple):
    """What one message has, or all that a run's record has, under the same field names."""

    outputs: dict[str, float]
    sites: dict[str, list[float | None]]
    gauges: dict[str, str]

    @classmethod
    def of(cls, record: RunRecord) -> "Readings":
        return cls(record.outputs, record.sites, record.gauges)

    def add_to(self, record: RunRecord) -> None:
        record.outputs |= self.outputs
        record.sites |= self.sites
        record.gauges = self.gauges | record.gauges

    def claims(self, signals: Signals) -> dict[str, Any]:
        """All that a second message must agree with. A gauge counts only beside a reference."""
        found: dict[str, Any] = {
            f"{name}[{site}]": reading
            for name, sites in self.sites.items()
            for site, reading in enumerate(sites, 1)
        }
        found |= self.outputs
        for name in self.outputs if signals.reference_gauge is not None else ():
            found[f"{name}'s gauge"] = self.gauges.get(name, signals.reference_gauge)
        return found


def valid_readings(
    step: Step, message: Metrology, key: str | None, inputs: dict[str, float]
) -> Readings:
    """A message's readings. Every site must lie inside the `valid` of the run's context."""
    readings = Readings({}, {}, {})
    for output in step.tool.signals(key).declared:
        name, sites = output.name, message.outputs.get(output.name, [])
        for site, reading in enumerate(sites) if output.valid else ():
            if reading is not None and not output.accepts(reading):
                review_invalid(step, message, inputs, name, site if output.sites else 0)
                where = f"{name}[{site + 1}]" if output.sites else name
                detail = f"outputs.{where} reads {reading:g}, outside 'valid' {output.valid}."
                hint = " Send null for a site that failed." if output.sites else ""
                raise step.reject("out_of_range", detail + hint)
        if (mean := site_mean(sites)) is not None:
            readings.outputs[name] = mean
            if output.sites:
                readings.sites[name] = sites
            if message.gauge is not None:
                readings.gauges[name] = message.gauge
    return readings
