"""Deposition in a batch furnace: the furnace's side of a loop with a time and four zone trims.

It starts a private broker and a daemon with the config.yaml beside it. On a real tool, open an
`edge_ctrl.client.Client` instead, and put the equipment in the place of the simulated one.
"""

from pathlib import Path

from sim_broker import make_process
from sim_broker.broker import Broker
from sim_broker.daemon import Daemon


def deposit(client, batches=30):
    furnace = make_process("furnace")
    client.maintenance()  # a clean tube
    for batch in range(1, batches + 1):
        # A run is a whole batch. Its context is the size of the load.
        context, _ = furnace.upcoming()
        recipe = client.recipe(f"B{batch}", context=context)
        monitors = furnace.run(recipe.inputs)["thickness"]  # seven wafers, from the bottom up
        client.report(f"B{batch}", {"thickness": monitors})

        minutes, *trims = recipe.inputs.values()
        print(
            f"B{batch:<3} {context['load']:<6}{minutes:.1f} min,",
            *(f"{trim:+.1f}" for trim in trims),
            "°C:",
            *(f"{monitor:.0f}" for monitor in monitors),
            "Å",
        )


if __name__ == "__main__":
    config = Path(__file__).with_name("config.yaml")
    with Broker() as broker, Daemon(config, broker) as daemon, daemon.client("furnace") as client:
        deposit(client)
