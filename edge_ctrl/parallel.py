"""Independent simulations on all cores, under a progress bar."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from ctypes import c_bool
from functools import partial
from multiprocessing.sharedctypes import Synchronized
from typing import TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from edge_ctrl.errors import Failure

Result = TypeVar("Result")

REFRESH = 0.2
"""Seconds between two moves of the progress bar."""

_listeners: list[Callable[[int], None]] = []


def advance(steps: int) -> None:
    """For a job to say that it has done so many more of the `steps` of `run_all`."""
    for listener in _listeners[-1:]:
        listener(steps)


def run_all(
    jobs: Sequence[Callable[[], Result]],
    title: str,
    workers: int | None = None,
    *,
    steps: int | None = None,
) -> list[Result]:
    """Each job's result, in the order of the jobs, with a progress bar on standard error.

    A job must be picklable, as a `functools.partial` of a module's function is. Jobs start in
    order, so put the long ones first. One worker means this process; None means one for each core.
    The bar counts the finished jobs, or else the `steps` that they report through `advance`.
    """
    workers = min(workers or _cores(), len(jobs))
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn(), TimeElapsedColumn())
    # Without a thread of its own, the bar is safe to fork beside.
    hidden = not console.is_terminal
    with Progress(*columns, console=console, auto_refresh=False, disable=hidden) as progress:
        task, shown = progress.add_task(title, total=steps or len(jobs)), time.monotonic()

        def show(finished: int, stepped: int) -> None:
            nonlocal shown
            if due := time.monotonic() - shown >= REFRESH:
                shown = time.monotonic()
            progress.update(task, completed=stepped if steps else finished, refresh=due)

        return _in_pool(jobs, workers, show) if workers > 1 else _here(jobs, show)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _here(jobs: Sequence[Callable[[], Result]], show: Callable[[int, int], None]) -> list[Result]:
    results: list[Result] = []
    stepped = 0

    def listen(steps: int) -> None:
        nonlocal stepped
        stepped += steps
        show(len(results), stepped)

    _listeners.append(listen)
    try:
        for job in jobs:
            results.append(job())
            listen(0)
    finally:
        _listeners.pop()
    return results


def _in_pool(
    jobs: Sequence[Callable[[], Result]], workers: int, show: Callable[[int, int], None]
) -> list[Result]:
    # A fork saves each worker seconds of imports, but beside another thread it can deadlock.
    alone = sys.platform == "linux" and threading.active_count() == 1
    context = multiprocessing.get_context("fork") if alone else multiprocessing.get_context("spawn")
    stepped, abandoned = context.Value("q", 0), context.RawValue(c_bool, False)
    pool = ProcessPoolExecutor(workers, context, _start_worker, (stepped, abandoned))
    try:
        pending = set(futures := [pool.submit(job) for job in jobs])
        while pending:
            finished, pending = wait(pending, REFRESH, FIRST_COMPLETED)
            for future in finished:
                future.result()  # a job that raised ends the whole at once
            show(len(jobs) - len(pending), stepped.get_obj().value)  # a dead worker keeps the lock
        return [future.result() for future in futures]
    except BrokenProcessPool as error:
        raise Failure("a worker process died, perhaps out of memory; use fewer workers") from error
    finally:
        abandoned.value = True  # each job ends at its next `advance`, as after Ctrl-C
        pool.shutdown(cancel_futures=True)


def _start_worker(stepped: "Synchronized[int]", abandoned: c_bool) -> None:
    """Ctrl-C is left to the parent, so that no worker prints a traceback."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _listeners.append(partial(_add, stepped, abandoned))


def _add(stepped: "Synchronized[int]", abandoned: c_bool, steps: int) -> None:
    if abandoned.value:
        raise SystemExit
    with stepped.get_lock():
        stepped.value += steps
