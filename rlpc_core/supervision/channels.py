"""What is supervised: each output, and in place of a profile's many sites a few averages."""

import math
from itertools import pairwise

import numpy as np

from rlpc_core.signals import Array, Signals

MOST_GROUPS = 8
"""A profile has a group of sites for each input, since a recipe can bend it in no more ways, but
no more than so many: each costs time."""


class Channels:
    """An output without sites is one channel. A profile is its mean, and then the means of groups
    of neighbouring sites. The first channel of an output is its head.
    """

    def __init__(self, signals: Signals) -> None:
        self.spans: list[slice] = []
        """The positions that each channel is the mean of."""
        self.names: list[str] = []
        self.members: dict[int, range] = {}
        """Each head → all the channels of its output."""
        for name, at in signals.positions.items():
            head, sites = len(self.spans), at.stop - at.start
            self.spans.append(at)
            self.names.append(name)
            if (groups := min(sites, len(signals.inputs), MOST_GROUPS)) > 1:
                for start, stop in pairwise(sites * k // groups for k in range(groups + 1)):
                    self.spans.append(slice(at.start + start, at.start + stop))
                    which = f"sites {start + 1} to {stop}" if stop > start + 1 else f"site {stop}"
                    self.names.append(f"{name} at {which}")
            self.members[head] = range(head, len(self.spans))
        self.heads = [head for head, members in self.members.items() for _ in members]
        self._sizes = np.array([span.stop - span.start for span in self.spans])
        self.profiles = [head for head in self.members if self._sizes[head] > 1]
        """The heads of the outputs that have several sites."""
        self.outputs = [signals.outputs[span.start] for span in self.spans]
        """For the weight and the budget, which are the same in every context."""
        self._index = np.concatenate([np.arange(span.start, span.stop) for span in self.spans])
        self._starts = self._sizes.cumsum() - self._sizes

    def __deepcopy__(self, memo: dict[int, object]) -> "Channels":
        return self  # it never changes

    def head_at(self, position: int) -> int:
        """The head of the output that a position belongs to."""
        return next(head for head in self.members if position < self.spans[head].stop)

    def positions(self, channels: list[int]) -> list[int]:
        """All the positions of the outputs that these channels belong to."""
        spans = [self.spans[head] for head in sorted({self.heads[i] for i in channels})]
        return [position for span in spans for position in range(span.start, span.stop)]

    def of(self, values: Array) -> Array:
        """From a value for each position to one for each channel."""
        if not self.profiles:
            return values
        return np.asarray(np.add.reduceat(values[self._index], self._starts) / self._sizes)

    def readings(self, outputs: Array, expected: Array) -> Array:
        """`of`, for readings. A missing site counts as far from `expected` as the others are, so
        that it does not move the mean. A channel with no site left is NaN.
        """
        if not (self.profiles and (missing := np.isnan(outputs)).any()):
            return self.of(outputs)
        filled = outputs.copy()
        for span in (self.spans[head] for head in self.profiles):
            if (gaps := missing[span]).any() and not gaps.all():
                common = np.median((outputs - expected)[span][~gaps])
                filled[span][gaps] = expected[span][gaps] + common
        return np.where(self.of(missing * 1.0) < 1, self.of(filled), math.nan)
