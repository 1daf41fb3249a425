"""Noticing a frozen gauge: readings that repeat exactly, where they used to be noisy."""

from dataclasses import dataclass

MEMORY = 200
"""The usual share of repeats is taken over about so many readings."""
FEWEST = 12
"""So many readings must have been seen before a repeat means anything."""
ROUGH, ROUGHNESS_WEIGHT = 0.3, 0.1
"""Noise turns round at two readings in three, and a smooth series hardly ever. A gauge counts as
noisy while an EWMA, of this weight, of its turns is above this."""
RAREST = 9e-4
"""The least chance that a repeat is given, on however fine a gauge."""
SUSPECT, FROZEN = 1e-3, 1e-8
"""A streak less likely than the first is set aside, and one less likely than the second is a
fault. On a fine gauge these are the second and the fourth equal reading."""


@dataclass(slots=True)
class Repeats:
    """A runs test: n repeats in a row have the chance pⁿ, where p is the chance of one."""

    reading: float | None = None
    since: int = 0
    """The run that first gave this reading."""
    streak: int = 0
    count: int = 0
    share: float = 0.0
    change: float = 0.0
    roughness: float = 0.0
    reported: bool = False

    def chance(self, reading: float, run: int, coarseness: float) -> float:
        """Count a reading, and give the chance that a sound gauge repeats it so often.

        `coarseness` is the gauge's resolution over the standard deviation of its noise.
        """
        if reading == self.reading:
            self.streak += 1
            return self._chance(coarseness)
        if self.reading is not None:
            repeats = self.streak if self._chance(coarseness) > FROZEN else 0
            self.count = min(self.count + repeats + 1, max(MEMORY, repeats + 1))
            self.share += (repeats - (repeats + 1) * self.share) / self.count
            change = reading - self.reading
            turned = change * self.change < 0 and abs(change) > 1e-6 * abs(reading)
            self.roughness += ROUGHNESS_WEIGHT * (turned - self.roughness)
            self.change = change
        self.reading, self.since, self.streak, self.reported = reading, run, 0, False
        return 1.0

    def _chance(self, coarseness: float) -> float:
        if self.count < FEWEST or self.roughness < ROUGH:
            return 1.0
        # Each is half as much again as the mean chance, since the commonest value repeats most.
        return min(max(1.5 * self.share, 0.42 * coarseness, RAREST), 1.0) ** self.streak
