"""The numbers by which the simulated equipment's events, variables and constants go."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from rlpc_core import Signals

if TYPE_CHECKING:
    from sim_broker.tool.player import Player

RUN_READY, MEASURED, MAINTAINED, SENSED = EVENTS = (101, 102, 103, 104)
CLOCK, CONTROL_STATE, RUN_ID, MAINTENANCE_ID, GAUGE = 1001, 1002, 1011, 1012, 1013
START, LOT, MEASURE = "START", "LOTID", "MEASURE"
"""MEASURE is both a parameter, and the command that changes it after the start."""


class GemIds:
    def __init__(self, signals: Signals, sensors: Sequence[str] = ()) -> None:
        self.inputs = _numbered(signals.input_names, 1101)
        self.outputs = _numbered([output.name for output in signals.declared], 1201)
        self.context = _numbered(signals.context, 1301)
        self.feedforward = _numbered(signals.feedforward, 1401)
        self.parts = _numbered(signals.hardware, 1501)
        self.constants = _numbered(signals.input_names, 2001)
        self.sensors = _numbered(sensors, 3001)
        self.by_name = self.inputs | self.outputs | self.context | self.feedforward
        self.variables = {CLOCK, CONTROL_STATE, RUN_ID, MAINTENANCE_ID, GAUGE}
        self.variables |= {*self.by_name.values(), *self.parts.values(), *self.sensors.values()}
        self._gauges = bool(signals.reference_gauge)

    def bridge_config(self) -> dict[str, Any]:
        """This equipment's keys in the bridge's configuration, all but its address."""
        known = _given(context=self.context, feedforward=self.feedforward)
        signals = _given(inputs=self.inputs, outputs=self.outputs, gauge=self._gauges and GAUGE)
        trace = {"event": SENSED, "run_id": RUN_ID, "sensors": self.sensors}
        return _given(
            run={"event": RUN_READY, "run_id": RUN_ID, **known},
            trace=self.sensors and trace,
            metrology={"event": MEASURED, "run_id": RUN_ID, **signals},
            maintenance=_given(event=MAINTAINED, id=MAINTENANCE_ID, context=self.parts),
            recipe={"constants": self.constants, "command": START, "run_id_parameter": LOT},
        )


def sensors_of(player: "Player") -> Sequence[str]:
    return player.sensors.names if player.sensors else ()


def bridge_keys(player: "Player", host: str, port: int) -> dict[str, Any]:
    scenario = player.scenario
    keys = GemIds(player.signals, sensors_of(player)).bridge_config()
    if scenario.sampling_rate:
        keys["recipe"] |= {"measure_parameter": MEASURE, "measure_command": MEASURE}
    if scenario.has_quirk("spool"):
        keys["spool"], keys["run"]["clock"] = True, CLOCK
    if scenario.has_quirk("shared"):
        keys["other_reports"] = "share"
    return {"host": host, "port": port} | keys


def _numbered(names: Sequence[str], first: int) -> dict[str, int]:
    return {name: first + i for i, name in enumerate(names)}


def _given(**keys: Any) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value}
