"""A connection with the daemon's login that is not the daemon's: it takes and leaves nothing.

A broker may take the client id from the login, as Mosquitto's `use_username_as_clientid` does, and
say nothing of it. A visitor then gets the daemon's own session, which a clean start would empty.
"""

import contextlib
import secrets
from collections.abc import AsyncIterator
from dataclasses import replace

from edge_ctrl.mqtt.link import Endpoint, Link, LinkError


def guest(endpoint: Endpoint) -> Endpoint:
    """The same broker and login, under a client id that was never used, and with no will."""
    return replace(endpoint, client_id=f"edge{secrets.token_hex(8)}", will=None)


@contextlib.asynccontextmanager
async def visit(endpoint: Endpoint, *, will: bool = False) -> AsyncIterator[Link]:
    """If the link has `same_session`, that is the daemon's: acknowledge nothing on it.

    Otherwise the session that the visit made is erased. It would lie in the broker for ever, or
    hide from the daemon that its own was lost.
    """
    visitor = guest(endpoint)
    async with Link(replace(visitor, will=endpoint.will) if will else visitor).connected() as link:
        yield link
        await link.say_goodbye()
    if not link.same_session:
        await erase(visitor)


async def erase(visitor: Endpoint) -> None:
    """End a session that is known not to be the daemon's."""
    with contextlib.suppress(LinkError):
        async with Link(replace(visitor, clean=True)).connected() as link:
            await link.say_goodbye()


async def one_session_a_login(endpoint: Endpoint) -> bool:
    """Whether a second connection with this login would get the daemon's session.

    If so, asking ends the daemon's connection, so ask only while it has none.
    """
    async with Link(first := guest(endpoint)).connected() as link:
        await link.say_goodbye()
    if link.same_session:
        return True
    async with visit(endpoint) as second:
        pass
    await erase(first)
    return second.same_session


class Logins:
    """What a daemon has found out before connecting, since it could not ask while connected."""

    def __init__(self) -> None:
        self._shared: dict[Endpoint, bool] = {}

    async def learn(self, endpoint: Endpoint) -> None:
        if _login(endpoint) not in self._shared:
            with contextlib.suppress(LinkError):  # the real connection will say what is wrong
                self._shared = {_login(endpoint): await one_session_a_login(endpoint)}

    def shared(self, endpoint: Endpoint) -> bool:
        """Whether a second connection is known to get the first one's session."""
        return self._shared.get(_login(endpoint), False)

    def separate(self, endpoint: Endpoint) -> bool:
        """Whether a second connection is known to leave the first alone."""
        return not self._shared.get(_login(endpoint), True)


def _login(endpoint: Endpoint) -> Endpoint:
    return Endpoint(endpoint.host, endpoint.port, "", username=endpoint.username)
