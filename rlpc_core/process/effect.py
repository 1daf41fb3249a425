"""The interface of an effect: something besides the recipe that is known to move an output."""

from dataclasses import dataclass, field
from typing import Any

from rlpc_core.estimation.kalman import FilterBank
from rlpc_core.estimation.mixture import Mixture
from rlpc_core.runs import Place
from rlpc_core.signals import Array


@dataclass(slots=True)
class Outlook:
    """One output's filters at a coming run, which each effect may adjust in turn."""

    place: Place
    previous: Place
    """Of the last reading. Before there was one, it is `place` itself."""
    before: FilterBank
    """The filters after the last reading. It must not be changed."""
    bank: FilterBank
    mixture: Mixture
    columns: list[str]
    """The names of the effects' regressors, which end each row of data."""
    unknown: int | None = None
    """A state that the reading will set, so that its error tells nothing of the noise."""
    suspect: int | None = None
    """A state that is to blame if the reading is far off."""


@dataclass
class Findings:
    """What the effects have learned of one output, for people."""

    drift: float = 0.0
    feedforward: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class Effect:
    """It may add regressors, a known part and a state. Each method may be left as it is."""

    name = ""
    """Its key in a saved state."""
    wander: float | None = None
    """If it needs a state: the variance, over σ², that the state gains in a run."""
    state = 0
    """That state's position, which the model assigns."""

    def regressors(self, place: Place) -> dict[str, float]:
        """Named values whose coefficients are learned. A name may be left out while it is 0."""
        return {}

    def prior_sd(self, name: str, first: float) -> float:
        """How large a coefficient may be, over σ, given its regressor's first value but 0."""
        raise NotImplementedError

    def known(self, place: Place) -> float:
        """The part of the reading that needs no learning."""
        return 0.0

    def enter(self, outlook: Outlook) -> None:
        """Adjust the filters for a coming run. This must not change the effect itself."""

    def learn(self, outlook: Outlook, row: Array, after: FilterBank, z: float) -> None:
        """Count a row of data, which was `z` standard deviations off and led to `after`."""

    def report(self, coefficients: dict[str, float], findings: Findings) -> None:
        """Add what has been learned to `findings`."""

    def save(self) -> Any:
        """A copy of its own state, as JSON data."""
        return None

    def restore(self, state: Any) -> None:
        """Take up what `save` gave."""
