"""Multi-zone CMP: the polisher's side of a loop that controls a profile.

It starts a private broker and a daemon with the config.yaml beside it. On a real tool, open an
`edge_ctrl.client.Client` instead, and put the equipment in the place of the simulated one.
"""

from pathlib import Path
from statistics import mean, pstdev

from sim_broker import make_process
from sim_broker.broker import Broker
from sim_broker.daemon import Daemon


def polish(client, wafers=150):
    polisher = make_process("cmp-zones")
    client.maintenance()  # a new pad and retaining ring
    for wafer in range(1, wafers + 1):
        recipe = client.recipe(f"W{wafer}")
        profile = polisher.run(recipe.inputs)["thickness"]  # 21 sites, from the centre to the edge
        if wafer == 25:
            profile[-1] = None  # a site that failed keeps its place in the list
        client.report(f"W{wafer}", {"thickness": profile})

        if wafer % 10 == 0:  # as the ring wears, the edge zone's pressure falls
            print(
                f"W{wafer:<3}",
                *(f"{psi:.2f}" for psi in recipe.inputs.values()),
                f"psi: mean {mean(profile):.0f} Å, sd {pstdev(profile):4.1f} Å",
            )


if __name__ == "__main__":
    config = Path(__file__).with_name("config.yaml")
    with Broker() as broker, Daemon(config, broker) as daemon, daemon.client("cmp-zones") as client:
        polish(client)
