"""CMP by time: the polisher's side of the loop, with a change of pad.

It starts a private broker and a daemon with the config.yaml beside it. On a real tool, open an
`edge_ctrl.client.Client` instead, and put the equipment in the place of the simulated one.
"""

from pathlib import Path

from sim_broker import make_process
from sim_broker.broker import Broker
from sim_broker.daemon import Daemon


def polish(client, wafers=60, pad_life=40):
    polisher = make_process("cmp-time")
    for wafer in range(1, wafers + 1):
        if wafer % pad_life == 1:
            polisher.maintain({})
            client.maintenance()  # a new pad: the controller expects the rate to jump back
            print("new pad")

        # The product and the thickness are known before the polish, and both shape the time.
        context, feedforward = polisher.upcoming()
        recipe = client.recipe(f"W{wafer}", context=context, feedforward=feedforward)
        measured = polisher.run(recipe.inputs)
        client.report(f"W{wafer}", measured)

        print(
            f"W{wafer:<3} {context['product']:<6} {feedforward['incoming']:6.0f} Å in, "
            f"{recipe.inputs['polish_time']:5.1f} s, {measured['thickness']:4.0f} Å left"
        )


if __name__ == "__main__":
    config = Path(__file__).with_name("config.yaml")
    with Broker() as broker, Daemon(config, broker) as daemon, daemon.client("cmp-time") as client:
        polish(client)
