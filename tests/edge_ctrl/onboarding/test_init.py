"""`edge-ctrl init`, as a user runs it."""

import numpy as np
import pytest

from edge_ctrl.config import load_config
from tests.support.exports import DATA, edge_ctrl, needs_data, write_columns
from tests.support.logs import the_tool


@pytest.fixture
def export(folder):
    def export(u="time", y="depth", spread=1.0, **more):
        moves, noise = np.random.default_rng(0).normal(size=(2, 100))
        columns = {u: 40 + spread * moves, y: 90 - 1.8 * spread * moves + 0.3 * noise}
        return write_columns(folder / "etch 1.csv", columns | more)

    return export


def test_the_starter_passes_check_and_overwrites_only_when_told(folder):
    assert edge_ctrl("init").status == 0
    assert edge_ctrl("check", "--config", "config.yaml").status == 0
    (folder / "config.yaml").write_text("mine")
    refused = edge_ctrl("init")
    assert (refused.status, (folder / "config.yaml").read_text()) == (2, "mine")
    assert "--force" in refused.err
    assert edge_ctrl("init", "--force").status == 0
    assert edge_ctrl("init", "--out", "-").out == (folder / "config.yaml").read_text()


def test_a_configuration_is_derived_with_its_reasons(export, folder):
    path = export()
    done = edge_ctrl(
        *("init", "--from", path, "--input", "time", "--output", "depth"),
        *("--target", "depth=91", "--spec", "88:"),
    )
    tool = load_config("config.yaml").tool("etch-1")
    assert (tool.mode, tool.controller.kind) == ("shadow", "adaptive")
    assert tool.controller.settings["gain"]["depth"]["time"] == pytest.approx(-1.8, abs=0.1)
    assert (tool.outputs["depth"].target, tool.outputs["depth"].spec) == (91, (88, None))
    assert 30 < tool.inputs["time"].min < 37.5 < 42 < tool.inputs["time"].max < 50
    assert "±" in done.out
    assert "±" in (folder / "config.yaml").read_text(encoding="utf-8")


def test_no_gain_is_guessed_from_a_recipe_that_never_moved(export):
    done = edge_ctrl("init", "--from", export(spread=0), "--inputs", "time", "--outputs", "depth")
    assert done.status == 0
    assert "cannot tell this gain: 'time' never moved" in done.out
    assert the_tool().controller.kind == "model"
    assert "gain" not in the_tool().controller.settings


def test_untold_it_lists_the_columns_and_the_command(export, folder):
    done = edge_ctrl("init", "--from", export(lot=["A7"] * 100))
    assert done.status == 2
    offer = "etch 1.csv' --input time --output depth"
    assert all(word in done.err for word in ("'depth'", "'A7'", offer))
    assert not (folder / "config.yaml").exists()


@pytest.mark.parametrize(
    ("u", "y"),
    [("on", "1e3"), ("a: b #c", "rate, Å/min"), ('[bold]"x', "=cmd()"), ("- *", "<script>\\n{")],
)
def test_any_column_name_gives_a_valid_configuration(export, u, y):
    done = edge_ctrl(
        *("init", "--from", export(u, y), "--input", u, "--output", y),
        *("--tool", "null", "--target", f"{y}=90"),
    )
    assert done.status == 0, done.err
    assert list(load_config("config.yaml").tool("null").controller.settings["gain"][y]) == [u]


def test_contexts_feedforward_and_reading_options_are_carried_over(folder):
    moves, incoming, noise = np.random.default_rng(0).normal(size=(3, 120))
    thick = np.arange(120) % 2
    outputs = 500 + 300 * thick + 2 * moves + incoming + noise
    outputs[7] = -200
    columns = {"u": 40 + 20 * thick + moves, "THK": outputs, "incoming": incoming}
    path = write_columns(folder / "dep.csv", columns | {"product": np.where(thick, "a/b", "yes")})
    edge_ctrl(
        *("init", "--from", path, "--input", "u", "--output", "y", "--context", "product"),
        *("--feedforward", "incoming", "--column", "y=THK", "--missing", "-200"),
    )
    tool = the_tool()
    assert tool.controller.settings["gain"]["y"]["u"] == pytest.approx(2, abs=0.3)
    for product, target in (("a/b", 800), ("yes", 500)):
        key = tool.signals.context_key({"product": product})
        assert tool.targets_for(key)["y"] == pytest.approx(target, abs=2)
    assert '"runs": 119' in edge_ctrl("replay", path, "--json", "--controller", "ewma").out


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--target", "dept=1"], "did you mean 'depth'"),
        (["--target", "deep"], "not a number"),
        (["--target", "depth=90,5"], "such as 500 or 12.5"),
        (["--spec", "92:88"], "LOW:HIGH"),
        (["--tool", "a/b"], "another id"),
        (["--input", "depth"], "its own name"),
        (["--out", "etch 1.csv", "--force"], "the history itself"),
    ],
)
def test_mistakes_are_named(export, more, message):
    done = edge_ctrl("init", "--from", export(), "--input", "time", "--output", "depth", *more)
    assert done.status == 2
    assert message in done.err


@needs_data
def test_a_designed_experiment_gives_a_quadratic_model():
    path = DATA / "experiments" / "doe_cvd_tungsten.csv"
    edge_ctrl(
        *("init", "--from", path, "--inputs", "pressure,h2_wf6"),
        *("--outputs", "uniformity,stress", "--out", "new/cvd.yaml"),
    )
    tool = the_tool("new/cvd.yaml")
    assert tool.controller.settings == {"model": "quadratic"}
    assert (tool.inputs["pressure"].min, tool.inputs["pressure"].max) == (4, 80)


def test_an_application_takes_the_tool_s_id_and_overwrites_only_when_told(folder):
    command = ("init", "--application", "furnace", "--tool", "no: 7")
    assert "edge-sim tool furnace --tool 'no: 7'" in edge_ctrl(*command).out
    assert edge_ctrl("check", "--config", "config.yaml").status == 0
    assert load_config("config.yaml").tool("no: 7").outputs["thickness"].sites == 7
    assert edge_ctrl("init", "--application", "litho").status == 2
    assert the_tool().context == ("load",)
    assert edge_ctrl("init", "--application", "litho", "--force").status == 0
    assert the_tool().context == ("product", "layer")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["cmp"], ["'cmp'", "cmp-time", "cmp-zones", "litho", "etch-cluster", "furnace"]),
        ([""], ["unknown", "furnace"]),
        (["litho", "--from", "runs.csv"], ["--application", "--from", "keep one"]),
        (["litho", "--target", "cd=40"], ["edit the file"]),
        (["litho", "--tool", "a/b"], ["--tool", "topic"]),
    ],
)
def test_a_mistake_with_an_application_is_named_and_writes_nothing(folder, arguments, words):
    done = edge_ctrl("init", "--application", *arguments)
    assert done.status == 2
    assert [word for word in words if word not in done.err] == []
    assert not list(folder.iterdir())
