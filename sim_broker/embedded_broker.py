"""The script that `Broker` runs where Mosquitto is absent: amqtt, listening on HOST:PORT."""

import asyncio
import sys
from collections.abc import Iterator
from typing import Any

from amqtt.broker import Broker


class _Subscriptions(dict[str, Any]):
    """amqtt awaits while it goes through these. If a client subscribes meanwhile, a plain dict
    raises, and another client's subscription is then never answered.
    """

    def __iter__(self) -> Iterator[str]:
        return iter(list(self.keys()))

    def items(self) -> Any:
        return list(super().items())


async def serve(address: str) -> None:
    anyone = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    listeners = {"default": {"type": "tcp", "bind": address}}
    broker = Broker({"listeners": listeners, "plugins": anyone})
    await broker.start()
    broker._subscriptions = _Subscriptions()
    print("amqtt running", flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(serve(sys.argv[1]))
