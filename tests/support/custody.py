"""Tools whose actions show more or less of themselves, and what a broker retains of them."""

import json
import shutil

from tests.support.tools import metrology, tool
from tests.support.wire import Wire, edge_ctrl

STEP = {"max_step": 3}
LAYOUT = {"set": {"tenths": {"path": "inputs.u", "scale": 10}}, "for": "after"}
KINDS = {
    "plain": tool(u=STEP),
    "mix": tool(u=STEP, context=["product"]),
    "quiet": tool(u=STEP, actions=False),
    "mapped": tool(u=STEP, map={"action": {"topic": "vendor/{tool}/set", "payload": LAYOUT}}),
}
PLAIN = {"plain": KINDS["plain"]}


def measure(wire, name, run, u, y=0, product="A"):
    """Send a run of one of the kinds, and give its answer."""
    wire.send(f"fab/{name}/metrology", metrology(run, u, y, context={"product": product}))
    return answer(wire, name, run, product)


def answer(wire, name, after, product="A"):
    if name == "quiet":
        return wire.take("fab/quiet/reply", id=str(after))
    if name == "mapped":
        return wire.take("vendor/mapped/set", **{"for": str(after)})
    return wire.take(f"fab/{name}/action" + f"/{product}" * (name == "mix"), after=str(after))


def retained(broker):
    """All that the broker retains, by topic."""
    with Wire(broker) as late:
        late.send("the/end", {})
        late.take("the/end")
        return {topic: body for topic, body, kept in late.heard if kept}


def actions(broker):
    return {topic: body for topic, body in retained(broker).items() if "_controller" not in topic}


def recipes_since(wire, count):
    """The topics of the actions and recipes that were heard after the first `count` messages."""
    wire.send("the/end", {"count": count})
    wire.take("the/end", count=count)
    topics = {topic for topic, *_ in wire.heard[count:]}
    return {t for t in topics if "/action" in t or t.endswith(("/recipe", "/set"))}


def not_taken(daemon):
    """Each such tool's reason, as `status` gives it."""
    done = edge_ctrl("status", "--config", daemon.config_file, "--json")
    return {
        n: t["not_taken"] for n, t in json.loads(done.stdout)["tools"].items() if t["not_taken"]
    }


def start_afresh(daemon):
    daemon.stop()
    daemon.command.append("--start-afresh")
    daemon.start()
    daemon.command.pop()


def unmount(daemon, place):
    daemon.stop()
    shutil.move(daemon.state, place)
