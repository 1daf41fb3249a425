"""Each application's configuration, simulated process, example and page agree, and they run."""

import json
import re
import runpy
from unittest.mock import Mock

import numpy as np
import pytest
import yaml

from edge_ctrl.config import load_config
from edge_ctrl.loop import Rehearsal
from edge_ctrl.onboarding.applications import APPLICATIONS
from sim_broker import make_process
from sim_broker.broker import Broker
from sim_broker.daemon import Daemon
from sim_broker.tool.config import tool_config
from tests.support.exports import edge_ctrl
from tests.support.simulated import ROOT, code_blocks

each_application = pytest.mark.parametrize("name", APPLICATIONS)


def config_file(name):
    return ROOT / "examples" / name / "config.yaml"


def described(name):
    return yaml.safe_load(config_file(name).read_text(encoding="utf-8"))["tools"][name]


def holds(whole, part):
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], value) for key, value in part.items())
    return whole[: len(part)] == part if isinstance(part, list) else whole == part


@each_application
def test_the_example_holds_what_init_writes(name):
    written = edge_ctrl("init", "--application", name, "--out", "-").out
    assert written == config_file(name).read_text(encoding="utf-8")


@each_application
def test_the_configuration_is_the_one_that_the_benchmark_plays(name):
    ours, theirs = described(name), tool_config(make_process(name))
    for key in ("actions", "max_contexts", "stale_runs"):  # these change no recipe
        ours.pop(key, None)
    gain, nominal = (config["controller"].pop("gain", {}) for config in (ours, theirs))
    assert ours == theirs
    assert gain.keys() == nominal.keys()
    for output, slopes in nominal.items():
        assert gain[output].keys() == slopes.keys()
        for key, slope in slopes.items():  # rounded for reading
            assert gain[output][key] == pytest.approx(slope, abs=0.01 * np.abs(slope).max())


@each_application
def test_the_keys_that_are_commented_out_can_be_switched_on(name, tmp_path):
    text = config_file(name).read_text(encoding="utf-8")
    (file := tmp_path / "config.yaml").write_text(re.sub(r'# (?=[a-z_]+: |  ")', "", text))
    assert load_config(file).tool(name).mode == "shadow"


@each_application
def test_the_page_quotes_the_configuration_and_its_messages_are_accepted(name):
    (quoted,) = code_blocks(f"applications/{name}.md", "yaml")
    assert holds(described(name), yaml.safe_load(quoted))

    page = (ROOT / "docs" / "applications" / f"{name}.md").read_text(encoding="utf-8")
    messages = re.findall(rf"^([→←]) fab/{name}/(\w+) +(.*(?:\n    .*)?)", page, re.MULTILINE)
    assert {"run", "recipe", "metrology"} <= {channel for _, channel, _ in messages}
    loop, answers = Rehearsal(described(name)), {}
    for way, channel, text in messages:
        message = json.loads(text.replace(", ...", ""))
        if way == "→":
            answers = {answer.channel: answer.body for answer in loop.send(channel, message)}
            assert not answers.keys() & {"rejected", "alarm"}
        else:
            assert holds(answers[channel], message)


@pytest.fixture(scope="module")
def daemon():
    config = {"tools": {name: described(name) for name in APPLICATIONS}}
    with Broker() as broker, Daemon(config, broker) as running:
        yield running


@pytest.mark.parametrize(
    ("name", "function", "runs"),
    [
        ("cmp-time", "polish", 12),
        ("cmp-zones", "polish", 30),
        ("litho", "expose", 25),
        ("etch-cluster", "etch", 60),
        ("furnace", "deposit", 5),
    ],
)
def test_the_example_closes_its_loop(daemon, name, function, runs, capsys):
    example = runpy.run_path(str(ROOT / "examples" / name / "tool.py"))
    with daemon.client(name) as client:
        example[function](spy := Mock(wraps=client), runs)
        assert spy.recipe.call_count == runs
    status = json.loads(edge_ctrl("status", "--config", daemon.config_file, "--json").out)
    assert status["tools"][name]["runs"] == spy.report.call_count > 0
    assert status["tools"][name]["hold"] is None
    assert capsys.readouterr().out


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.soak] * (n != "furnace")) for n in APPLICATIONS]
)
def test_the_example_runs_by_itself(name, capsys):
    runpy.run_path(str(ROOT / "examples" / name / "tool.py"), run_name="__main__")
    last = capsys.readouterr().out.splitlines()[-1]
    assert re.search(r"\d (Å|nm)", last)
    if name == "furnace":
        monitors = [float(word) for word in last.split(":")[1].split()[:-1]]
        assert monitors == pytest.approx([1500] * 7, abs=25)


def test_the_index_and_the_help_name_every_application():
    index = (ROOT / "docs" / "applications.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| \[`(.*?)`\]\(applications/\1\.md\)", index, re.M) == list(APPLICATIONS)
    usage = edge_ctrl("init", "--help").out
    assert [name for name in APPLICATIONS if name not in usage] == []
