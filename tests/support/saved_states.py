"""`python -m tests.support.saved_states RELEASE`: keep what each controller's `save()` gives.

Run it once for each new version of the saved state, on the release that writes that version. The
tests then require every later release to carry on from those states.
"""

import gzip
import json
import sys
from itertools import product
from pathlib import Path

import numpy as np

from rlpc_core import Input, Output, create

RELEASED = Path(__file__).parents[1] / "rlpc_core" / "released"
INPUTS = (Input("time", 0, 100, initial=40), Input("power", -50, 50, initial=0))
OUTPUTS = (Output("depth", 120), Output("width", 30))
GAIN = np.array([[2.0, 0.5], [-0.4, 1.5]])
SLOPES = {"depth": {"time": 1.8, "power": 0.5}, "width": {"time": -0.4, "power": 1.7}}
NOISE, PATH = 0.3, 40
OFFSETS = {"a": 0.0, "b": 6.0, "c": -5.0}
CONTROLLERS = {
    "model": ("model", {}),
    "quadratic": ("model", {"model": "quadratic"}),
    "pgs": ("pgs", {}),
    "unguessed": ("adaptive", {}),
    **{kind: (kind, {"gain": SLOPES}) for kind in ("adaptive", "ewma", "dewma", "vewma", "ghr")},
}
CASES = [
    f"{name}-{tool}-{runs}"
    for name, tool, runs in product(CONTROLLERS, ("plain", "mixed"), (0, 3, 25, 230))
]


class Case:
    """A drifting tool with maintenance and, if it is mixed, with products and feedforward."""

    def __init__(self, case):
        name, tool, runs = case.split("-")
        kind, settings = CONTROLLERS[name]
        self.mixed, self.runs = tool == "mixed", int(runs)
        known = {"context": ["product"], "feedforward": ["incoming"]} if self.mixed else {}
        self.controller = create(kind, INPUTS, OUTPUTS, **known, **settings)

    def known(self, run):
        if not self.mixed:
            return {}
        return {
            "context": {"product": "abcab"[run % 5]},
            "feedforward": {"incoming": 50 + 3 * np.sin(run * run)},
        }

    def mean(self, run, inputs):
        """The outputs of a run, before its noise."""
        outputs = GAIN @ list(inputs.values()) + [30, 40] + 0.05 * (run % PATH)
        if known := self.known(run):
            outputs += OFFSETS[known["context"]["product"]]
            outputs[0] += 0.8 * (known["feedforward"]["incoming"] - 50)
        return outputs

    def play(self, runs):
        """Each run's miss before its noise, in standard deviations of that noise."""
        misses = []
        for run in runs:
            inputs = self.controller.recommend(**self.known(run)).inputs
            mean = self.mean(run, inputs)
            depth, width = mean + NOISE * np.random.default_rng(run).standard_normal(2)
            self.controller.observe(inputs, {"depth": depth, "width": width}, **self.known(run))
            if run % PATH == PATH - 1:
                self.controller.new_path()
            misses.append(((mean - [120, 30]) / NOISE).tolist())
        return misses


def main(release):
    file, kept = RELEASED / f"states-{release}.json.gz", {}
    assert not file.exists(), "this release is kept already"
    for name in CASES:
        case = Case(name)
        case.play(range(case.runs))
        state = case.controller.save()
        kept[name] = {"state": state, "misses": case.play(range(case.runs, case.runs + 60))}
    file.write_bytes(gzip.compress(json.dumps(kept).encode(), mtime=0))


if __name__ == "__main__":
    main(sys.argv[1])
