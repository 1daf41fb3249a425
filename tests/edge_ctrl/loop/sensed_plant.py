"""A tool whose level wanders where its sensors can see it, run by the daemon's loop."""

import numpy as np

from edge_ctrl.loop import Rehearsal
from tests.support.tools import only

TARGET, GAIN, STEP = 100.0, 2.0, 0.8
LOADINGS = np.array([1.0, -0.7, 0.5, 0.0])


def spec(*, sensors="auto", output=None, **more):
    return {
        "inputs": {"u": {"min": -200, "max": 200, "initial": 0}},
        "outputs": {"y": {"target": TARGET, **(output or {})}},
        "controller": {"kind": "adaptive", "gain": {"y": {"u": GAIN}}},
        **({"sensors": sensors} if sensors else {}),
        **more,
    }


class SensedPlant:
    """The noise's σ is 1. Every so many runs one is measured, `late` runs later."""

    def __init__(self, loop, *, every=5, late=0, seed=0):
        self.traced = not isinstance(loop, dict) or "sensors" in loop
        self.loop = Rehearsal(loop) if isinstance(loop, dict) else loop
        self.every, self.late, self.draw = every, late, np.random.default_rng(seed)
        self.level, self.loadings, self.bias = 0.0, LOADINGS, np.zeros(len(LOADINGS))
        self.answers, self.misses, self.inputs, self.due = [], [], [], {}

    def send(self, channel, message):
        self.answers += (answers := self.loop.send(channel, message))
        return answers

    def make(self, **more):
        """Run a wafer. Gives its trace and its metrology, which are yet to be sent."""
        run = len(self.misses)
        self.inputs.append(u := only(self.send("run", {"run_id": run, **more}), "recipe")["inputs"])
        self.level += STEP * self.draw.normal()
        self.misses.append(GAIN * u["u"] + self.level + self.draw.normal())
        read = self.loadings * self.level + self.bias + 0.2 * self.draw.normal(size=len(self.bias))
        return (
            {"run_id": run, "sensors": {f"s{i}": x for i, x in enumerate(read.tolist())}},
            {"run_id": run, "outputs": {"y": TARGET + self.misses[-1]}},
        )

    def run(self, runs):
        """Gives their misses."""
        for _ in range(runs):
            trace, metrology = self.make()
            if self.traced:
                self.send("trace", trace)
            if self.every and trace["run_id"] % self.every == 0:
                self.due[trace["run_id"] + self.late] = metrology
            if trace["run_id"] in self.due:
                self.send("metrology", self.due.pop(trace["run_id"]))
        return np.array(self.misses[-runs:])

    def bodies(self, channel):
        return [answer.body for answer in self.answers if answer.channel == channel]

    def alarms(self):
        return [alarm["type"] for alarm in self.bodies("alarm")]
