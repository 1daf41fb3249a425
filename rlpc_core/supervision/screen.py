"""The screen of one output: an outlier is set aside, and a real jump is let in."""

import math
from dataclasses import astuple
from enum import Enum, auto
from typing import Any, NamedTuple

from rlpc_core.estimation.packing import plain
from rlpc_core.recent import remember
from rlpc_core.runs import Place
from rlpc_core.supervision.odds import LIMIT, Innovation, JumpOdds
from rlpc_core.supervision.scope import Scope
from rlpc_core.supervision.tolerance import Tolerance

SUSPECT = 0.75
"""Above this suspicion two readings may agree by chance, so a third must."""
EXCURSION = 5
"""A confirmed jump that is undone within so many readings was no shift."""
PATIENCE = 4
"""So many surprises in a row end the wait, whether or not they agree."""
ABSURD = 50.0
"""A jump of so many standard deviations is likelier a wrong unit, so `PATIENCE` must agree."""
ABSURD_PATIENCE = 10
"""The same, for readings a million times the size of any before."""


class Ruling(Enum):
    """What is done with a reading."""

    USUAL = auto()
    TRUSTED = auto()
    """A surprise of a kind that has proved real before: it is let in, and judged by the next."""
    ASIDE = auto()
    SECONDED = auto()
    """It agrees with the last one that was set aside, but more must agree."""
    CONFIRMED = auto()
    """It shows that those set aside were a real jump."""
    FOLLOWING = auto()
    """A jump that the controller has yet to follow: a trusted one, or the end of an excursion."""


class _Pending(NamedTuple):
    error: float = 0.0
    z: float = 0.0
    agreeing: int = 0
    streak: int = 0


class _Thread(NamedTuple):
    """The last reading of the whole tool, or of a context, a product or a gauge."""

    epoch: int
    error: float = 0.0  # the size of the last error that was let in, or the echo of one before
    pending: _Pending | None = None


class Screen:
    """Agreement is looked for across contexts and within each, so none is ever locked out.

    So it is within each gauge and, where effects add, within each product and each layer.
    """

    def __init__(self, scope: Scope, *, on: bool) -> None:
        self._scope, self._on, self._target = scope, on, 0.0
        self.tolerance, self._odds = Tolerance(), JumpOdds()
        self._threads: dict[str, _Thread] = {}
        self._trial: list[float] = []  # a trusted surprise: its error, its z, the part followed
        self._shift: list[float] = []  # a confirmed one: its error, its z, readings left to undo it
        self.scale = math.inf
        """The standard deviation by which the last reading was judged."""
        self.first = False
        """Whether it was its context's first after maintenance."""
        self.novel = False
        """Whether it was its context's very first, and the controller had nothing to go by."""
        self.suspicion = 0.0
        """How far the record spoke against the last surprise being a lasting jump, from 0 to 1."""

    def begin_again(self, epoch: int) -> None:
        """Keep what is usual, and forget what the last readings were."""
        self._threads, self._trial, self._shift = {"": _Thread(epoch)}, [], []

    def _keys(self, place: Place) -> list[str]:
        """The threads that a reading belongs to: first the tool's, and last its very own."""
        signals, context = self._scope.signals, place.context
        keys = [""]
        if self._scope.additive:
            pairs = zip(signals.context, context.split("/"), strict=True)
            keys += [f"{name}={value}" for name, value in pairs if name not in signals.hardware]
        if signals.reference_gauge:
            return [*keys, f"@{place.gauge}", f"{context}@{place.gauge}"]
        return [*keys, context]

    def judge(
        self, reading: float, mean: float, sd: float, place: Place, target: float, epoch: int
    ) -> Ruling:
        """Decide on a reading, given its forecast and the target of its context."""
        self._target = target
        threads, tolerance = self._threads, self.tolerance
        keys, pooled = self._keys(place), self._scope.pooled
        tool, own = threads.get(""), threads.get(keys[-1])
        if pooled and own is None and sd == sd:  # the controller knows what it has not run
            own = tool
        self.novel = own is None and sd != sd
        since = tool if pooled else own
        first = self.first = since is not None and since.epoch != epoch
        pending = {key for key in keys if key in threads and threads[key].pending}
        error, scale = reading - mean, math.inf
        if tool is not None and own is not None and error == error:
            scale = tolerance.scale(sd, first=first)
        self.scale, ruling = scale, Ruling.USUAL
        if self._on:
            if tool is None or own is None or scale == math.inf:
                surprise = abs(reading) > self._bound(50.0, 1e4)
            else:
                last = max(tool.error, own.error)
                surprise = abs(error) > tolerance.largest_error(scale, mean, last)
                if abs(error) < LIMIT * scale:
                    self._odds.note(error / scale)
            if self._shift and self._undoes(error) and surprise and not self._trial:
                ruling, self.suspicion = Ruling.FOLLOWING, 0.0
            elif surprise or self._trial or pending:
                ruling = self._weigh(reading, error, keys, surprise=surprise)
                if ruling is Ruling.ASIDE or ruling is Ruling.SECONDED:
                    tolerance.miss(math.inf if first else scale)
                    return ruling
        # The first error of a new context says nothing of the noise.
        tolerance.learn(reading, math.nan if own is None else mean, sd, scale, first=first)
        size = max(0.5 * own.error if own else 0.0, abs(error))  # `max` passes over a NaN
        for key in pending:
            del threads[key]
        for key in ("", keys[-1]):
            remember(threads, key, _Thread(epoch, size), self._scope.most_contexts)
        return ruling

    def followed(self, part: float) -> None:
        """Hear how far a trusted surprise moved the forecast."""
        self._trial = [*self._trial[:2], part] if math.isfinite(part) else []

    def _undoes(self, error: float) -> bool:
        """Whether a reading is back at the level from before a jump that was just confirmed."""
        jump, z, left = self._shift
        undone = -2 < error / jump < -0.5
        if undone:
            self._odds.overturn(Innovation(jump, z))
        self._shift = [jump, z, left - 1] if left > 1 and not undone else []
        return undone

    def _bound(self, factor: float, around_zero: float) -> float:
        """A size that no reading should have, for when nothing is known of the noise."""
        size = max(abs(self._target), self.tolerance.largest)
        return (factor if self._target else around_zero) * size or 1e9

    def _weigh(self, reading: float, error: float, keys: list[str], *, surprise: bool) -> Ruling:
        odds, threads, ruling = self._odds, self._threads, Ruling.USUAL
        z = error / self.scale if error == error else 0.0
        if error != error:
            error = reading - (self.tolerance.reading or self._target)
        if self._trial:
            (jump, size, part), self._trial = self._trial, []
            odds.learn(Innovation(jump, size), real=(real := (error + part) / jump > 0.5))
            if real and abs(z) > 3 and 0.5 < error / jump < 1.5:
                ruling = Ruling.FOLLOWING
        known = {key: threads.get(key) or _Thread(-1) for key in keys}
        cases = [thread.pending for thread in known.values() if thread.pending]
        agreeing = [pending for pending in cases if 0.5 < error / pending.error < 3]
        witnesses = 1 + max((pending.agreeing for pending in agreeing), default=0)
        streak = 1 + max((pending.streak for pending in cases), default=0)
        latest = Innovation(error or math.ulp(0), z)
        case = Innovation(*agreeing[0][:2]) if agreeing else latest
        self.suspicion = odds.suspicion(case)
        enough = PATIENCE if abs(case.z) > ABSURD else 3 if self.suspicion > SUSPECT else 2
        if surprise and abs(reading) > max(self._bound(1e6, 1e6), 0 if self._target else 1e6):
            if streak >= ABSURD_PATIENCE:
                return Ruling.CONFIRMED
        elif agreeing and (witnesses >= enough or streak >= PATIENCE):
            if case.z:
                odds.learn(case, real=True)
                self._shift = [*case, EXCURSION]
            return Ruling.CONFIRMED
        elif not (surprise or agreeing):
            if (pending := known[""].pending) and pending.z:
                odds.learn(Innovation(*pending[:2]), real=False)
            return ruling
        elif streak >= PATIENCE:
            return ruling
        elif 0 < abs(z) < ABSURD and not cases and odds.trusts(case):
            self._trial = [error, z, 0.0]
            return Ruling.TRUSTED
        pending = _Pending(latest.error, case.z, witnesses, streak)
        for key, thread in known.items():
            remember(threads, key, thread._replace(pending=pending), self._scope.most_contexts)
        return Ruling.SECONDED if agreeing else Ruling.ASIDE

    def save(self) -> list[Any]:
        threads = [
            [key, [t.epoch, t.error, *(t.pending or ())]] for key, t in self._threads.items()
        ]
        tolerance, *open_cases = plain((astuple(self.tolerance), self._trial, self._shift))
        return [tolerance, self._odds.save(), threads, *open_cases]

    def restore(self, state: list[Any]) -> None:
        tolerance, odds, threads, trial, shift = state
        self.tolerance, self._trial, self._shift = Tolerance(*tolerance), list(trial), list(shift)
        self._odds.restore(odds)
        self._threads = {
            key: _Thread(epoch, error, _Pending(*pending) if pending else None)
            for key, (epoch, error, *pending) in dict(threads).items()
        }
