"""The HTTP server's life, and what is the same for every request."""

import asyncio
import contextlib
import logging
import os
import threading
from collections.abc import AsyncIterator

import structlog
from aiohttp import web
from aiohttp.typedefs import Handler

from edge_ctrl.daemon.health import Health
from edge_ctrl.errors import Failure
from edge_ctrl.web.routes import Routes, as_json

log = structlog.get_logger()

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
    "Server": "edge-ctrl",
}
LAG = 0.25
"""Seconds that a request waits for the daemon to finish what it is doing."""


@contextlib.asynccontextmanager
async def serve(health: Health) -> AsyncIterator[None]:
    """Answer on the configuration's `http` address for as long as the block lasts.

    The server has a thread of its own, so that it answers while the daemon waits for its store.
    """
    loop, stack = asyncio.new_event_loop(), contextlib.AsyncExitStack()
    threading.Thread(target=loop.run_forever, name="http", daemon=True).start()
    server = _listening(health, asyncio.get_running_loop())
    try:
        started = asyncio.run_coroutine_threadsafe(stack.enter_async_context(server), loop)
        await asyncio.wrap_future(started)
        yield
    finally:
        await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(stack.aclose(), loop))
        loop.call_soon_threadsafe(loop.stop)


@contextlib.asynccontextmanager
async def _listening(health: Health, daemon: asyncio.AbstractEventLoop) -> AsyncIterator[None]:
    @web.middleware
    async def in_step(request: web.Request, handler: Handler) -> web.StreamResponse:
        """Whoever has seen an answer on MQTT is then shown a state that is at least as new."""
        turn = asyncio.run_coroutine_threadsafe(asyncio.sleep(0), daemon)
        await asyncio.wait([asyncio.wrap_future(turn)], timeout=LAG)
        return await handler(request)

    address = health.config.http
    assert address is not None
    app = web.Application(middlewares=[_errors_as_json, in_step])
    app.add_routes(Routes(health).table())
    app.on_response_prepare.append(_add_headers)
    unheard = logging.Logger(__name__, logging.CRITICAL)  # or each malformed request is a traceback
    runner = web.AppRunner(
        app, access_log=None, logger=unheard, shutdown_timeout=0.5, keepalive_timeout=75
    )
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, address.host, address.port).start()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
            raise Failure(
                f"cannot serve HTTP on {address.host} port {address.port} ({cause}); stop what "
                "uses the port, or change http.host or http.port"
            ) from None
        host = f"[{address.host}]" if ":" in address.host else address.host
        log.info("dashboard", address=f"http://{host}:{address.port}/")
        yield
    finally:
        await runner.cleanup()


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)


@web.middleware
async def _errors_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except web.HTTPClientError as error:
        response = as_json({"error": error.text}, error.status)
        if allowed := error.headers.get("Allow"):
            response.headers["Allow"] = allowed
        return response
    except Failure as error:
        return as_json({"error": str(error)}, 503)
    except Exception:
        log.exception("a request failed", path=request.path[:200])
        return as_json({"error": "this request failed; the daemon's log says why"}, 500)
