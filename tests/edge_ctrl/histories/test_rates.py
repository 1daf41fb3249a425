"""Logs with no recipe column, and what a history keeps for reports."""

import numpy as np
import pytest

from edge_ctrl.errors import UsageError
from edge_ctrl.histories import ReadOptions, read_runs
from rlpc_core import Input, Output, Rate, Signals

LOG = "Date,Wafer,Rate (nm/min),Pre,Shift\n02/01/2024,W2,110,900,night\n01/01/2024,W1,120,800,day\n"
COLUMNS = {"depth": "Rate (nm/min)"}


@pytest.fixture
def log(tmp_path):
    (path := tmp_path / "qc.csv").write_text(LOG)
    return path


@pytest.mark.parametrize(
    ("rate", "readings"),
    [(None, [240, 220]), (Rate("t"), [240, 220]), (Rate("t", removes_from="pre"), [560, 680])],
)
def test_a_rate_at_a_fixed_time_is_a_reading(log, rate, readings):
    signals = Signals([Input("t", 0, 9, 1)], [Output("depth", 5, rate=rate)], feedforward=["pre"])
    options = ReadOptions(columns=COLUMNS, fixed={"t": 2}, rates=("depth",))
    history = read_runs(log, signals, options)
    assert (history.inputs.tolist(), history.outputs[:, 0].tolist()) == ([[2], [2]], readings)
    assert history.units == {"depth": "nm", "t": "min"}


def test_each_run_keeps_its_row_id_time_and_other_cells(log):
    signals = Signals([Input("pre", 0, 999, 1)], [Output("rate", 5)])
    history = read_runs(log, signals, others=True)
    assert [history.where(run) for run in (0, 1)] == ["row 3 (W1)", "row 2 (W2)"]
    np.testing.assert_equal(history.times, [1704067200, 1704067200 + 86400])
    assert history.others["Shift"] == ["day", "night"]
    assert history.first(1).others == {"Date": ["01/01/2024"], "Wafer": ["W1"], "Shift": ["day"]}


@pytest.mark.parametrize(
    ("options", "message"),
    [({"fixed": {"tt": 1}}, "'tt', which is no input"), ({"rates": ("x",)}, "no output")],
)
def test_fixed_and_rates_name_signals(log, options, message):
    signals = Signals([Input("pre", 0, 999, 1)], [Output("rate", 5)])
    with pytest.raises(UsageError, match=message):
        read_runs(log, signals, ReadOptions(**options))


def test_the_daemons_own_export_has_its_recipes_and_readings(log):
    log.write_text("run_id,path,period,time,t,depth\n7,1,1,2024-01-01,2.5,300\n")
    signals = Signals([Input("t", 0, 9, 1)], [Output("depth", 5, rate=Rate("t"))])
    (run,) = read_runs(log, signals, ReadOptions(columns=COLUMNS, fixed={"t": 2}, rates=("depth",)))
    assert (*run.inputs, *run.outputs) == (2.5, 300)
