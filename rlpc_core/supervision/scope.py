"""What a tool's description means for its supervision."""

from typing import TYPE_CHECKING, NamedTuple

from rlpc_core.signals import Signals
from rlpc_core.supervision.channels import Channels

if TYPE_CHECKING:
    from rlpc_core.controller import Controller

MOST_CONTEXTS, MOST_COMBINATIONS = 2000, 256
"""So many of the latest contexts are remembered. Where their effects add, fewer are needed."""


class Scope(NamedTuple):
    """It is the same for a tool's whole life, and no part of its state."""

    signals: Signals
    channels: Channels
    supervised: bool
    screened: bool
    additive: bool
    """Whether contexts share effects, so that one that was never run may be well foreseen."""
    pooled: bool
    """Whether unlike runs are judged together, each by its own forecast's standard deviation."""
    compromise: bool
    """Whether the best recipe may miss the targets for good."""
    plain: bool
    """Whether there is none of this, and no context has more of its own than targets."""

    @classmethod
    def of(cls, controller: "Controller") -> "Scope":
        """The scope for a controller, of whose settings and signals it reads only the basics."""
        signals, settings = controller.signals, controller.settings
        channels = Channels(signals)
        # A controller that can tell a chamber from a product gives each name an effect.
        additive = len(signals.context) > 1 and "hardware" in controller.honours
        pooled = additive or bool(signals.hardware or signals.reference_gauge)
        compromise = bool(channels.profiles or signals.constraints or signals.sides.any())
        plain = not (pooled or compromise or signals.by_context or signals.features())
        checks = settings.supervise, settings.screen
        return cls(signals, channels, *checks, additive, pooled, compromise, plain)

    @property
    def most_contexts(self) -> int:
        """How many contexts are remembered."""
        return MOST_COMBINATIONS if self.additive else MOST_CONTEXTS
