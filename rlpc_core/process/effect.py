"""The interface of an effect: something besides the recipe that is known to move an output."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rlpc_core.estimation.kalman import Expectation, FilterBank
from rlpc_core.estimation.mixture import Mixture
from rlpc_core.process.disturbances import LEVEL
from rlpc_core.runs import Offset, Place
from rlpc_core.signals import Array


class Suspect(NamedTuple):
    """A product, a part or a gauge that may have jumped since its last reading."""

    odds: float
    """That it has, before this reading is seen. 0 if the tool's last reading was its own too."""
    release: Callable[["Outlook", float], None]
    """Allows for a jump of so much variance, over σ²."""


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
    offset: Array | None = None
    """A row of data that is expected besides the bank's states."""
    variance: Array | float = 0.0
    """What the error of that row adds to each member's variance."""
    unknown: bool = False
    """Whether the reading will set something new, so that its error tells nothing of the noise."""
    novel: bool = False
    """Whether one of the context's values has not been measured yet."""
    new_combination: bool = False
    disturbed: tuple[int, ...] = ()
    """The states that are to blame if the reading is far off, such as one just maintained."""
    suspects: tuple[Suspect, ...] = ()
    level: int = LEVEL
    """The state that is this run's own level: that of its first part, or else the tool's."""

    def expect(self) -> Expectation:
        """What each member expects of the run's row of data."""
        expected = self.bank.expect()
        if self.offset is not None:
            expected.projection[self.bank.states :] += self.offset[:, None]
        return expected

    def size(self, row: Array) -> float:
        """What a row of data amounts to, in the reading's units."""
        return float(row.dot(self.mixture.contrast(len(row))))


class Lesson(NamedTuple):
    """What a reading did to the filters."""

    row: Array
    expected: Expectation
    after: FilterBank
    """The filters that will be kept, which an effect may still adjust."""
    error: float
    """The reading less its forecast."""
    z: float
    """The same in standard deviations, or 0 if the forecast was a guess."""
    jumped: bool
    """Whether it was taken for a jump, so that the error is accounted for."""
    knows_noise: bool


@dataclass
class Findings:
    """What the effects have learned of one output, for people."""

    drift: float = 0.0
    feedforward: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    causes: dict[str, float] = field(default_factory=dict)
    """How far each cause moves the output in the run that was asked about."""
    first: float = 0.0
    """What the effects came to in the first run, from whose reading the drift is counted."""

    def add(self, cause: str, size: float) -> None:
        """Count this towards a cause."""
        self.causes[cause] = self.causes.get(cause, 0.0) + size


class Effect:
    """It may add regressors, a known part and states. Each method may be left as it is."""

    name = ""
    """Its key in a saved state."""

    def regressors(self, place: Place) -> dict[str, float]:
        """Named values whose coefficients are learned. A name may be left out while it is 0."""
        return {}

    def latent(self, place: Place) -> tuple[str, ...]:
        """The names of learned coefficients that act through the states, and have no regressor."""
        return ()

    def prior_sd(self, name: str, first: float) -> float:
        """How large a coefficient may be, over σ, given its regressor's first value but 0."""
        raise NotImplementedError

    def known(self, place: Place) -> float:
        """The part of the reading that needs no learning."""
        return 0.0

    def enter(self, outlook: Outlook) -> None:
        """Adjust the filters for a coming run. This must not change the effect itself."""

    def prepare(self, outlook: Outlook, square: float) -> None:
        """Make ready for a reading that is √`square` σ from its forecast. 0 if σ is unknown."""

    def learn(self, outlook: Outlook, lesson: Lesson) -> None:
        """Count a reading."""

    def jumped_gauges(self) -> list[tuple[str, float]]:
        """The gauges that the last reading showed to have jumped, and by how many σ."""
        return []

    def report(self, coefficients: dict[str, float], findings: Findings) -> None:
        """Add what has been learned to `findings`."""

    def cause(self, regressor: str) -> str:
        """What people call the part of a reading that this regressor explains."""
        return regressor

    def explain(self, outlook: Outlook, findings: Findings) -> None:
        """Add to `findings` how far it moves a coming run, other than by its regressors."""

    def offsets(self, outlook: Outlook) -> dict[str, dict[str, Offset]]:
        """Name → value → offset, for each product, part or gauge that it knows."""
        return {}

    def knowledge(self, mixture: Mixture, terms: int) -> Any:
        """What holds for a like tool too, as JSON data. Rows keep only so many regressors."""
        return None

    def start_from(self, knowledge: Any) -> None:
        """Take up a like tool's `knowledge`, before any reading."""

    def save(self) -> Any:
        """A copy of its own state, as JSON data."""
        return None

    def restore(self, state: Any) -> None:
        """Take up what `save` gave."""
