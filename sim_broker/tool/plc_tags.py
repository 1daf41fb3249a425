"""The tags of the simulated PLC, which are the same in every protocol."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from sim_broker.tool.player import Player

RUN_ID, WAITING = "run/id", "run/waiting"
RECIPE_ID, MEASURE, HANDSHAKE = "recipe/run_id", "recipe/measure", "recipe/handshake"
ACKNOWLEDGE = "taken/handshake"
RESULT_ID, GAUGE, RESULTS = "result/run_id", "result/gauge", "result/count"
TRACE_ID, TRACES = "trace/run_id", "trace/count"
MAINTENANCE_ID, MAINTENANCES = "maintenance/id", "maintenance/count"


class PlcTags:
    """Each group maps a signal's name to its tag's."""

    def __init__(self, player: Player) -> None:
        signals, sites = player.signals, player.scenario.metrology.sites > 1
        self.context = _group("run/context", signals.context)
        self.feedforward = _group("run/feedforward", signals.feedforward)
        self.recipe = _group("recipe/inputs", signals.input_names)
        self.taken = _group("taken/inputs", signals.input_names)
        self.inputs = _group("result/inputs", signals.input_names)
        self.outputs = _group("result/outputs", [output.name for output in signals.declared])
        self.sensors = _group("trace/sensors", player.sensors.names if player.sensors else ())
        self.parts = _group("maintenance/part", signals.hardware)
        self.sampling, self.gauges = bool(player.scenario.sampling_rate), signals.reference_gauge
        self.writable = [*self.recipe.values(), RECIPE_ID, MEASURE, HANDSHAKE]

        texts = [RUN_ID, RECIPE_ID, RESULT_ID, GAUGE, TRACE_ID, MAINTENANCE_ID]
        self.initial: dict[str, Any] = {
            **dict.fromkeys([*texts, *self.context.values(), *self.parts.values()], ""),
            **dict.fromkeys(self.feedforward.values(), 0.0),
            **{
                group[signal.name]: float(signal.initial)
                for group in (self.recipe, self.taken, self.inputs)
                for signal in signals.inputs
            },
            **{
                self.outputs[output.name]: [math.nan] if sites or output.sites else math.nan
                for output in signals.declared
            },
            **{tag: [math.nan] for tag in self.sensors.values()},
            **dict.fromkeys([HANDSHAKE, ACKNOWLEDGE, RESULTS, TRACES, MAINTENANCES], 0),
            MEASURE: True,
            WAITING: False,
        }
        """Every tag. Each keeps its type: str, float, list of floats, int or bool."""

    def sections(self, place: Callable[[str], Any]) -> dict[str, Any]:
        """This PLC's sections in the bridge's file. `place` gives a tag's address there."""

        def placed(**keys: str | dict[str, str] | None) -> dict[str, Any]:
            return {
                key: place(tag) if isinstance(tag, str) else placed(**tag)
                for key, tag in keys.items()
                if tag
            }

        known = placed(context=self.context, feedforward=self.feedforward)
        sections = {
            "run": placed(trigger=WAITING) | {"kind": "flag"} | placed(run_id=RUN_ID) | known,
            "trace": placed(trigger=TRACES, run_id=TRACE_ID, sensors=self.sensors),
            "metrology": placed(
                trigger=RESULTS,
                run_id=RESULT_ID,
                inputs=self.inputs,
                outputs=self.outputs,
                gauge=GAUGE if self.gauges else None,
            ),
            "maintenance": placed(trigger=MAINTENANCES, id=MAINTENANCE_ID, context=self.parts),
            "recipe": placed(
                inputs=self.recipe,
                read_back=self.taken,
                run_id=RECIPE_ID,
                measure=MEASURE if self.sampling else None,
                handshake=HANDSHAKE,
                acknowledge=ACKNOWLEDGE,
            ),
        }
        return {key: keys for key, keys in sections.items() if key != "trace" or self.sensors}


def _group(folder: str, names: Iterable[str]) -> dict[str, str]:
    return {name: f"{folder}/{name}" for name in names}
