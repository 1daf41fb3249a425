import os
from functools import partial

import pytest

from edge_ctrl.errors import Failure
from edge_ctrl.parallel import advance, run_all


@pytest.mark.parametrize("workers", [1, 2])
def test_results_come_in_the_order_of_the_jobs(workers, capsys):
    jobs = [partial(sum, range(n)) for n in (3_000_000, 3, 4)]
    assert run_all(jobs, "sums", workers) == [job() for job in jobs]
    assert capsys.readouterr().out == ""


def count_to(steps):
    for _ in range(steps):
        advance(1)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_terminal_gets_a_bar_that_counts_the_steps(workers, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    run_all([partial(count_to, 70), partial(count_to, 7)], "counting", workers, steps=100)
    assert "77/100" in capsys.readouterr().err


def test_a_job_that_raises_fails_the_whole_and_ends_the_others():
    with pytest.raises(ZeroDivisionError):
        run_all([partial(count_to, 10**12), partial(divmod, 1, 0)], "divisions", 2)


def test_a_dead_worker_is_reported_in_words():
    with pytest.raises(Failure, match="worker process died"):
        run_all([partial(os._exit, 1)] * 2, "exits", 2)
