"""Etch in four chambers: the cluster's side of a loop with feedforward and separate cleans.

It starts a private broker and a daemon with the config.yaml beside it. On a real tool, open an
`edge_ctrl.client.Client` instead, and put the equipment in the place of the simulated one.
"""

from pathlib import Path

from sim_broker import make_process
from sim_broker.broker import Broker
from sim_broker.daemon import Daemon


def etch(client, wafers=80):
    etcher = make_process("etch-cluster")
    client.maintenance()  # with no context, this is for all chambers
    for wafer in range(1, wafers + 1):
        if wafer == 60:
            etcher.maintain({"chamber": "B"})
            client.maintenance(context={"chamber": "B"})  # the other three run on untouched
            print("chamber B is cleaned")

        # Ask once the chamber is known, since the recipe is that chamber's.
        context, feedforward = etcher.upcoming()
        recipe = client.recipe(f"W{wafer}", context=context, feedforward=feedforward)
        measured = etcher.run(recipe.inputs)
        client.report(f"W{wafer}", measured)

        print(
            f"W{wafer:<3} {context['product']} in {context['chamber']}, period {recipe.period:<3}"
            f"resist {feedforward['resist_cd']:.2f} nm, {recipe.inputs['trim_time']:.1f} s, "
            f"CD {measured['cd']:.2f} nm"
        )


if __name__ == "__main__":
    config = Path(__file__).with_name("config.yaml")
    with (
        Broker() as broker,
        Daemon(config, broker) as daemon,
        daemon.client("etch-cluster") as client,
    ):
        etch(client)
