"""A notebook's loop around any described tool."""

import json
from dataclasses import dataclass, field

import numpy as np
import pytest


@dataclass
class Notebook:
    """`wafer(run, inputs, known)` gives the true output y, to which noise of σ = 1 is added."""

    controller: object
    wafer: object
    seed: int = 0
    errors: list = field(default_factory=list)
    recipes: list = field(default_factory=list)
    alarms: list = field(default_factory=list)

    def __post_init__(self):
        self.random = np.random.default_rng(self.seed)

    def run(self, *, misread=None, gauge=None, measured=True, **known):
        """One run. `misread(y)` gives what a faulty gauge reads."""
        controller, run = self.controller, len(self.errors)
        recipe = controller.recommend(**known)
        true = self.wafer(run, np.array([*recipe.inputs.values()]), known)
        true = true + self.random.standard_normal(np.shape(true))
        reading = {"y": misread(true) if misread else true} if measured else {}
        review = controller.observe(recipe.inputs, reading, gauge=gauge, **known)
        own = controller.signals.at(controller.signals.context_key(known.get("context")))
        self.errors.append(true - own.targets)
        self.recipes.append(recipe)
        self.alarms += [(run, alarm) for alarm in review.alarms]
        return review

    def restart(self):
        self.controller.restore(json.loads(json.dumps(self.controller.save(), allow_nan=False)))

    def details(self, *types):
        return [alarm.detail for _, alarm in self.alarms if alarm.type in types]

    @property
    def held(self):
        return [run for run, recipe in enumerate(self.recipes) if recipe.status == "holding"]

    def mse(self, runs):
        return float(np.mean(np.square(self.errors[runs])))

    def worst(self, runs):
        return float(np.abs(self.errors[runs]).max())


@pytest.fixture
def notebook():
    return Notebook
