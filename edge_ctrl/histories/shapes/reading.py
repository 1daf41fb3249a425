"""What every stage knows."""

from collections.abc import Sequence
from dataclasses import dataclass

from edge_ctrl.histories.options import ReadOptions
from edge_ctrl.histories.origins import Origins


@dataclass(frozen=True)
class Reading:
    """The options, and the headings that are looked for."""

    options: ReadOptions
    origins: Origins
    inputs: Sequence[str] = ()
    results: Sequence[str] = ()
    """Those of outputs and feedforward, and any whose role is not known yet."""
    labels: Sequence[str] = ()
    """Those of contexts and of other text."""

    @property
    def names(self) -> list[str]:
        return [*self.inputs, *self.results, *self.labels]
