"""What it costs to declare a structure that the plant lacks."""

from collections.abc import Sequence
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from rlpc_core import Input, Output
from sim_broker.bench.applications.setups import Describe, Setup, described, single_loop
from sim_broker.bench.applications.trials import Case, Results, Trial, ratio
from sim_broker.bench.report import Cell, Goal, Report, Table
from sim_broker.processes.deposition import TwoGauges
from sim_broker.processes.effects import Effect, Mix, numbered
from sim_broker.processes.etching import FourChambers
from sim_broker.processes.plant import Plant
from sim_broker.tool.config import tool_config

LIMIT = 1.05
RUNS = 400
_TOOL = Effect(spread=2.0, wander=0.15, wear=0.03, wear_spread=0.02, renewed=True)
_PRODUCT = Effect(("product",), spread=3.0)


class LikeChambers(FourChambers):
    """The chambers do not differ at all: the tool drifts as one."""

    hardware = ()
    effects = (_PRODUCT, _TOOL)


class LikeGauges(TwoGauges):
    """The two gauges agree."""

    reference_gauge, gauge_offset = None, 0.0


class Deposition(Plant):
    """An additive tool with four products, whose times stay within a few percent."""

    inputs = (Input("dep_time", 100, 300, initial=200),)
    outputs = (Output("thickness", 2500),)
    context: tuple[str, ...] = ("product",)
    controller = MappingProxyType({"kind": "adaptive", "gain": {"thickness": {"dep_time": 12.5}}})
    path_length, noise = 1000, np.array([5.0])
    mix = MappingProxyType(
        {"product": Mix(numbered("P", 4), lot=(1, 5)), "layer": Mix(numbered("L", 4))}
    )
    effects = (_PRODUCT, _TOOL)


class LikeLayers(Deposition):
    """The layer has no effect."""

    context = ("product", "layer")


class UnrelatedThreads(LikeLayers):
    """Each product and layer together has an offset that says nothing of any other."""

    effects = (Effect(("product", "layer"), spread=3.0), _TOOL)


def _with(plant: Plant, kind: str, **keys: Any) -> Setup:
    return Setup({"": tool_config(plant, kind=kind) | keys})


def _by_context(plant: Plant, kind: str) -> Setup:
    own = {"inputs": {"dep_time": {"initial": 200}}, "gain": plant.controller["gain"]}
    return _with(plant, kind, by_context=dict.fromkeys(plant.mix["product"].values, own))


def _rate(plant: Plant, kind: str) -> Setup:
    outputs = {"thickness": {"target": 2500, "rate": {"time": "dep_time"}}}
    return _with(plant, kind, outputs=outputs, controller={"kind": kind})


class Pair(NamedTuple):
    """A plant, the description that fits it, and one that declares more."""

    case: Case
    plain: Describe
    declared: Describe


_BY_PRODUCT = partial(_with, context=["product"])
PAIRS = {
    "no-hardware": Pair(
        Case(LikeChambers, RUNS),
        _BY_PRODUCT,
        partial(_with, hardware=["chamber"]),
    ),
    "no-layer-effect": Pair(Case(LikeLayers, RUNS), _BY_PRODUCT, described),
    "not-additive": Pair(Case(UnrelatedThreads, RUNS), single_loop, described),
    "no-gauge-offset": Pair(
        Case(LikeGauges, RUNS),
        described,
        partial(_with, reference_gauge="gauge-1"),
    ),
    "no-own-recipes": Pair(Case(Deposition, RUNS), described, _by_context),
    "no-rate": Pair(Case(Deposition, RUNS), described, _rate),
}


def lacking(results: Results, names: Sequence[str], kinds: Sequence[str]) -> Report:
    """The MSE with the declaration over that without, on the same draws."""
    rows: list[list[Cell]] = []
    goals = []
    for name in names if kinds else ():
        case, plain, declared = PAIRS[name]
        costs = [
            ratio(results(Trial(case, kind, declared)), results(Trial(case, kind, plain)))
            for kind in kinds
        ]
        rows.append([name, *costs])
        pairs = zip(kinds, costs, strict=True)
        goals += [Goal(f"{name}, {kind}: declared ÷ plain", cost, LIMIT) for kind, cost in pairs]
    title = "Declaring a structure that the plant lacks: MSE ÷ that of the plain description"
    return Report([Table(title, ["case", *kinds], rows)] if rows else [], goals)
