"""Wild moves: each is withheld, and one that lasts is taken as the sensor's recalibration."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rlpc_core.signals import Array

SETTLED = 4
"""A column that stays where it jumped to for so many runs has been recalibrated."""
HABIT, HABIT_MEMORY = 2.5, 0.998
"""A column that jumps for the third time in some hundred runs does so by nature: it is no news."""


class Jumps(NamedTuple):
    """For each column."""

    held: Array
    """The last wild move."""
    streak: Array
    """For how many runs it has stayed there. It is 0 for a column that is not wild."""
    habit: Array
    total: Array
    """The sum of its recalibrations."""

    def after(self, surprises: Array, limits: Array) -> "Jumps":
        """With one more run, whose surprises are counted from the last value that was not wild."""
        streak, wild = self.streak * ~self.settled, np.abs(surprises) > limits
        stays = (streak > 0) & (np.abs(surprises - self.held) < limits + np.abs(self.held) / 4)
        held = np.where(wild & ~stays, surprises, self.held)
        habit = HABIT_MEMORY * self.habit + (wild & (streak == 0))
        streak = np.where(np.isnan(surprises), streak, wild * (1 + stays * streak))
        return Jumps(held, streak, habit, self.total + held * (streak == SETTLED))

    @property
    def settled(self) -> NDArray[np.bool_]:
        """The columns that were found recalibrated in the last run."""
        settled: NDArray[np.bool_] = self.streak == SETTLED
        return settled

    @property
    def news(self) -> NDArray[np.bool_]:
        """The columns whose being wild is worth an alarm."""
        return self.habit < HABIT
