"""The trial that every protocol must pass: a closed loop through a real daemon and bridge."""

import asyncio
import random
import signal
import time
from collections import Counter
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from typing import NamedTuple
from unittest import mock

import numpy as np
import pytest
import yaml

from edge_ctrl.bridges import service
from edge_ctrl.bridges.config import load_bridge
from sim_broker.child import LOOPBACK, free_port
from sim_broker.daemon import Daemon
from sim_broker.proxy import Proxy
from sim_broker.tool.player import Player
from sim_broker.tool.protocols import PROTOCOLS
from sim_broker.tool.rig import over_mqtt
from sim_broker.tool.scenario import Scenario
from tests.support.forked import PROGRAM, Forked
from tests.support.simulated import site
from tests.support.wire import PATIENCE, Wire, history, until

SIZES = [(12, 1), pytest.param(300, 20, marks=pytest.mark.soak)]
"""Runs and kills, for `parametrize`. There are as many cuts as kills."""


class BridgeProcess:
    """`edge-ctrl bridge` on this configuration. At the end, SIGTERM must end it cleanly."""

    def __init__(self, config, folder):
        self.file, self._log = folder / "bridge.yaml", folder / "bridge.log"
        self.file.write_text(yaml.safe_dump(config))

    def __enter__(self):
        command = [*PROGRAM, "bridge", "--config", str(self.file)]
        self.child = Forked("bridge", command, self._log)
        return self

    def __exit__(self, failed, *_):
        status = self.child.end()
        print(self.log)
        assert failed or (status == 0 and "Traceback" not in self.log)

    @property
    def log(self):
        return self._log.read_text()

    def kill_and_restart(self):
        self.child.end(signal.SIGKILL)
        self.__enter__()


@contextmanager
def bridge_within(config, folder):
    """The bridge on a thread of this process, and quick to look and to reconnect."""
    (file := folder / "bridge.yaml").write_text(yaml.safe_dump(config))
    started = Future()

    async def serve():
        loaded, login = load_bridge(file)
        with closing(service.open_state(loaded)) as state:
            bridge = service.Bridge(loaded, login, state)
            task = asyncio.create_task(bridge.serve())
            started.set_result((bridge, partial(task.get_loop().call_soon_threadsafe, task.cancel)))
            with suppress(asyncio.CancelledError):
                await task

    with (
        mock.patch.object(service, "_WATCH_EVERY", 0.02),
        mock.patch("paho.mqtt.client.Client._reconnect_wait", partial(time.sleep, 0.02)),
        ThreadPoolExecutor(1) as pool,
    ):
        ended = pool.submit(asyncio.run, serve())
        bridge, stop = next(as_completed([started, ended])).result()
        try:
            yield bridge
        finally:
            stop()
        ended.result()


class Outcome(NamedTuple):
    native_mse: float
    bridged_mse: float
    by_hand: int
    """The runs that an operator had to start after an alarm, under faults."""
    lost: int


def trial(protocol, broker, folder, runs, kills, keys=None, process="cmp-linear", seed=3):
    """Three tools play one seed: natively, behind the bridge, and behind it with cuts and kills.

    `keys` are added to each tool's section of the bridge's file, such as quicker timers. The cuts
    are between the bridge and the equipment or, if that is a client of the broker, the broker.
    """
    played = PROTOCOLS[protocol]
    players = {
        tool: Player(
            Scenario(
                process=process, tool=tool, seed=seed, runs=runs, loop="full", timeout=PATIENCE
            )
        )
        for tool in ("native", "calm", "rough")
    }
    with ExitStack() as stack:
        enter = stack.enter_context
        daemon = enter(Daemon(site(process, *players), broker, folder=folder / "daemon"))
        wire = enter(Wire(broker, "fab/#"))
        links, tools = {}, {}
        for tool in ("calm", "rough"):
            port = free_port() if played.port else broker.port
            links[tool] = enter(played.open(players[tool], LOOPBACK, port, prefix="fab"))
            proxy = enter(Proxy(port))
            section = played.bridge_file(players[tool], LOOPBACK, proxy.port)["tools"][tool]
            tools[tool] = section | (keys or {})
        mqtt = {"port": broker.port if played.port else proxy.port}
        bridge = enter(BridgeProcess({"mqtt": mqtt, "name": "b", "tools": tools}, folder))
        with over_mqtt(players["native"], broker.host, broker.port) as link:
            native = list(players["native"].play(link))
        until(lambda: _health(wire, "calm").get("link") == "up", "the bridge")
        calm = list(players["calm"].play(links["calm"]))
        assert [r.recipe.inputs for r in calm] == [pytest.approx(r.recipe.inputs) for r in native]
        assert _referee(daemon, wire, "calm", calm, links["calm"]) == 0

        enter(_operator(broker, links["rough"]))
        faults = [bridge.kill_and_restart, proxy.cut] * kills
        rough = _play_roughly(players["rough"], links["rough"], faults, random.Random(seed))
        lost = _referee(daemon, wire, "rough", rough, links["rough"])
    by_hand = sum(record.recipe.fallback is not None for record in rough)
    assert max(by_hand, lost) <= len(faults), "a fault may cost the run that it hits, and no more"
    assert _mse(calm) == pytest.approx(_mse(native), rel=1e-3)
    print(outcome := Outcome(_mse(native), _mse(calm), by_hand, lost))
    return outcome


def _operator(broker, link):
    """Starts a run by hand once an alarm says that the bridge will not."""
    wire = Wire(broker, "fab/rough/alarm")

    def hear(_, __, message):
        alarm = yaml.safe_load(message.payload)
        if alarm["type"] in ("start_uncertain", "no_recipe") and "run_id" in alarm:
            link.start_by_hand(alarm["run_id"])

    wire.client.on_message = hear
    return wire


def _play_roughly(player, link, faults, chance):
    """Each fault strikes at a random moment of a random run, though not of the last three."""
    numbers = chance.sample(range(2, player.scenario.total_runs - 3), len(faults))
    due, records, striking = dict(zip(numbers, faults, strict=True)), [], None
    with ThreadPoolExecutor(1) as pool:
        for record in player.play(link):
            if striking:
                striking.result()
            records.append(record)
            if fault := due.get(record.number):
                delay = chance.random() * 2 * min(each.latency for each in records)
                striking = pool.submit(lambda f=fault, d=delay: (time.sleep(d), f()))
    return records


def _referee(daemon, wire, tool, records, link):
    """Gives the number of measurements that were lost."""
    assert not [run for run, times in Counter(link.starts).items() if times > 1], "started twice"
    truth = {record.job.run_id: record for record in records}
    last = records[-1].job.run_id
    until(lambda: any(a["after"] == last for a in wire.on(f"fab/{tool}/action")), "the last run")
    recipes = {recipe["run_id"]: recipe["inputs"] for recipe in wire.on(f"fab/{tool}/recipe")}
    for run_id, record in truth.items():
        if record.recipe.fallback is None:
            assert record.recipe.inputs == pytest.approx(recipes[run_id]), "another run's recipe"
    rows = history(daemon, tool)
    assert len({row["run_id"] for row in rows}) == len(rows)
    for row in rows:
        assert row["outputs"] == pytest.approx(truth[row["run_id"]].measured)
        assert row["inputs"] == pytest.approx(truth[row["run_id"]].reported)
    lost = sum(bool(record.measured) for record in records) - len(rows)
    until(lambda: _health(wire, tool).get("lost", -1) >= lost, f"{lost} to be reported lost")
    return lost


def _health(wire, tool):
    said = wire.on("fab/_bridge/b")
    return said[-1]["tools"][tool] if said else {}


def _mse(records):
    return float(np.mean([(record.outputs - record.targets) ** 2 for record in records]))
