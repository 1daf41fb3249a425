"""`python -m tests.support.freeze_sensors`: as `freeze`, for a tool with sensors and sampling."""

import json
import shutil
import tempfile
from pathlib import Path

from edge_ctrl.store.schema import MIGRATIONS
from tests.edge_ctrl.loop.plant import Stored
from tests.edge_ctrl.loop.sensed_plant import SensedPlant, spec
from tests.support.freeze import RELEASED
from tests.support.tools import only

SPEC, RUNS = spec(sampling={"rate": 0.5}), 140


def main():
    kept = RELEASED / f"format-{len(MIGRATIONS)}-sensors"
    assert not kept.with_suffix(".zip").exists(), "this format is kept already"
    with tempfile.TemporaryDirectory() as name:
        plant = SensedPlant(loop := Stored(SPEC, Path(name)), every=2, late=1)
        plant.run(RUNS)
        last, _ = plant.make()
        answered = only(plant.send("trace", last), "prediction")
        trace, _ = plant.make()
        loop.store.close()
        shutil.copytree(name, bundle := Path(name) / "bundle")
        loop = Stored(SPEC, Path(name))
        expected = [last, answered, trace, only(loop.send("trace", trace), "prediction")]
        loop.store.close()
        (bundle / "expected.json").write_text(json.dumps(expected))
        shutil.make_archive(str(kept), "zip", bundle)


if __name__ == "__main__":
    main()
