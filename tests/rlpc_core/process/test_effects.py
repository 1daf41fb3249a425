"""A new effect is one class, and every controller that learns can use it."""

import json

import numpy as np
import pytest

from rlpc_core import Place
from rlpc_core.process import model
from rlpc_core.process.effect import Effect
from tests.support.loops import NO_FEEDFORWARD, disturbance, play, single


class FirstOfLot(Effect):
    """The first wafer of each five runs in a cold chamber."""

    def regressors(self, place):
        return {"first of lot": float(place.run % 5 == 0)}

    def prior_sd(self, name, first):
        return 10.0

    def report(self, coefficients, findings):
        findings.notes.append(f"A lot's first wafer is {coefficients['first of lot']:.0f} thicker.")


@pytest.mark.parametrize("kind", ["adaptive", "model", "pgs"])
def test_a_new_effect_is_learned_saved_and_explained(kind, monkeypatch):
    series = disturbance("white", 300) + 4 * (np.arange(300) % 5 == 0)
    assert play(single(kind), series).mse(150) > 2.5
    monkeypatch.setattr(model, "described_effects", lambda *_: [FirstOfLot()])
    controller, restored = single(kind), single(kind)
    assert play(controller, series).mse(150) < 1.3
    restored.restore(json.loads(json.dumps(controller.save())))
    notes = restored.describe(np.zeros(1), Place(300, 0, 301, "", NO_FEEDFORWARD)).notes
    assert "A lot's first wafer is 4 thicker." in notes
