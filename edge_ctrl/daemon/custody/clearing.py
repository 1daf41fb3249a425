"""Taking retired actions off the broker, under an operator's login. It needs no daemon."""

from collections.abc import Iterator
from typing import Any

from edge_ctrl.config import Config
from edge_ctrl.daemon.access import attend
from edge_ctrl.errors import Failure, UsageError
from edge_ctrl.messages.outgoing import RETIRED
from edge_ctrl.messages.outlet import Outlet
from edge_ctrl.messages.topics import STATUS, Topics, level_problem
from edge_ctrl.mqtt.inflow import Received
from edge_ctrl.mqtt.link import Endpoint, Link, LinkError
from edge_ctrl.mqtt.packets import Publication
from edge_ctrl.mqtt.retained import Retained
from edge_ctrl.mqtt.visit import guest
from edge_ctrl.store.location import Location
from edge_ctrl.store.reader import END


async def clear_retired(
    config: Config, login: dict[str, Any], tool: str | None, *, dry_run: bool
) -> list[str]:
    """Gives the topics that held one."""
    if tool is not None and (problem := level_problem(tool)):
        raise UsageError(f"--tool {problem}")
    mqtt = config.mqtt
    path = mqtt.websocket_path if mqtt.transport == "websockets" else None
    own = {key: login[key] for key in ("username", "password", "tls")}
    endpoint = Endpoint(
        mqtt.host, mqtt.port, "", mqtt.protocol == "5", websocket_path=path, clean=True, **own
    )
    # The store knows the topics of earlier prefixes and maps, and RabbitMQ needs each one named.
    filters = {Topics(mqtt.prefix).topic(tool or "+", "action", "#"), *_on_record(config, tool)}
    try:
        async with Link(guest(endpoint)).connected() as link:
            attend(link)
            found = await _retired(Retained(link), filters)
            if not dry_run:
                await _clear(link, found)
            left = [] if dry_run else await _retired(Retained(link), set(found))
            await link.say_goodbye()
    except LinkError as error:
        raise Failure(
            f"no connection to {mqtt.host}:{mqtt.port} ({error}); check that the broker is "
            "running, and that your login may read and write the action topics"
        ) from None
    if left:
        raise Failure(
            f"the broker kept {len(left)} of {len(found)} retired actions, such as {left[0]}; use "
            "a login that its ACL allows to write there, as 'cleaner' in the shipped one"
        )
    return found


def _on_record(config: Config, tool: str | None) -> Iterator[str]:
    for member in config.members or ("",):
        with Location.of(config, member).reading() as store:
            for name in ([tool] if tool else store.states()) if store else ():
                for entry in store.marked(name, RETIRED, END) if store else ():
                    topics = [
                        each.body["topic"] for each in entry.answers if each.channel == RETIRED
                    ]
                    yield from (topic for topic in topics if f"/{STATUS}/" not in topic)


async def _retired(retained: Retained, filters: set[str]) -> list[str]:
    await retained.ask(filters, patient=True)
    return sorted(topic for topic, payload in retained.held.items() if _is_retired(payload))


def _is_retired(payload: bytes) -> bool:
    return bool(Outlet().read(payload).get("retired"))


async def _clear(link: Link, topics: list[str]) -> None:
    """A tool may return at this very moment. If its new action came first, it is put back."""
    heard: dict[str, list[bytes]] = {topic: [] for topic in topics}

    def note(message: Received) -> bool:
        heard.get(message.topic, []).append(message.payload)
        return True

    link.inflow.divert = note
    await link.listen(topics)
    await link.ping()
    for topic, payloads in heard.items():
        if all(map(_is_retired, payloads)):
            link.publish(Publication(topic, b"", True))
    await link.drained()
    await link.ping()
    await link.unsubscribe(topics)
    for topic, payloads in heard.items():
        if (
            len(payloads) > 1
            and not payloads[-1]
            and payloads[-2]
            and not _is_retired(payloads[-2])
        ):
            link.publish(Publication(topic, payloads[-2], True))
    await link.drained()
