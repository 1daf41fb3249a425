"""The daemon and the client on any broker. One daemon serves every part, as on a real site."""

import asyncio
import json
import time
from collections.abc import Callable
from typing import NamedTuple

import pytest

from edge_ctrl.client import AsyncClient, Retired
from edge_ctrl.loop import Rehearsal
from sim_broker.broker import Broker, find_mosquitto
from tests.support.brokers import Aedes, Nats, RabbitMq
from tests.support.brokers.survey import QUIET, survey
from tests.support.faults.fleet import Fleet
from tests.support.faults.scripts import specs
from tests.support.faults.subject import Subject, site
from tests.support.tools import metrology, tool
from tests.support.wire import PATIENCE, Wire, until


class Kind(NamedTuple):
    package: str
    """Debian's."""
    installed: Callable
    launch: Callable


BROKERS = {
    "mosquitto": Kind("mosquitto", find_mosquitto, lambda: Broker(persistence=True)),
    "aedes": Kind("npm", Aedes.installed, Aedes),
    "rabbitmq": Kind("rabbitmq-server", RabbitMq.installed, RabbitMq),
    "nats": Kind("nats-server", Nats.installed, Nats),
}
RUNS, RESTARTS, BACKLOG = 100, 4, 1500
TOOLS = {
    "waiting": tool(),
    "simple": tool(),
    "mixed": tool(context=["product"]),
    "full": tool(),
}


def try_broker(name):
    """Yields each part's name and figures, once it has passed."""
    package, installed, launch = BROKERS[name]
    if not installed():
        raise SystemExit(f"{name} cannot be started; apt install {package}")
    fleet_specs = specs(4)
    with launch() as broker:
        with (
            Fleet(broker, fleet_specs, RUNS) as fleet,
            Subject(site(fleet_specs | TOOLS, http=True), broker) as daemon,
        ):
            yield "main loop", _main_loop(fleet, daemon)
            yield "backlog", _backlog(daemon)
            yield "client", _client(daemon)
            yield "empty store", _empty_store(daemon)
            assert "Traceback" not in daemon.log
        yield "survey", survey(broker)


def _main_loop(fleet, daemon):
    """The daemon is stopped and killed in turn. The tools never resend, so a loss stalls one."""
    for restart in range(1, RESTARTS + 1):
        fleet.play_to(restart * RUNS * len(fleet.tools) // (RESTARTS + 1))
        (daemon.stop if restart % 2 else daemon.kill)()
        daemon.start(wait=False)
    fleet.play()
    compared = fleet.audit(daemon)
    daemon.wait_ready()
    return {"runs": fleet.measured, "restarts": RESTARTS, "recipes compared": compared}


def _backlog(daemon):
    """Measurements wait for the daemon, which is killed once more while it works them off."""
    daemon.stop()
    began = time.time() - BACKLOG
    with Wire(daemon.broker, "fab/waiting/action") as wire:
        for run in range(BACKLOG):
            payload = json.dumps(metrology(run, 10, 20 + run % 3, time=began + run))
            sent = wire.client.publish("fab/waiting/metrology", payload, qos=1)
        sent.wait_for_publish(PATIENCE)
        daemon.start(wait=False)
        until(lambda: daemon.runs("waiting"), "the first run on disk")
        daemon.kill()
        handled = len(daemon.runs("waiting"))
        daemon.start(wait=False)
        until(lambda: len({body["after"] for _, body, _ in list(wire.heard)} - {None}) == BACKLOG)
    assert [int(run.run_id) for run in daemon.runs("waiting")] == list(range(BACKLOG))
    daemon.wait_ready()
    return {"measurements": BACKLOG, "handled before the kill": handled}


def _client(daemon):
    """Each client is new, so that its first recipe is a retained one."""
    expected = Rehearsal(TOOLS["simple"])
    for run in range(3):
        with daemon.client("simple") as client:
            recipe = client.recipe()
            assert (recipe.inputs, recipe.offline) == (expected.action["inputs"], False)
            message = metrology(run, u := recipe.inputs["u"], 2 * u)
            client.report(**message)
            expected.send("metrology", message)
    context = {"product": "A/1 b"}
    with daemon.client("mixed") as client:
        client.report(1, {"y": 20}, inputs={"u": 10}, context=context)
    with daemon.client("mixed") as client:
        assert client.recipe(context=context).inputs["u"] > 10
    asyncio.run(_full_loop(daemon.broker))
    with daemon.client("simple") as client:
        client.recipe()
        daemon.kill()
        until(lambda: client.offline, "the will")
        with daemon.client("simple") as later:
            assert later.recipe().offline
        client.report("meanwhile", {"y": 50}, inputs={"u": 25}, wait=False)
        daemon.start()
        assert client.recipe().period == 5
        until(lambda: not client.offline, "the status")
        rest = {name: spec for name, spec in daemon.config["tools"].items() if name != "simple"}
        daemon.reload(daemon.config | {"tools": rest})
        until(lambda: client.retired == "removed", "the retired action")
    with daemon.client("simple") as later, pytest.raises(Retired, match="removed"):
        later.recipe()
    return {"told of": ["a daemon that died", "a retired action"]}


def _empty_store(daemon):
    """The volume did not mount. No tool's action may be replaced, with contexts or without."""
    topics = ["fab/waiting/action", "fab/mixed/action/A%2F1%20b"]
    daemon.stop()
    daemon.state.rename(daemon.folder / "unmounted")
    with Wire(daemon.broker, [(topic, 1) for topic in topics]) as wire:
        before = [wire.take(topic) for topic in topics]
        daemon.start(wait=False)

        def named():
            status, text = daemon.get("/readyz")
            return status == 503 and "waiting" in text

        until(named, "/readyz to name the tool")
        context = {"product": "A/1 b"}
        wire.send("fab/waiting/metrology", metrology("blank", 10, 20))
        wire.send("fab/mixed/metrology", metrology("blank", 10, 20, context=context))
        time.sleep(2 * QUIET)  # for what must not come
        assert [wire.on(topic)[-1] for topic in topics] == before
    return {"actions kept": len(before)}


async def _full_loop(broker):
    async with AsyncClient("full", broker.host, broker.port, timeout=PATIENCE) as client:
        recipes = [await client.recipe(run) for run in range(3)]
        for run in (2, 0, 1):
            await client.report(run, {"y": 2 * recipes[run].inputs["u"]})
        await client.command("hold")
        assert (await client.recipe()).status == "holding"
