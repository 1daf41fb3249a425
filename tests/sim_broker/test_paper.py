"""`edge-sim paper`, from its statistics to its files."""

import csv
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats as reference

from sim_broker.cli.paper import command
from sim_broker.paper import sizes, statistics
from sim_broker.paper.report import write_report
from sim_broker.paper.results import Finding, Section
from sim_broker.paper.sizes import QUICK
from sim_broker.paper.studies import against_ewma, against_oape, theorem2
from sim_broker.processes.paper import CmpLinear

PROGRAM = "from sim_broker.cli import main; main()"
# The command as a user without matplotlib has it, on experiments cut to the bone.
SMALL = (
    "import sys; sys.modules['matplotlib'] = None; from sim_broker.paper import run, sizes; "
    "sizes.QUICK = sizes.Sizes(2, 2, 2, 2, 2, 2, 2, 2); "
    "run.STUDIES = (run.drie, run.theorem2); " + PROGRAM
)


def paper(*arguments, program=PROGRAM):
    line = [sys.executable, "-c", program, "paper", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True)


def rows(file):
    with file.open(encoding="utf-8", newline="") as text:
        return list(csv.DictReader(text))


@pytest.mark.soak
def test_every_table_and_figure_is_written_from_the_same_data(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sizes, "QUICK", sizes.Sizes(2, 2, 5, 2, 2, 2, 2, 4))
    monkeypatch.setattr(against_ewma, "PATHS", 3)
    monkeypatch.setattr(against_oape, "PATHS", (2, 3, 4, 5))
    command(out := tmp_path / "new" / "folder", quick=True, workers=1)
    report = (out / "report.md").read_text(encoding="utf-8")
    for number in range(2, 10):
        assert (out / f"figure{number}.png").read_bytes().startswith(b"\x89PNG")
        assert rows(out / f"figure{number}.csv")
        assert f"(figure{number}.png)" in report
    table = {(r["method"], r["paths"]): r for r in rows(out / "table1.csv")}
    drawn = [r for r in rows(out / "figure3.csv") if r["series"] == "OAPE"]
    costs = [float(r["total cost"]) for r in drawn if r["paths learned from, N"] == "3"]
    assert float(table["OAPE", "3"]["mean"]) == pytest.approx(np.mean(costs) / 30)
    assert float(table["OAPE", "3"]["paper_mean"]) == 1670.92  # the second row of Table 1
    said = capsys.readouterr()
    assert "not reproduced: (3.5)" in said.out
    assert not said.err
    assert "they are correlated" in report


@pytest.mark.soak
@pytest.mark.timeout(600)
def test_the_quick_form_meets_the_papers_claims(tmp_path):
    done = paper("--quick", "--out", tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    table = {(r["method"], r["paths"]): r for r in rows(tmp_path / "table1.csv")}
    assert float(table["OAPE", "30"]["paper_mean"]) == 1670.92
    assert float(table["OAPE, close start", "10"]["mean"]) < 3 * CmpLinear.floor
    findings = {row["quantity"]: row for row in rows(tmp_path / "report.csv")}
    for quantity in ("wiener: Algorithm 2", "gamma: Algorithm 2", "Algorithm 2 ÷ GHR"):
        assert findings[quantity]["verdict"] == "met"
    assert float(findings["MSE of paths 2 to 30, Algorithm 1"]["ours"]) < 1.1 * CmpLinear.floor
    assert findings["Algorithm 1 ÷ EWMA, MSE"]["verdict"] == "reproduced"


@pytest.mark.soak
def test_the_seed_alone_decides_and_matplotlib_is_optional(tmp_path):
    written = []
    for seed, workers in ((1, 1), (1, 2), (2, 1)):
        out = tmp_path / f"{seed}-{workers}"
        done = paper("--quick", "--out", out, "--seed", seed, "--workers", workers, program=SMALL)
        assert done.returncode == 0, done.stderr
        assert "pip install '.[plot]'" in done.stderr
        written.append({file.name: file.read_bytes() for file in out.iterdir()})
    assert written[0] == written[1]
    assert written[0]["figure4.csv"] != written[2]["figure4.csv"]
    assert not [name for name in written[0] if name.endswith(".png")]
    assert b"'.[plot]'" in written[0]["report.md"]
    assert b".png)" not in written[0]["report.md"]


def test_a_folder_that_cannot_be_made_is_refused_at_once(tmp_path):
    (tmp_path / "file").write_text("kept")
    done = paper("--out", tmp_path / "file")
    assert done.returncode == 2
    assert "give --out a folder" in done.stderr
    assert (tmp_path / "file").read_text() == "kept"


def test_a_controller_that_loses_gets_the_verdict():
    random = np.random.default_rng(0)
    results = [random.normal([[2000], [1500]], 100, (2, 30)) for _ in range(10)]
    findings = against_ewma.study(QUICK, 0).conclude(results).findings
    assert {f.quantity: f.verdict for f in findings}["Algorithm 1 ÷ EWMA, MSE"] == "not reproduced"


@pytest.mark.soak
def test_theorem_2_holds_in_closed_loop_and_fails_off_centre():
    study = theorem2.study(replace(QUICK, theorem_replications=40), 0)
    for finding in study.conclude([job() for job in study.jobs]).findings:
        if "general" in finding.quantity:
            assert finding.verdict == "met"
        else:
            assert (finding.verdict == "not reproduced") == (theorem2.AWAY in finding.quantity)


def test_only_a_failure_is_explained_and_no_cause_is_invented(tmp_path):
    findings = [
        Finding("a", 1.0, (1, 0, 2), verdict="reproduced", why="Unneeded."),
        Finding("b", 1.0, (5, 4, 6), verdict="not reproduced", why="A misprint."),
        Finding("c", "", (5, 4, 6), floor=2, verdict="missed"),
    ]
    write_report(tmp_path, [Section("Title", "Method.", findings)], "", plots=False)
    report = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert "Unneeded" not in report
    assert "(b). A misprint." in report
    assert "(c). No cause is known." in report
    assert "| c |  | 5 [4, 6] | 2 | 2.5 |  | **missed** |" in report


def test_intervals_agree_with_scipy():
    samples = np.random.default_rng(0).gamma(2, 3, 30)
    student = reference.ttest_1samp(samples, 0).confidence_interval()
    assert statistics.mean_of(samples)[1:] == pytest.approx(student)
    other = samples[:12] * 2
    paper = statistics.Published(other.mean(), other.std(ddof=1), 12)
    welch = reference.ttest_ind(samples, other, equal_var=False).confidence_interval()
    assert statistics.excess_over(samples, paper)[1:] == pytest.approx(welch)
    assert statistics.share_of(3, 40)[1:] == pytest.approx(
        reference.binomtest(3, 40).proportion_ci()
    )
    median = reference.quantile_test(samples).confidence_interval()
    assert statistics.median_of(samples)[1:] == pytest.approx(median)


def test_the_interval_of_a_ratio_holds_the_truth_19_times_in_20():
    below = np.random.default_rng(0).normal(10, 2, (2000, 30))
    above = 0.5 * below + np.random.default_rng(1).normal(0, 1, below.shape)
    intervals = map(statistics.ratio_of, above, below)
    assert np.mean([i.low < 0.5 < i.high for i in intervals]) == pytest.approx(0.95, abs=0.015)


@pytest.mark.parametrize(
    ("mean", "equal", "or_better"),
    [
        (50, "not reproduced", "reproduced"),
        (101, "reproduced", "reproduced"),
        (150, *["not reproduced"] * 2),
    ],
)
def test_agreement_with_the_paper(mean, equal, or_better):
    samples, paper = mean + np.linspace(-30, 30, 50), statistics.Published(100, 20, 50)
    assert statistics.agrees(samples, paper) == equal
    assert statistics.agrees(samples, paper, or_better=True) == or_better
