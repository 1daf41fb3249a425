"""The paper's algorithms as printed, and its baselines, for simulators. See docs/library.md."""

from rlpc_core.paper.algorithm1 import Algorithm1
from rlpc_core.paper.algorithm2 import Algorithm2
from rlpc_core.paper.baselines import EstimateThenOptimise, NoControl
from rlpc_core.paper.fits import linear, quadratic
from rlpc_core.paper.inner_loop import Period
from rlpc_core.paper.past import Past, Simulator

__all__ = [
    "Algorithm1",
    "Algorithm2",
    "EstimateThenOptimise",
    "NoControl",
    "Past",
    "Period",
    "Simulator",
    "linear",
    "quadratic",
]
