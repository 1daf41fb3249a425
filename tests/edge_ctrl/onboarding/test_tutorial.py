"""docs/tutorial.md, run command by command, on free ports in place of the usual ones."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest

from edge_ctrl.config import load_config
from edge_ctrl.histories import read_runs
from sim_broker.broker import find_mosquitto
from sim_broker.child import Child, free_port
from tests.support.needs import in_soak, need
from tests.support.wire import PATIENCE, until

ROOT = Path(__file__).parents[3]
EXAMPLE = ROOT / "examples" / "tutorial"


def steps():
    """Each command, with the lines that the page shows under it."""
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    for block in re.findall(r"```console\n(.*?)```", page, re.DOTALL):
        for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
            command, *shown = step.splitlines()
            yield command, [line.removesuffix("...") for line in shown]


def fetch(url):
    try:
        with build_opener(ProxyHandler({})).open(url, timeout=PATIENCE) as answer:
            return answer.read().decode()
    except OSError:
        return ""


def test_the_export_is_what_its_script_makes():
    made = runpy.run_path(str(EXAMPLE / "make_export.py"))["export"]()
    assert made == (EXAMPLE / "dep-1.csv").read_text(encoding="utf-8")


@pytest.mark.timeout(400)
@pytest.mark.parametrize("rivals", [" --controller adaptive,ewma", in_soak("")])
def test_the_tutorial_ends_with_the_tool_under_control(tmp_path, monkeypatch, rivals):
    programs = [Path(sys.executable).parent, Path(need(find_mosquitto(), "Mosquitto")).parent]
    monkeypatch.setenv("PATH", os.pathsep.join([*map(str, programs), os.environ["PATH"]]))
    monkeypatch.chdir(tmp_path)
    shutil.copy(EXAMPLE / "dep-1.csv", tmp_path)
    mqtt, http, config = free_port(), free_port(), tmp_path / "config.yaml"
    web, job = f"http://127.0.0.1:{http}", None

    with ExitStack() as jobs:
        for typed, shown in steps():
            command = typed.replace("1883", str(mqtt)).replace("$!", str(job and job.pid))
            command = command.replace(" --html", f"{rivals} --html")
            if command.endswith("&"):
                job = Child(typed, shlex.split(command[:-1]), tmp_path / "jobs.log")
                jobs.callback(job.end)
                if command.startswith("edge-ctrl"):
                    job.wait_until(lambda: bool(fetch(f"{web}/readyz")), PATIENCE)
                    assert "<html" in fetch(web)
                continue
            done = subprocess.run(["bash", "-c", command], capture_output=True, encoding="utf-8")
            assert done.returncode == 0, f"{typed}\n{done.stderr}"
            assert [line for line in shown if line not in done.stdout] == [], done.stdout
            if " init " in command:
                text = config.read_text().replace("port: 1883", f"port: {mqtt}")
                config.write_text(text.replace("port: 8080", f"port: {http}"))
            if "-HUP" in command:
                until(lambda: 'mode="active"' in fetch(f"{web}/metrics"), "the reload")

    assert "<svg" in (tmp_path / "report.html").read_text(encoding="utf-8")
    online = read_runs(tmp_path / "online.csv", load_config(config).tool("dep-1").signals)
    assert online.periods == [*range(1, 51)] * 6
    assert np.ptp(online.inputs[:150]) == 0
    in_shadow, active = ((online.outputs.reshape(2, 150) - 2500) ** 2).mean(axis=1)
    assert active < in_shadow / 10
