"""Every example, and every Python block of docs/library.md, is run as a user would run it.

So are the programs in released/, which must run for ever. Never change or remove a file there.
"""

import os
import random
import re
import runpy
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from statistics import median

import pytest
import yaml

from sim_broker.daemon import Daemon
from sim_broker.processes import make_process

ROOT = Path(__file__).parents[2]
OWN = Path("examples", "own_controller")


@pytest.fixture(scope="module", params=["today", "2b47b5c"])
def root(request, tmp_path_factory):
    """A folder with examples/ and docs/, as they are or as they were released."""
    if request.param == "today":
        return ROOT
    folder = tmp_path_factory.mktemp("released")
    shutil.unpack_archive(Path(__file__).parent / "released" / f"{request.param}.zip", folder)
    return folder


def run(root, name):
    return runpy.run_path(str(root / "examples" / name))


def run_page(root, name):
    names, page = {}, (root / "docs" / name).read_text(encoding="utf-8")
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, names)
    return names


def test_the_closed_loop_ends_on_target(root, capsys):
    example = run(root, "closed_loop.py")
    recipe, tool = example["recipe"], example["tool"]
    rate, spread = tool.response(tool.signals.input_array(recipe.inputs)) + 31 * tool.drift
    assert (rate, spread) == (pytest.approx(1700, abs=50), pytest.approx(150, abs=5))
    assert "removal_rate: " in capsys.readouterr().out


def test_the_theory_agrees_with_its_simulation(root, capsys):
    run(root, "theory.py")
    pairs = re.findall(r"([\d.]+), simulated ([\d.]+)", capsys.readouterr().out)
    assert len(pairs) == 3
    assert [float(a) for a, _ in pairs] == pytest.approx([float(b) for _, b in pairs], rel=0.07)


def test_the_own_model_is_learned(root):
    example = run(root, "own_model.py")
    truth = {"limit": 120, "tau": 45, "warmth": 0.05, "drift": -0.3}
    assert example["controller"].parameters() == pytest.approx(truth, rel=0.3)
    assert all(p.settled and abs(p.outputs["depth"] - 90) < 0.5 for p in example["path"])


@pytest.fixture
def installed(root, tmp_path):
    """The environment of a process that has the example package, laid out as pip would."""
    project = tomllib.loads((root / OWN / "pyproject.toml").read_text())["project"]
    record = tmp_path / "site" / f"median_controller-{project['version']}.dist-info"
    record.mkdir(parents=True)
    shutil.copy(root / OWN / "median_controller.py", record.parent)
    (record / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
    with (record / "entry_points.txt").open("w") as file:
        for group, points in project["entry-points"].items():
            print(f"[{group}]", *(f"{k} = {v}" for k, v in points.items()), sep="\n", file=file)
    return {"PYTHONPATH": str(record.parent)}


def test_the_own_controller_has_its_settings_checked(root, installed, tmp_path):
    config = tmp_path / "config.yaml"
    config.write_text((root / OWN / "config.yaml").read_text().replace("window: 3", "window: 0"))
    command = [sys.executable, "-m", "edge_ctrl", "check", "--config", config]
    done = subprocess.run(command, env=os.environ | installed, capture_output=True, text=True)
    assert done.returncode == 2
    assert "must be 1 or more" in done.stdout + done.stderr


def test_the_daemon_runs_the_own_controller_across_a_crash(root, installed, broker):
    etcher, offsets = make_process("drie"), []
    config = yaml.safe_load((root / OWN / "config.yaml").read_text())
    with Daemon(config, broker, env=installed) as daemon, daemon.client("etch-1") as tool:
        for run_id in range(8):
            if run_id == 5:
                daemon.kill()
                daemon.start()
            inputs = tool.recipe().inputs
            expected = (90 - median(offsets[-3:])) / -1.8 if offsets else 1
            assert inputs == {"etch_time": pytest.approx(expected)}
            outputs = etcher.run(inputs)
            offsets.append(outputs["depth"] + 1.8 * inputs["etch_time"])
            tool.report(run_id, outputs, inputs=inputs)


def test_the_own_controller_is_held_when_its_gauge_sticks(root):
    own = run(root, "own_controller/median_controller.py")["MedianController"]
    controller, etcher = own(make_process("drie").signals, slope=-1.8), random.Random(0)
    for run_id in range(50):
        inputs = controller.recommend().inputs
        depth = 91.8 - 1.8 * inputs["etch_time"] + etcher.gauss(0, 0.3)
        controller.observe(inputs, {"depth": depth if run_id < 40 else 85})
    held = controller.recommend()
    assert (held.status, held.inputs) == ("holding", {"etch_time": pytest.approx(1, abs=0.5)})


def test_the_manual_s_code_runs(root):
    names = run_page(root, "library.md")
    assert names["again"].recommend() == names["controller"].recommend()
    assert run_page(root, "model.md")["controller"].recommend().inputs == {"time": 30}
