"""Ways to describe one plant to the daemon, and the link that words the messages to fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from edge_ctrl.client import Recipe
from rlpc_core import Signals
from sim_broker.processes.plant import Plant, RatePlant
from sim_broker.tool.config import tool_config
from sim_broker.tool.links import Alarm, Job, Link, Part
from sim_broker.tool.scenario import Scenario


@dataclass(frozen=True)
class Setup:
    """The tools that stand for one plant in the daemon's configuration."""

    tools: Mapping[str, dict[str, Any]]
    """Each value of `apart`, or else "" alone → what goes under `tools.<id>`."""
    apart: str | None = None
    """The context name whose values are tools of their own."""
    threads: tuple[str, ...] = ()
    """The context names whose values are joined into the one context `thread`."""


Describe: TypeAlias = Callable[[Plant, str], Setup]
"""Takes a plant and a controller's kind."""


def described(plant: Plant, kind: str) -> Setup:
    """The plant's own description, untuned."""
    return Setup({"": tool_config(plant, kind=kind)})


def single_loop(plant: Plant, kind: str, apart: str | None = None) -> Setup:
    """The nearest that one additive loop comes, with an offset for each whole context.

    A rate becomes its slope at the initial recipe and each site an output. Of `by_context` only
    the targets stay, and `hardware`, gauges and constraints go.
    """
    threads = tuple(name for name in plant.context if name != apart)
    tools = {}
    for value in plant.mix[apart].values if apart else ("",):
        signals = plant.signals.at("/".join(value if n == apart else "*" for n in plant.context))
        config = tools[value] = _additive(plant, signals if apart else plant.signals, kind)
        config["context"] = ["thread"] if threads else []
        for pattern, own in plant.by_context.items() if threads else ():
            for name, keys in own.get("outputs", {}).items():
                config["outputs"][name].setdefault("targets", {})[pattern] = keys["target"]
    return Setup(tools, apart, threads)


def _additive(plant: Plant, signals: Signals, kind: str) -> dict[str, Any]:
    given = signals.own_gain or plant.controller.get("gain")
    slopes = signals.slope_matrix(given, signals.input_names)
    if isinstance(plant, RatePlant) and (rate := signals.outputs[0].rate):
        slopes[:, signals.input_names.index(rate.time)] = (
            -plant.rate if rate.removes_from else plant.rate
        )
    names = [_column(name) for name in signals.output_names]
    gain = {
        name: dict(zip(signals.input_names, row, strict=True))
        for name, row in zip(names, slopes.tolist(), strict=True)
    }
    return {
        "inputs": {i.name: _keys(i, "min", "max", "initial", "max_step") for i in signals.inputs},
        "outputs": {_column(o.name): _keys(o, "target", "weight", "spec") for o in signals.outputs},
        "feedforward": list(signals.feedforward),
        "controller": {"kind": kind} | ({"gain": gain} if kind == "adaptive" else {}),
    }


def _keys(signal: object, *keys: str) -> dict[str, Any]:
    return {key: value for key in keys if (value := getattr(signal, key)) is not None}


def _column(name: str) -> str:
    """`thickness_1` for the site `thickness[1]`."""
    return name.replace("[", "_").removesuffix("]")


class SetupLink(Link):
    """Passes each of a plant's messages to the tool that stands for it, in that tool's words."""

    def __init__(
        self, scenario: Scenario, signals: Signals, setup: Setup, links: Mapping[str, Link]
    ) -> None:
        super().__init__(scenario, signals)
        self._setup, self._links = setup, links
        self._config = next(iter(setup.tools.values()))

    def begin(self) -> None:
        for link in self._links.values():
            link.begin()

    def recipe(self, job: Job) -> Recipe:
        return self._link(job.context).recipe(self._reworded(job))

    def report(
        self, job: Job, inputs: dict[str, float], outputs: dict[str, Any], *, departed: bool = False
    ) -> None:
        if outputs.keys() - self._config["outputs"].keys():
            outputs = {_column(k): v for k, v in self._signals.by_site(outputs).items()}
        self._link(job.context).report(self._reworded(job), inputs, outputs, departed=departed)

    def maintenance(self, part: Part = None) -> None:
        """A tool without `hardware` cannot be told of a part, unless that part is the tool."""
        if not part:
            for link in self._links.values():
                link.maintenance()
        elif self._setup.apart in part:
            self._link(part).maintenance()
        elif self._config.get("hardware"):
            self._link(part).maintenance(part)

    def resume(self, part: Part = None) -> None:
        for link in self._links.values():
            link.resume(part if self._config.get("hardware") else None)

    def finish(self) -> None:
        for link in self._links.values():
            link.finish()

    def alarms(self) -> list[Alarm]:
        return [alarm for link in self._links.values() for alarm in link.alarms()]

    def _link(self, context: Mapping[str, str]) -> Link:
        return self._links[context[self._setup.apart] if self._setup.apart else ""]

    def _reworded(self, job: Job) -> Job:
        known = job.context | {"thread": " ".join(job.context[n] for n in self._setup.threads)}
        return job._replace(context={name: known[name] for name in self._config.get("context", ())})
