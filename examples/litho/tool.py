"""Overlay and CD in a high mix: the scanner's side of a loop with sampled, late metrology.

It starts a private broker and a daemon with the config.yaml beside it. On a real tool, open an
`edge_ctrl.client.Client` instead, and put the equipment in the place of the simulated one.
"""

from math import hypot, sqrt
from pathlib import Path

from sim_broker import make_process
from sim_broker.broker import Broker
from sim_broker.daemon import Daemon
from sim_broker.gauge import Gauge


def expose(client, lots=200):
    scanner = make_process("litho")
    gauge = Gauge(share=0.3, delay=1, shuffle=10)  # three lots in ten, one to ten lots late
    seen, errors = set(), []
    client.maintenance()
    for lot in range(lots):
        # Every lot is announced, whether or not it will be measured.
        context, _ = scanner.upcoming()
        recipe = client.recipe(f"lot-{lot}", context=context)
        true = scanner.run(recipe.inputs)

        # A reading needs only its lot's id: the controller remembers the context and the recipe.
        for reading in gauge.measure(true):
            client.report(f"lot-{reading.run}", reading.outputs)

        seen.add((context["product"], context["layer"]))
        errors.append((true["overlay_x"], true["overlay_y"], true["cd"] - 45))
        if len(errors) == 25:
            x, y, cd = (hypot(*column) / sqrt(25) for column in zip(*errors, strict=True))
            print(
                f"lots {lot - 24:3} to {lot:3}: RMS overlay {x:.1f} and {y:.1f} nm, "
                f"CD {cd:.1f} nm; {len(seen)} combinations so far"
            )
            errors.clear()
    for reading in gauge.flush():
        client.report(f"lot-{reading.run}", reading.outputs)


if __name__ == "__main__":
    config = Path(__file__).with_name("config.yaml")
    with Broker() as broker, Daemon(config, broker) as daemon, daemon.client("litho") as client:
        expose(client)
