"""Seeded tools in closed loop, and what an undisturbed controller answers them."""

import json
import random
from functools import cache
from typing import NamedTuple

from edge_ctrl.loop import Rehearsal

GAIN = {"y": {"u": 2, "v": 1}}
CONTROLLERS = [
    {"kind": "model"},
    {"kind": "adaptive", "gain": GAIN},
    {"kind": "model", "model": "quadratic"},  # on a thread
    {"kind": "moody", "gain": GAIN},  # a plug-in, on a thread
    {"kind": "dewma", "gain": GAIN},
]


def spec(controller, *, contexts=False):
    return {
        "inputs": {
            "u": {"min": 0, "max": 100, "initial": 10, "max_step": 5, "resolution": 0.25},
            "v": {"min": -20, "max": 20, "initial": 0, "max_step": 2},
        },
        "outputs": {"y": {"target": 50}},
        "controller": controller,
        **({"context": ["product"], "feedforward": ["incoming"]} if contexts else {}),
    }


def specs(count, controllers=CONTROLLERS):
    """Each controller in turn, and every other tool in the full loop with contexts."""
    return {
        f"tool-{i}": spec(controllers[i % len(controllers)], contexts=i % 2) for i in range(count)
    }


def script(name, tool, runs):
    """Yields (channel, message), and is sent each answer. It first yields None, for an action."""
    draw, full, late = random.Random(name), "context" in tool, []
    answer = None if full else (yield None)
    for run in range(runs):
        if run % 30 == 29:
            answer = yield "event", {"id": f"pad-{run}", "type": "maintenance"}
        if run % 100 == 17:
            order = {"id": f"aim-{run}", "type": "set_target", "targets": {"y": 50 + run % 7}}
            answer = yield "command", order
        message, offset = {"run_id": f"run-{run}"}, 0.1 * (run % 30) + draw.gauss(0, 0.5)
        if full:
            product, incoming = draw.choice("AB"), draw.gauss(0, 1)
            known = {"context": {"product": product}, "feedforward": {"incoming": incoming}}
            answer = yield "run", message | known
            offset += incoming + (product == "B")
        inputs = answer["inputs"]
        message["outputs"] = {"y": 2 * inputs["u"] + inputs["v"] + 0.02 * inputs["v"] ** 2 + offset}
        late.append(message if full else message | {"inputs": inputs})
        while len(late) > (2 if full and run < runs - 1 else 0):
            answer = yield "metrology", late.pop(draw.randrange(len(late)))


class Undisturbed(NamedTuple):
    answers: dict
    """Actions by seq, and recipes by run_id."""
    retained: dict
    """The last action on each topic."""
    outputs: dict
    """By run_id, in run order."""
    messages: list


def key_of(answer):
    return answer.get("seq") or answer["run_id"]


def undisturbed(name, tool, runs):
    """The same script through the pure loop, with no broker and no store. Do not change it."""
    return _undisturbed(name, json.dumps(tool), runs)


@cache
def _undisturbed(name, text, runs):
    tool = json.loads(text)
    kind = tool["controller"]["kind"].replace("moody", "ewma")
    loop = Rehearsal(tool | {"controller": tool["controller"] | {"kind": kind}}, tool=name)
    result = Undisturbed({}, {}, dict.fromkeys(f"run-{run}" for run in range(runs)), [])

    def note(body, context=""):
        result.answers[key_of(body)] = body = json.loads(json.dumps(body))
        if "seq" in body:
            result.retained[f"fab/{name}/action/{context}".rstrip("/")] = body
        return body

    steps = script(name, tool, runs)
    step, last = next(steps), loop.action and note(loop.action)
    while True:
        if step:
            result.messages.append(step)
            if step[0] == "metrology":
                result.outputs[step[1]["run_id"]] = step[1]["outputs"]
            for answer in loop.send(*step):
                assert answer.channel != "rejected", answer
                if answer.channel in ("action", "recipe"):
                    last = note(answer.body, answer.context)
        try:
            step = steps.send(last)
        except StopIteration:
            return result
