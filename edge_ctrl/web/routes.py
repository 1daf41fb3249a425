"""What each address answers."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import orjson
from aiohttp import web
from pydantic import BaseModel, ValidationError

from edge_ctrl.config import ToolConfig
from edge_ctrl.daemon.health import Health
from edge_ctrl.errors import Failure, shorten
from edge_ctrl.reports.bridges import bridges, with_bridges
from edge_ctrl.reports.glance import bridged, glance
from edge_ctrl.reports.offsets import offsets
from edge_ctrl.reports.predictions import recent_scores
from edge_ctrl.reports.status import tool_status
from edge_ctrl.store.reader import Reader
from edge_ctrl.web.files import static_routes
from edge_ctrl.web.fleet import FleetWish, fleet
from edge_ctrl.web.metrics import exposition
from edge_ctrl.web.reads import EveryTool, Paced, Reads, Sparingly
from edge_ctrl.web.tool_page import ToolWish, tool_page

Wish = TypeVar("Wish", bound=BaseModel)

LONGEST_PAUSE = 30.0
"""Seconds without a beat after which the daemon counts as hung."""
SCRAPE_PATIENCE = 4.0
"""Prometheus waits 10 s, and the daemon's own metrics must arrive even if the store is stuck."""
RESCORED = 20
"""The metrics of predictions and sampling follow each reading, and every so many runs."""
JSON = "application/json"


def as_json(body: object, status: int = 200) -> web.Response:
    return web.Response(body=orjson.dumps(body), status=status, content_type=JSON)


def _wish(model: type[Wish], request: web.Request) -> Wish:
    try:
        return model.model_validate(dict(request.query))
    except ValidationError as error:
        first = error.errors()[0]
        raise web.HTTPBadRequest(text=f"{first['loc'][0]}: {first['msg']}") from None


class Routes:
    def __init__(self, health: Health) -> None:
        self._health, self._reads = health, Reads(health.location)
        self._statuses, self._glances = EveryTool(tool_status), EveryTool(glance)
        self._scrapes, self._offsets = Paced(), Sparingly(offsets)
        self._scores = EveryTool(recent_scores, lambda s: (s.measured, s.run // RESCORED))

    def table(self) -> list[web.RouteDef]:
        return [
            web.get("/healthz", self._alive),
            web.get("/readyz", self._ready),
            web.get("/metrics", self._metrics),
            web.get("/api/tools", self._tools),
            web.get("/api/tools/{tool:.+}", self._tool),
            web.get("/view/fleet", self._fleet),
            web.get("/view/tool", self._tool_page),
            *static_routes(),
        ]

    async def _alive(self, request: web.Request) -> web.Response:
        alive = time.monotonic() - self._health.beat < LONGEST_PAUSE
        return as_json({"alive": alive}, 200 if alive else 503)

    async def _ready(self, request: web.Request) -> web.Response:
        problems = dict(self._health.problems)
        return as_json({"ready": not problems, "problems": problems}, 503 if problems else 200)

    async def _metrics(self, request: web.Request) -> web.Response:
        tools = self._health.tools

        def read(store: Reader | None) -> dict[str, dict[str, Any]]:
            scored = {tool: spec for tool, spec in tools.items() if spec.sensors or spec.sampling}
            scores, known = self._scores.read(store, scored), bridges(store, time.time())
            return {
                tool: bridged(glance, known.get(tool, [])) | scores.get(tool, {})
                for tool, glance in self._glances.read(store, tools).items()
            }

        try:
            glances = await self._reads.run(read, SCRAPE_PATIENCE)
        except Failure:
            glances = None
        text = await self._scrapes.run(lambda: exposition(self._health, glances))
        return web.Response(
            body=text, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        )

    async def _tools(self, request: web.Request) -> web.Response:
        tools, more = self._health.tools, {"passed_over": self._health.strangers.listed()}
        return await self._read(
            lambda s: {"tools": with_bridges(s, self._statuses.read(s, tools)), **more}
        )

    async def _tool(self, request: web.Request) -> web.Response:
        spec = self._spec(tool := request.match_info["tool"])
        return await self._read(lambda s: with_bridges(s, {tool: tool_status(s, tool, spec)})[tool])

    async def _fleet(self, request: web.Request) -> web.Response:
        tools, wish = self._health.tools, _wish(FleetWish, request)
        more = {"passed_over": self._health.strangers.listed()}
        return await self._view(
            lambda store: fleet(store, self._glances.read(store, tools), wish, time.time()) | more
        )

    async def _tool_page(self, request: web.Request) -> web.Response:
        wish = _wish(ToolWish, request)
        spec = self._spec(wish.tool)

        def page(store: Reader | None) -> dict[str, Any]:
            effects = self._offsets.read(store, wish.tool, spec)
            return tool_page(store, spec, wish) | {"effects": effects}

        return await self._view(page)

    async def _view(self, view: Callable[[Reader | None], dict[str, Any]]) -> web.Response:
        problems = [f"{part}: {text}" for part, text in dict(self._health.problems).items()]
        return await self._read(lambda s: {**view(s), "problems": problems, "now": time.time()})

    def _spec(self, tool: str) -> ToolConfig:
        if tool not in self._health.tools:
            raise web.HTTPNotFound(text=f"this daemon has no tool {shorten(tool)}; see /api/tools")
        return self._health.tools[tool]

    async def _read(self, report: Callable[[Reader | None], Any]) -> web.Response:
        body = await self._reads.run(lambda store: orjson.dumps(report(store)))
        return web.Response(body=body, content_type=JSON)
