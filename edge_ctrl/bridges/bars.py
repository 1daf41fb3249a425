"""What a broker hangs up on, and for how long that is then left alone."""

import math
import time
from collections import Counter
from collections.abc import Hashable

_HANG_UPS = 2
"""So many in a row are taken for a denial. One may be a cut that fell on that moment."""
_FIRST_PAUSE, _LONGEST_PAUSE = 15.0, 3600.0
"""Seconds. The pause doubles, since each try that fails costs every tool the connection."""


class Bars:
    """One thread changes it, and any may read `barred`."""

    def __init__(self) -> None:
        self.barred: frozenset[Hashable] = frozenset()
        """What has been given up, until a later try succeeds."""
        self.optional: set[Hashable] = set()
        """What is not worth another try, if it has never been allowed."""
        self._hang_ups: Counter[Hashable] = Counter()
        self._until: dict[Hashable, float] = {}

    def suspected(self, key: Hashable) -> bool:
        return key in self._hang_ups

    def holds(self, key: Hashable) -> bool:
        """Whether it must not be tried now."""
        return time.monotonic() < self._until.get(key, 0.0)

    def hung_up_on(self, key: Hashable) -> None:
        self._hang_ups[key] += 1
        if (more := self._hang_ups[key] - _HANG_UPS) >= 0:
            pause = min(_FIRST_PAUSE * 2 ** min(more, 16), _LONGEST_PAUSE)
            self._until[key] = math.inf if key in self.optional else time.monotonic() + pause
            self.barred |= {key}

    def allowed(self, key: Hashable) -> None:
        self.optional.discard(key)
        if self._hang_ups.pop(key, None):
            self._until.pop(key, None)
            self.barred -= {key}
