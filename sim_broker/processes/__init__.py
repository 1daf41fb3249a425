"""The simulated processes, by name."""

from rlpc_core.errors import suggest
from sim_broker.processes import deposition, etching, fab, lithography, polishing, rescaled
from sim_broker.processes.base import Process
from sim_broker.processes.paper import CmpLinear, CmpQuadratic, Drie, Gamma, Wiener
from sim_broker.processes.sensed import CmpSensors, Wandering
from sim_broker.processes.zones import TwoZone

__all__ = ["PROCESSES", "Process", "make_process"]

PROCESSES: dict[str, type[Process]] = {
    "cmp-linear": CmpLinear,
    "drie": Drie,
    "cmp-quadratic": CmpQuadratic,
    "wiener": Wiener,
    "gamma": Gamma,
    "rescaled-linear": rescaled.RescaledLinear,
    "rescaled-quadratic": rescaled.RescaledQuadratic,
    "rescaled-wiener": rescaled.RescaledWiener,
    "white-noise": fab.WhiteNoise,
    "ima": fab.Ima,
    "arima": fab.Arima,
    "ar": fab.Autoregressive,
    "drift": fab.Drift,
    "slow-drift": fab.SlowDrift,
    "random-walk": fab.RandomWalk,
    "gamma-wear": fab.GammaWear,
    "shifts": fab.Shifts,
    "maintenance": fab.Maintenance,
    "products": fab.Products,
    "four-products": fab.FourProducts,
    "feedforward": fab.Feedforward,
    "two-zone": TwoZone,
    "cmp-time": polishing.CmpTime,
    "cmp-zones": polishing.CmpZones,
    "high-mix": lithography.HighMix,
    "litho": lithography.Litho,
    "four-chambers": etching.FourChambers,
    "etch-cluster": etching.EtchCluster,
    "two-gauges": deposition.TwoGauges,
    "far-products": deposition.FarProducts,
    "furnace": deposition.Furnace,
    "wandering": Wandering,
    "cmp-sensors": CmpSensors,
}


def make_process(name: str, seed: int = 0) -> Process:
    """A simulated process at the start of its first path."""
    if name not in PROCESSES:
        raise ValueError(f"unknown process {name!r}; {suggest(name, PROCESSES)}")
    return PROCESSES[name](seed)
