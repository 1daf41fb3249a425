from collections import Counter, defaultdict
from itertools import groupby

import numpy as np
import pytest
import yaml

from edge_ctrl.config import load_config
from sim_broker.processes import PROCESSES, make_process
from sim_broker.processes.plant import Plant
from sim_broker.tool.config import config_text
from sim_broker.tool.player import Player
from sim_broker.tool.scenario import Scenario

PLANTS = [name for name, kind in PROCESSES.items() if issubclass(kind, Plant)]


def idle(plant):
    """One run at its context's initial recipe: the context, and the miss in σ."""
    wafer = plant.upcoming()
    own = plant.own(wafer)
    return wafer.context, (plant.step(own.initial) - own.targets) / plant.noise


@pytest.mark.parametrize("name", PLANTS)
def test_the_draws_depend_on_the_seed_and_not_on_the_recipes(name):
    def disturbances(seed, move):
        plant, seen = make_process(name, seed), []
        for _ in range(5):
            wafer = plant.upcoming()
            inputs = plant.own(wafer).initial + move * plant.signals.span
            seen.append(plant.implied(wafer, inputs, plant.response(inputs))[0])
            plant.step(inputs)
        return np.array(seen)

    assert disturbances(1, 0.02) == pytest.approx(disturbances(1, 0.0))
    assert disturbances(2, 0.0) != pytest.approx(disturbances(1, 0.0))


@pytest.mark.parametrize("name", PLANTS)
def test_the_printed_configuration_is_valid_and_the_same_for_every_seed(name, tmp_path):
    players = [Player(Scenario(process=name, seed=seed)) for seed in (1, 2)]
    first, second = (config_text(p, ("127.0.0.1", 1883), "fab", bridge=False) for p in players)
    (file := tmp_path / "tool.yaml").write_text(first)
    read, own = load_config(file).tools[name].signals, players[0].signals
    assert yaml.safe_load(first) == yaml.safe_load(second)
    assert (read.features(), read.constraints) == (own.features(), own.constraints)


def test_a_clean_takes_the_wear_from_that_chamber_alone():
    plant, misses = make_process("four-chambers", 3), defaultdict(list)
    for run in range(1400):
        if run == 1300:
            plant.maintain({"chamber": "B"})
        context, miss = idle(plant)
        misses[context["chamber"], run // 100].append(miss.item())
    jumps = {c: np.mean(misses[c, 13]) - np.mean(misses[c, 12]) for c in "ABCD"}
    assert [chamber for chamber, jump in jumps.items() if jump < -5] == ["B"]


def test_the_gauges_take_spells_and_read_three_sigma_apart():
    plant, gauges = make_process("two-gauges", 1), []
    for _ in range(300):
        name, offset = plant.gauge()
        gauges.append((name, abs(offset / plant.noise).item()))
        idle(plant)
    spells = [len(list(runs)) for _, runs in groupby(gauges)]
    assert set(gauges) == {("gauge-1", 0), ("gauge-2", 3)}
    assert min(spells[:-1]) >= 20


def test_a_few_products_make_most_of_the_mix():
    plant = make_process("high-mix", 1)
    lots = Counter(idle(plant)[0]["product"] for _ in range(1500))
    assert len(lots) == 25
    assert sum(count for _, count in lots.most_common(5)) > 750


def test_twice_the_time_removes_twice_as_much_of_the_incoming_film():
    plant = make_process("cmp-time", 1)
    incoming = plant.upcoming().feedforward["incoming"]
    short, long = (incoming - plant.response(np.array([time])) for time in (40.0, 80.0))
    assert long == pytest.approx(2 * short)
    assert short == pytest.approx(40 * plant.rate, rel=0.3)
