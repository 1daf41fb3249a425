"""Any sequence of messages: a tool that is stored, restarted and crashed, against one in memory."""

import json
import tempfile
from pathlib import Path

import orjson
import yaml
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from edge_ctrl.config import load_config
from edge_ctrl.daemon import jobs
from edge_ctrl.loop import Rehearsal
from edge_ctrl.messages.delivery import Delivery
from edge_ctrl.store.codec import encode
from edge_ctrl.store.location import Location
from tests.support.faults.referee import Referee
from tests.support.faults.scripts import GAIN, spec

CONTROLLERS = [
    {"kind": "model"},
    {"kind": "model", "model": "quadratic"},
    *({"kind": kind, "gain": GAIN} for kind in ("adaptive", "ewma", "dewma", "vewma", "ghr")),
]
DESCRIBED = {
    "context": ["chamber", "product"],
    "constraints": [{"sum": {"u": 0.1, "v": -1}, "min": -3, "max": 9}],
    "by_context": {
        "*/B": {
            "inputs": {"u": {"initial": 70, "min": 60, "max": 80, "max_step": 2, "resolution": 1}},
            "outputs": {"y": {"target": 140, "valid": [0, 400]}},
        },
        "Y/*": {"inputs": {"v": {"min": -1, "max": 3, "max_step": 0.5}}},
    },
}
"""Every kind of controller honours these keys. Those that learn a model also get the next."""
MODELLED = {"hardware": ["chamber"], "reference_gauge": "g1"}
ids = st.integers(0, 40)
chambers = st.sampled_from("XY")
products = st.fixed_dictionaries({"product": st.sampled_from("ABC"), "chamber": chambers})
parts = st.none() | st.fixed_dictionaries({"chamber": chambers})
readings = st.one_of(st.floats(0, 120), st.floats(-1e15, 1e15), st.none())
inputs = st.fixed_dictionaries({"u": st.floats(-50, 150), "v": st.floats(-30, 30)})
extras = st.fixed_dictionaries(
    {"context": products},
    optional={
        "inputs": inputs,
        "gauge": st.sampled_from(["g1", "g2"]),
        "period": st.integers(1, 50),
        "feedforward": st.fixed_dictionaries({"incoming": st.floats(-1e6, 1e6)}),
    },
)


class AnySequence(RuleBasedStateMachine):
    @initialize(controller=st.sampled_from(CONTROLLERS), contexts=st.booleans())
    def set_up(self, controller, contexts):
        self.begin(spec(controller, contexts=contexts))

    def begin(self, given):
        self.sites = given["outputs"]["y"].get("sites")
        self.folder = tempfile.TemporaryDirectory()
        file = Path(self.folder.name) / "config.yaml"
        file.write_text(yaml.safe_dump({"tools": {"tool": given}}))
        self.config = load_config(file)
        self.model, self.referee = Rehearsal(self.config.tools["tool"]), Referee(given)
        self.location = Location(file.parent)
        self.store = self.location.writer()
        [change] = jobs.prepare(self.store, self.config, ["tool"], 0.0)
        self.store.write(change)
        self.store.commit()
        self.referee.follow("config", None, change.effects.answers)
        self.accepted, self.announced, self.count = [], [], 0
        self.restart()

    def teardown(self):
        if hasattr(self, "store"):
            self.store.close()
            self.folder.cleanup()

    def write(self, channel, message):
        if self.sites and "outputs" in message and not isinstance(message["outputs"]["y"], list):
            y = message["outputs"]["y"]
            message["outputs"]["y"] = [y, None, y and 1.01 * y]
        delivery = Delivery("tool", channel, json.dumps(message).encode(), 0.0)
        self.store.write(change := jobs.handle(self.store, self.tool, delivery))
        return change.effects

    def send(self, channel, message):
        before = self.snapshot()
        effects = self.write(channel, message)
        self.store.commit()
        expected = self.model.send(channel, message)
        assert plain(effects.answers) == plain(expected)
        if effects.changed and effects.outcome == "rejected":
            self.referee.follow_rejected(message, effects.answers)
        elif effects.outcome == "accepted":
            self.follow(channel, message, effects.answers)
            self.accepted.append((channel, message))
        else:
            assert self.snapshot() == before
            assert not any(answer.channel == "action" for answer in effects.answers)
        return effects

    def follow(self, channel, message, answers):
        """A measurement that begins a hold brings the other contexts an action too."""
        actions = [answer for answer in answers if answer.channel == "action"]
        others = actions[1:] if channel == "metrology" else []
        assert len({answer.context for answer in actions}) == len(actions)
        held = [answer.body["status"] == "holding" for answer in actions]
        assert not others or (any if self.tool.spec.hardware else all)(held)
        self.referee.follow(channel, message, [a for a in answers if a not in others])
        self.referee.follow("hold", None, others)

    def snapshot(self):
        tool = self.tool
        return encode([tool.state, tool.contexts, tool.learner.controller.save()])

    @rule()
    def restart(self):
        self.store.close()
        self.store = self.location.writer()
        self.tool = jobs.load(self.store, "tool", self.config.tools["tool"])

    @rule(run_id=ids, more=extras, y=readings)
    def crash_before_the_commit(self, run_id, more, y):
        self.write("metrology", {"run_id": run_id, "outputs": {"y": y}, **more})
        self.restart()

    @rule(run_id=ids, more=extras)
    def announce(self, run_id, more):
        self.send("run", {"run_id": run_id, **more})

    @rule(run_id=ids, more=extras, y=readings)
    def measure(self, run_id, more, y):
        self.send("metrology", {"run_id": run_id, "outputs": {"y": y}, **more})

    @rule(runs=st.integers(1, 12), context=products, random=st.randoms(use_true_random=True))
    def run_well_and_measure_late(self, runs, context, random):
        for _ in range(runs):
            self.count += 1
            effects = self.send("run", {"run_id": f"w{self.count}", "context": context})
            self.announced.append(effects.answers[-1].body)
        random.shuffle(self.announced)
        while len(self.announced) > 3:
            recipe = self.announced.pop()
            y = 2 * recipe["inputs"]["u"] + recipe["inputs"]["v"] + random.gauss(0, 1)
            self.send("metrology", {"run_id": recipe["run_id"], "outputs": {"y": y}})

    @rule(order=ids, part=parts)
    def maintain(self, order, part):
        self.send("event", {"id": order, "type": "maintenance", "context": part})

    @rule(
        order=st.integers(0, 1000),
        kind=st.sampled_from(["hold", "resume", "reset", "set_target", "withdraw"]),
        aim=st.floats(-1e4, 1e4),
        run_id=ids | st.integers(1, 20).map("w{}".format),
        part=parts,
    )
    def command(self, order, kind, aim, run_id, part):
        more = {"context": part} if kind in ("hold", "resume") else {"targets": {"y": aim}}
        self.send("command", {"id": order, "type": kind, "run_id": run_id, **more})

    @precondition(lambda self: self.accepted)
    @rule(which=st.integers(0))
    def repeat(self, which):
        assert self.send(*self.accepted[which % len(self.accepted)]).outcome != "accepted"


class AnyDescribedSequence(AnySequence):
    """With constraints, chambers, gauges and sites, and limits that differ by context."""

    @initialize(
        controller=st.sampled_from([CONTROLLERS[i] for i in (2, 0, 3)]), sites=st.booleans()
    )
    def set_up(self, controller, sites):
        given = spec(controller, contexts=True) | DESCRIBED
        if controller["kind"] in ("adaptive", "model"):
            given |= MODELLED
            given["outputs"]["y"] |= {"sites": 3} if sites else {}
        self.begin(given)

    @rule(context=products)
    def stick_the_gauge(self, context):
        """This leads to a verdict, and so to proven recipes."""
        for y in (50.3, 49.1, 50.9, 49.6, 50.2, *[47.123] * 5):
            self.count += 1
            self.send("run", {"run_id": f"w{self.count}", "context": context})
            self.send("metrology", {"run_id": f"w{self.count}", "outputs": {"y": y}})


def plain(answers):
    return orjson.dumps([tuple(answer) for answer in answers])


TestAnySequence = AnySequence.TestCase
TestAnySequence.settings = settings(max_examples=20, stateful_step_count=30)
TestAnyDescribedSequence = AnyDescribedSequence.TestCase
TestAnyDescribedSequence.settings = settings(
    max_examples=6, stateful_step_count=10, phases=[Phase.generate]
)
