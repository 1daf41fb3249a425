"""A tool with y = 2u + an offset for each product + noise, run by the daemon's loop."""

import json
import random
from collections import deque

import yaml

from edge_ctrl.config import load_config
from edge_ctrl.daemon import jobs
from edge_ctrl.loop import Rehearsal
from edge_ctrl.messages.delivery import Delivery
from edge_ctrl.store.location import Location
from tests.support.tools import only

NOISE = 0.5
OFFSETS = {"": 30, "A": 30, "B": 24, "C": 30}


class Stored:
    """Like a `Rehearsal`, on a real store. With `restless`, it restarts before each message."""

    def __init__(self, spec, folder, *, restless=False):
        folder.mkdir(exist_ok=True)
        self.file, self.location, self.restless = folder / "config.yaml", Location(folder), restless
        self.store = self.location.writer()
        self.configure(spec)

    def configure(self, spec):
        self.file.write_text(yaml.safe_dump({"tools": {"tool": spec}}))
        self.config, self.tool = load_config(self.file), None
        return self._commit(*jobs.prepare(self.store, self.config, ["tool"], 0.0))

    def send(self, channel, message):
        if self.restless or not self.tool:
            self.tool = jobs.load(self.store, "tool", self.config.tools["tool"])
        delivery = Delivery("tool", channel, json.dumps(message).encode(), 0.0)
        return self._commit(jobs.handle(self.store, self.tool, delivery))

    def _commit(self, change):
        self.store.write(change)
        self.store.commit()
        for answer in change.effects.answers:
            if answer.retained:
                self.action = answer.body
        return change.effects.answers

    @property
    def state(self):
        return self.store.state("tool")


class Plant:
    """It plays the full loop, or with `simple`, the simple one. Break it through its attributes."""

    def __init__(self, loop, products=("",), delay=0, *, simple=False):
        self.loop = Rehearsal(loop) if isinstance(loop, dict) else loop
        self.products, self.delay, self.simple = products, delay, simple
        self.shift, self.gauge = 0.0, lambda y: {"y": y}
        self.process, self.actuator = lambda u: 2 * u, lambda u: u
        self.answers, self.inputs, self.wafers, self.messages = [], [], [], []
        self.waiting, self.draw = deque(), random.Random(0)

    def send(self, channel, message):
        self.answers += (answers := self.loop.send(channel, message))
        return answers

    def command(self, kind, **more):
        return self.send("command", {"id": f"c{len(self.answers)}", "type": kind, **more})

    def run(self, runs=1, product=None):
        """Gives the last run's recipe."""
        for _ in range(runs):
            number = len(self.wafers)
            made = product or self.products[number % len(self.products)]
            message = {"run_id": number, "context": {"product": made}}
            recipe = self.loop.action if self.simple else only(self.send("run", message), "recipe")
            self.inputs.append(u := self.actuator(recipe["inputs"]["u"]))
            self.wafers.append(self.process(u) + OFFSETS[made] + self.shift + self.noise())
            inputs = recipe["inputs"] | {"u": u}
            message |= {"inputs": inputs, "outputs": self.gauge(self.wafers[-1])}
            self.messages.append(message)
            self.waiting.append(message)
            while len(self.waiting) > self.delay:
                self.send("metrology", self.waiting.popleft())
        return recipe

    def noise(self):
        return self.draw.gauss(0, NOISE)

    def run_until(self, *kinds):
        """Run until a new alarm of one of these types. Gives the answers of that last run."""
        known = len(self.alarms(*kinds))
        for _ in range(40):
            before = len(self.answers)
            self.run()
            if len(self.alarms(*kinds)) > known:
                return self.answers[before:]
        raise AssertionError(f"no {kinds}, only {self.alarms()}")

    def alarms(self, *kinds):
        raised = [answer.body["type"] for answer in self.answers if answer.channel == "alarm"]
        return [kind for kind in raised if kind in (kinds or raised)]

    def stick(self, at=47.0):
        self.gauge = lambda y: {"y": at}

    def mend(self):
        self.gauge = lambda y: {"y": y}

    def mse(self, runs, target=50):
        """Over so many further runs, as a multiple of the noise's variance."""
        self.run(runs)
        return sum((y - target) ** 2 for y in self.wafers[-runs:]) / runs / NOISE**2
