"""Opening a session: the endpoint, the certificates and the login."""

import asyncio
import logging
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime

from asyncua import Client, ua
from asyncua.crypto import security_policies, uacrypto
from cryptography import x509

from edge_ctrl.bridges.opcua import certificates, statuses
from edge_ctrl.bridges.opcua.config import POLICIES, Security, Server
from edge_ctrl.bridges.sections import Locate
from edge_ctrl.config.files import secret
from edge_ctrl.errors import Failure

LARGEST_MESSAGE = 16 << 20
"""Bytes. The server is told, and answers a request for more with an error."""
RENEW_AT = 0.75
"""The share of their life after which the standard has a channel's keys renewed."""
_SESSION_TIMEOUTS = 3
"""A session outlives a cut by this many timeouts, and no longer, since a PLC has room for few."""
_FAREWELL = 1.0
_MODES = {
    "none": ua.MessageSecurityMode.None_,
    "sign": ua.MessageSecurityMode.Sign,
    "sign_and_encrypt": ua.MessageSecurityMode.SignAndEncrypt,
}


class Cut(Failure):
    """There is no link. Any other `Failure` from here is a refusal, or a mistake in the file."""


@asynccontextmanager
async def connect(server: Server, locate: Locate) -> AsyncIterator[Client]:
    """A client that is logged in. What goes wrong, in the block too, is raised as a `Failure`.

    asyncua's own reconnection is not used, since it would hide that values were missed.
    """
    logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)  # it logs all that it raises
    client = Client(server.url, server.timeout)
    client.name = client.description = "edge-ctrl"
    client.application_uri = client.product_uri = "urn:edge-ctrl"
    client.max_messagesize = LARGEST_MESSAGE
    client.session_timeout = round(max(10, _SESSION_TIMEOUTS * server.timeout) * 1000)
    renewing = None
    try:
        await _open(client, server, locate)
        renewing = asyncio.create_task(_renew(client))
        yield client
    except ua.UaStatusCodeError as error:
        kind = Failure if statuses.fix(error.code) else Cut
        raise kind(f"{server.url} answered {statuses.explained(error.code)}") from None
    except TimeoutError:
        client.disconnect_socket()  # a farewell would get no answer either
        raise Cut(
            f"{server.url} was silent for {server.timeout:g} s; check the address and the network"
        ) from None
    except (OSError, ua.UaError) as error:
        number = getattr(error, "errno", None) or 0
        why = os.strerror(number) if number > 0 else str(error) or "it hung up"
        raise Cut(
            f"no link to {server.url} ({why}); check the address, and that its server runs"
        ) from None
    finally:
        if renewing:
            renewing.cancel()
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(_FAREWELL):
                    await client.disconnect()
        finally:
            client.disconnect_socket()


async def _open(client: Client, server: Server, locate: Locate) -> None:
    security = server.security or Security(mode="none")
    endpoint = _choose(await client.connect_and_get_server_endpoints(), security)
    trusted = None
    if server.security:
        trusted = _certificate(endpoint)
        certificates.verify(trusted, security, locate, client.server_url.hostname or "")
    if security.mode != "none":
        certificate, key, client.application_uri = certificates.own(security, locate)
        policy = getattr(security_policies, f"SecurityPolicy{_policy(endpoint).replace('_', '')}")
        client.security_policy = policy(trusted, certificate, key, endpoint.SecurityMode)
        client.uaclient.set_security(client.security_policy)
    try:
        await client.connect_sessionless()
    except ConnectionError as error:
        if security.mode == "none" or isinstance(error, ConnectionRefusedError):
            raise
        why = f"{server.url} hung up when it was shown the bridge's certificate"
        raise Failure(f"{why}; {statuses.TRUST_US}") from None
    await client.create_session()
    # On an open channel, asyncua would encrypt the password for whoever answered just now.
    shown = uacrypto.der_from_x509(trusted) if trusted else endpoint.ServerCertificate
    if trusted or not client.security_policy.peer_certificate:
        client.security_policy.peer_certificate = shown
    await _log_in(client, server, secret(server, locate), endpoint)


async def _log_in(
    client: Client, server: Server, password: str | None, endpoint: ua.EndpointDescription
) -> None:
    kind = ua.UserTokenType.UserName if server.username else ua.UserTokenType.Anonymous
    offered = {token.TokenType for token in endpoint.UserIdentityTokens or ()}
    if offered and kind not in offered:
        fix = "remove username" if server.username else "add username and password_file"
        names = ", ".join(sorted(each.name for each in offered))
        raise Failure(f"{server.url} takes no {kind.name} login, only {names}; {fix}")
    token_policy = client.server_policy(kind).SecurityPolicyUri
    sealed = token_policy != security_policies.SecurityPolicyNone.URI
    private = sealed or endpoint.SecurityMode == _MODES["sign_and_encrypt"]
    if password and not ((private and server.security) or server.insecure_password):
        raise Failure(
            f"{server.url} would get the password in clear, so it was not sent; set "
            "security.mode: sign_and_encrypt, or else insecure_password: true"
        )
    try:
        await client.activate_session(server.username, password)
    except ua.UaStatusCodeError as error:
        who = f"the login of {server.username!r}" if server.username else "an anonymous login"
        raise Failure(f"{server.url} refused {who}: {statuses.explained(error.code)}") from None


def _choose(endpoints: list[ua.EndpointDescription], security: Security) -> ua.EndpointDescription:
    wanted = POLICIES if security.policy == "auto" else (security.policy,)
    endpoints = [each for each in endpoints or () if (each.EndpointUrl or "").startswith("opc.tcp")]
    for policy in ("None",) if security.mode == "none" else wanted:
        for endpoint in endpoints:
            if (endpoint.SecurityMode, _policy(endpoint)) == (_MODES[security.mode], policy):
                return endpoint
    modes = {mode: name for name, mode in _MODES.items()}
    offered = sorted({f"{modes.get(e.SecurityMode)} with {_policy(e)}" for e in endpoints})
    asked = "no security" if security.mode == "none" else f"{security.mode} with {security.policy}"
    raise Failure(
        f"the configuration asks for {asked}, but the server offers only: {', '.join(offered)}; "
        "choose one by security.mode and security.policy"
    )


def _policy(endpoint: ua.EndpointDescription) -> str:
    return (endpoint.SecurityPolicyUri or "").rpartition("#")[2]


def _certificate(endpoint: ua.EndpointDescription) -> x509.Certificate:
    with suppress(ValueError):
        found = uacrypto.x509_from_der(endpoint.ServerCertificate)
        if isinstance(found, x509.Certificate):
            return found
    raise Failure("the server shows no readable certificate; give it one, or remove 'security'")


async def _renew(client: Client) -> None:
    try:
        while True:
            await asyncio.sleep(RENEW_AT * client.secure_channel_timeout / 1000)
            if not (protocol := client.uaclient.protocol):
                return
            # asyncua holds the server's date for the old keys against this machine's clock.
            protocol._connection.security_token.CreatedAt = datetime.now(UTC)
            await client.open_secure_channel(renew=True)
            client.uaclient.revolve_security_token()
    except (OSError, ua.UaError):
        client.disconnect_socket()
