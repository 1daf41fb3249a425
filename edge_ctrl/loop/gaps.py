"""Noticing that runs went unheard of, as when the broker's queue overflowed."""

import re

from edge_ctrl.loop.records import RunRecord
from edge_ctrl.loop.tool import Step

REMEMBERED = 16
"""So many runs' leaps say what is usual. A tool that reports only a sample always leaps."""
UNUSUAL = 2
"""A leap is a gap if it is more than so many times the usual one."""
COUNTER = 32
"""So many ids in a row must rise by one before they are taken for a counter. The wafers of a lot
are numbered up to 25, and the next lot may start anywhere."""

_NUMBERED = re.compile(r"(.*?)([0-9]{1,18})", re.DOTALL)


def watch_gaps(step: Step, record: RunRecord, leap: int | None) -> None:
    """Look at the newest run. Its `period` leapt over so many, or None if it reported none."""
    state, skipped = step.tool.state, _skipped_ids(step, record.run_id)
    missing, sign = (skipped, "run_id") if leap is None else (leap, "period")
    missing = missing and max(missing - step.ledger.rejections(), 0)  # those were heard of
    if leap is not None:
        # One leap may have been a gap itself. It takes two, or the last one, to make a habit.
        usual = max([0, *sorted(state.leaps)[-2:-1], *state.leaps[-1:]])
        leaps = [*state.leaps[1 - REMEMBERED :], missing]
        state.leaps = leaps if any(leaps) else []
        missing = missing if missing > UNUSUAL * usual else 0
    if missing:
        runs = "1 run" if missing == 1 else f"{missing:,} runs"
        detail = (
            f"This run's {sign} shows that {runs} before it went unheard of. Unless they are only "
            "late, have the tool resend them with their times, and check the broker's queue with "
            "'edge-ctrl doctor'."
        )
        step.alarm("gap", detail, record.run_id, record.context)


def _skipped_ids(step: Step, run_id: str) -> int:
    state, numbered = step.tool.state, _NUMBERED.fullmatch(run_id)
    stem, number, streak = state.counter or (None, 0, 0)
    rise = int(numbered[2]) - number if numbered and numbered[1] == stem else 0
    state.counter = numbered and (numbered[1], int(numbered[2]), streak + 1 if rise == 1 else 1)
    return max(rise - 1, 0) if streak >= COUNTER else 0
