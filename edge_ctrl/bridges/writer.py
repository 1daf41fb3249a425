"""The small operations by which a protocol writes a recipe, and the order that they go in."""

import asyncio
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from edge_ctrl.bridges.sections import Variable
from edge_ctrl.bridges.values import agrees
from edge_ctrl.errors import shorten

LOOK_AGAIN = 0.02


class Refused(Exception):
    """The other side said no, and did nothing. The link still stands."""


class Busy(Refused):
    """Nothing was done, but it may work a little later."""


class Unconfirmed(Exception):
    """A start was sent, and the equipment has not said that it took it. The link still stands."""


class Order(NamedTuple):
    """One recipe to write."""

    inputs: Mapping[str, float]
    """In the controller's units. `values.raw` gives the equipment's."""
    run_id: str | None
    """None in the simple loop."""
    number: int
    """For a handshake that counts. It is the same whenever the same recipe is written again."""
    measure: bool | None = None
    """Under `sampling`, whether the run is to be measured."""


class Writer:
    """One link's way to write. An operation may raise Busy or Refused, or OSError for a cut."""

    starts = True
    """Whether there is a `start`. Without one, the values alone are the recipe."""
    read_back_within = 5.0
    """Seconds for which `read_back` is called again while it gives other values."""

    async def spent(self, order: Order) -> bool:
        """Whether the equipment shows this number already, and so would not see it as a start."""
        return False

    async def write(self, order: Order) -> None:
        """Set the values. It may be called again, so it must start nothing."""

    async def read_back(self, order: Order) -> Mapping[str, Any]:
        """Input → what the equipment now holds, in its units, for each input that can be read."""
        return {}

    async def start(self, order: Order) -> None:
        """Give the command or the handshake. Raise Busy or Refused only if nothing started.

        In the full loop, raise Unconfirmed if that is not known.
        """

    async def started(self, order: Order) -> bool | None:
        """After a cut or a kill during `start`: whether it took effect. None if nobody can say.

        Only the order's `run_id` and `number` are given.
        """
        return None

    async def waiting(self, run_id: str) -> bool:
        """False if the equipment shows that this run no longer waits for its recipe."""
        return True

    async def flag(self, run_id: str, measure: bool) -> None:
        """Replace the `measure` that went with this run's recipe."""


async def put(writer: Writer, places: Mapping[str, Variable], order: Order) -> None:
    """Write the values and see that the equipment has them. All that is left is to start."""
    if places.keys() != order.inputs.keys():
        raise Refused(
            f"it was not sent: it has {', '.join(order.inputs)}, but the bridge's configuration "
            f"has {', '.join(sorted(places))}"
        )
    await writer.write(order)
    until = time.monotonic() + writer.read_back_within
    while wrong := [
        f"{name} was written as {order.inputs[name]:g}, but {places[name].address} reads back "
        f"as {shorten(read)}"
        for name, read in (await writer.read_back(order)).items()
        if not agrees(places[name], order.inputs[name], read)
    ]:
        if time.monotonic() >= until:
            fix = "check the equipment's limits, or give the input a resolution or a tolerance"
            raise Refused(f"{'; '.join(wrong)}; {fix}")
        await asyncio.sleep(LOOK_AGAIN)
