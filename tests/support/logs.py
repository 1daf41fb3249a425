"""Made-up logs of a deposition tool, and `edge-ctrl init` on them as a user would follow it."""

import shlex
from pathlib import Path

import numpy as np

from edge_ctrl.config import load_config
from tests.support.exports import edge_ctrl, write_columns

GAIN = 8.0
TIME, THICKNESS = "Dep Time (s)", "Thickness (nm)"
ROLES = ("--input", "dep_time", "--output", "thickness")


def stamps(runs):
    """A date and a wafer id for each run."""
    days = np.datetime64("2025-01-06") + np.arange(runs)
    return {"Date": days.astype(str), "Wafer": [f"W{run:02}" for run in range(1, runs + 1)]}


def deposition(seed=0, runs=60, *, usual=60.0, step=1.0, offset=0.0, **more):
    """thickness = 20 + GAIN × time + offset + noise, with the time moved at random."""
    random = np.random.default_rng([seed, 1])
    times = usual + step * random.integers(-2, 3, runs)
    readings = np.round(20 + GAIN * times + offset + 2 * random.normal(size=runs), 1)
    return stamps(runs) | more | {TIME: times, THICKNESS: readings}


def init(columns, *flags, roles=ROLES):
    path = write_columns(Path("runs.csv"), columns)
    return edge_ctrl("init", "--from", path, *roles, "--force", *flags)


def the_tool(path="config.yaml"):
    """It has passed `check`."""
    (tool,) = load_config(path, files=True).tools.values()
    return tool


def the_gain(tool):
    return tool.controller.settings["gain"]["thickness"]["dep_time"]


def printed(done, name):
    """The arguments of the last such command that was printed in full."""
    lines = [line for line in (done.out + done.err).splitlines() if f"edge-ctrl {name} --" in line]
    return shlex.split(lines[-1].partition("edge-ctrl ")[2])


def follow(done, name, *more):
    """Run that command, which must succeed."""
    result = edge_ctrl(*printed(done, name), *more)
    assert result.status == 0, result.err
    return result
