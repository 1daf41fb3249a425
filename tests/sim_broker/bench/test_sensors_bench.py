import numpy as np
import pytest

from edge_ctrl.errors import UsageError
from sim_broker.bench import sensors
from sim_broker.bench.report import Options
from sim_broker.bench.sensors import failing, gains, polisher, sampling
from sim_broker.bench.sensors.trials import Outcome, Played, Size, in_memory
from sim_broker.tool.links import Link

SIZE = Size(30, 10)
PAIRS = gains.pairs(SIZE) | failing.pairs(SIZE) | sampling.pairs(SIZE)


def open_loop(trial, runs):
    player = trial.start()[0]
    return [
        r
        for r, _ in zip(
            player.play(Link(player.scenario, player.signals)), range(runs), strict=False
        )
    ]


def outcome(*errors, **figures):
    figures = {"coverage": 0.9, "untrusted": 0.0, **figures}
    return Outcome(np.array(errors, dtype=float), figures, figures, holds=1, alarms=2)


@pytest.mark.parametrize("name", PAIRS)
def test_a_case_and_its_baseline_differ_but_meet_the_same_wafers(name):
    ours, baseline = PAIRS[name]
    assert ours != baseline
    made = [[record.outputs.item() for record in open_loop(trial, 3)] for trial in PAIRS[name]]
    assert made[0] == made[1]


def test_a_jump_is_of_twenty_times_the_sensors_spread_so_far():
    jumped, sound = ([r.sensed["useful_1"] for r in open_loop(t, 22)] for t in PAIRS["jump"])
    assert jumped[:21] == sound[:21]
    assert jumped[21] - sound[21] == pytest.approx(20 * np.std(sound))


def test_under_sampling_the_loop_chooses_other_runs_than_every_fifth():
    ours, fixed = map(in_memory, PAIRS["rare-products"])
    assert (fixed.whole["measured"], fixed.whole["longest_gap"]) == (0.2, 4)
    assert ours.errors.tolist() != fixed.errors.tolist()


def test_the_goals_are_ratios_of_the_mse_or_of_its_excess_over_the_noise():
    ours, baseline = outcome(2, 2, 2, 2, measured=0.25, longest_gap=7), outcome(3, 3, 3, 3)
    played = dict.fromkeys(("walk", "noise-walk", "high-mix"), Played([ours], [baseline]))
    played["jump"] = Played([outcome(50, 50, 50, -11)], [baseline])
    goals = [g for s in (gains, failing, sampling) for g in s.report(played, Size(4, 1)).goals]
    assert [goal.value for goal in goals] == pytest.approx([4 / 9, 4 / 9, 11, 3 / 8, 0.25])
    assert [goal.met for goal in goals] == [True, True, False, True, False]


def test_the_polisher_is_predicted_before_its_reading_is_given(tmp_path, monkeypatch):
    monkeypatch.setattr(polisher, "RUN_IN", 10)
    readings = [80 + run % 2 for run in range(10)] + [180, 4200]
    rows = [f"{n},A,{reading},,{n % 3}" for n, reading in enumerate(readings, 1)]
    (tmp_path / polisher.FILE).write_text("\n".join(["run,group,avg_removal_rate,gap_s,x", *rows]))
    report = sensors.run(Options(data=tmp_path, cases=("phm-every",), workers=1))
    (row,) = report.as_json()["tables"][0]["rows"]
    assert report.tables[0].note.startswith("1 runs are scored")
    assert [row["MSE"], row["no sensors"]] == pytest.approx([100**2] * 2, rel=0.1)


def test_a_missing_or_wrong_file_and_an_unknown_case_are_named(tmp_path):
    with pytest.raises(UsageError, match="did you mean 'wander'"):
        sensors.run(Options(cases=("wonder",)))
    with pytest.raises(UsageError, match="give its folder with --data"):
        sensors.run(options := Options(cases=("polisher",), data=tmp_path))
    (tmp_path / polisher.FILE).write_text("run,rate\n1,2")
    with pytest.raises(UsageError, match="needs the columns"):
        sensors.run(options)


@pytest.mark.soak
def test_the_daemon_gives_what_the_loop_in_memory_gives():
    keys = {"quick": True, "seeds": 1, "cases": ("walk", "high-mix", "large-trace")}
    here, there = (sensors.run(Options(daemon=daemon, **keys)) for daemon in (False, True))
    for ours, theirs in zip(here.tables[:2], there.tables[:2], strict=True):
        assert ours.rows[0][1:6] == pytest.approx(theirs.rows[0][1:6])
    assert [row[0] for row in there.tables[2].rows][-1] == "another tool, meanwhile"
