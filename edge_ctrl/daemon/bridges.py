"""Listening to the bridges' health. It is only shown, and no recipe ever depends on it."""

import asyncio
import time
import zlib
from collections.abc import Container
from typing import Any

import orjson
import structlog
from pydantic import ValidationError

from edge_ctrl.daemon.health import Health
from edge_ctrl.messages.bridge_health import LARGEST, BridgeHealth, ToolHealth, read_health
from edge_ctrl.messages.moments import moment
from edge_ctrl.messages.topics import BRIDGE, Topics, level_problem
from edge_ctrl.mqtt.inflow import Received
from edge_ctrl.mqtt.link import Link
from edge_ctrl.store.bridges import (
    KEPT_FOR,
    MISSED,
    SAVED_EVERY,
    Bridges,
    Heard,
    read_bridges,
    save_bridges,
)
from edge_ctrl.store.database import Database

log = structlog.get_logger()

TICK = 0.5
MOST_A_TOOL = 4
"""Past so many bridges for one tool, the one that was heard longest ago is forgotten."""
MOST_LOGGED = 20
"""So many bridges whose health cannot be read are logged on one connection."""


class Roll:
    """Each tool's bridges. Times are in Unix time, and `since` is when listening began."""

    def __init__(self, known: Bridges, since: float) -> None:
        self.known, self._since = known, since
        self.news = self.changed = False
        """Whether there is something that a person should see at once, and anything at all."""

    def hear(
        self, name: str, payload: bytes, tools: Container[str], now: float, *, replayed: bool
    ) -> None:
        """Take a bridge's health. An empty one clears it. Raises ValueError, changing nothing."""
        if len(payload) > LARGEST:
            raise ValueError(f"it is larger than {LARGEST >> 20} MiB")
        health = read_health(orjson.loads(payload), tools) if payload else None
        told, digest = health.tools if health else {}, zlib.crc32(payload)
        for tool in [t for t, own in self.known.items() if name in own and t not in told]:
            self._forget(tool, name)
        for tool in told:
            assert health
            own = self.known.setdefault(tool, {})
            if (old := own.get(name)) and replayed and old["digest"] == digest:
                continue  # that is no sign of life
            own[name] = new = _heard(health, told[tool], old, digest, now, replayed=replayed)
            self.changed, self.news = True, self.news or not old or _gist(old) != _gist(new)
            if len(own) > MOST_A_TOOL:
                self._forget(tool, min(own, key=lambda each: own[each]["heard"]))

    def review(self, tools: Container[str], now: float) -> None:
        """Mark the bridges that have fallen silent, and forget those that are long gone."""
        for tool, own in list(self.known.items()):
            for name, each in list(own.items()):
                quiet = now - max(each["heard"], self._since)
                if tool not in tools or now - each["heard"] > KEPT_FOR:
                    self._forget(tool, name)
                elif each["state"] == "online" and quiet > MISSED * each["every"]:
                    each["state"], self.news = "silent", True

    def _forget(self, tool: str, name: str) -> None:
        del self.known[tool][name]
        if not self.known[tool]:
            del self.known[tool]
        self.news = True


def _heard(
    health: BridgeHealth,
    said: ToolHealth,
    old: Heard | None,
    digest: int,
    now: float,
    *,
    replayed: bool,
) -> Heard:
    """What a bridge leaves out, as its will does, stays if it is about the past."""
    last, announced = (old["last_alarm"], old["announced"]) if old else (None, None)
    if (alarm := said.last_alarm) and [alarm.type, alarm.time] != announced:
        announced = [alarm.type, alarm.time]
        if alarm.type not in (*said.standing, "link_down"):
            # The bridge's clock may be wrong, so it dates only what the daemon did not witness.
            when = now if old and not replayed else min(moment(alarm.time) or now, now)
            last = alarm.model_dump() | {"time": when}
    return Heard(
        state=health.state,
        heard=now,
        every=health.every,
        digest=digest,
        protocol=said.protocol,
        link=said.link,
        control=said.control,
        waiting=said.waiting,
        lost=old["lost"] if old and said.lost is None else said.lost or 0,
        standing=said.standing,
        alarms=said.alarms,
        last_alarm=last,
        announced=announced,
    )


def _gist(heard: Heard) -> dict[str, Any]:
    return {key: each for key, each in heard.items() if key not in ("heard", "digest", "waiting")}


class BridgeWatch:
    """For one connection. The daemon does without it where the broker does not let it listen."""

    def __init__(self, link: Link, health: Health, topics: Topics, database: Database) -> None:
        self._link, self._health, self._database = link, health, database
        self._start = topics.topic(BRIDGE, "")
        self._roll = Roll(read_bridges(database), time.time())
        self._roll.review(health.tools, time.time())
        self._tools, self._logged = health.tools, set[str]()

    async def listen(self) -> None:
        """Subscribe, which brings each bridge's last word. A broker may hang up to deny it."""
        evidence, self._tools = self._health.evidence, self._health.tools
        if BRIDGE not in self._tools and evidence.dares("bridges"):
            with evidence.risking("bridges"):
                await self._link.listen([f"{self._start}+"])

    def heard(self, message: Received) -> bool:
        """Says whether this message is a bridge's health."""
        name, tools = message.topic.removeprefix(self._start), self._health.tools
        if name == message.topic or level_problem(name) or BRIDGE in tools:
            return False
        try:
            self._roll.hear(name, message.payload, tools, time.time(), replayed=message.retained)
        except ValueError as error:
            if name not in self._logged and len(self._logged) < MOST_LOGGED:
                self._logged.add(name)
                fix = "publish it as docs/bridges.md describes, or on another topic"
                log.warning(
                    "a bridge's health is unreadable", name=name, cause=_why(error), fix=fix
                )
        return True

    async def keep(self) -> None:
        """Keep the store up with what is heard, until the connection ends."""
        roll, saved = self._roll, time.monotonic()
        while True:
            await asyncio.sleep(TICK)
            if self._health.tools is not self._tools:  # a reload may have added tools
                await self.listen()
            roll.review(self._health.tools, time.time())
            if roll.news or (roll.changed and time.monotonic() - saved > SAVED_EVERY):
                save_bridges(self._database, roll.known)
                roll.news, roll.changed, saved = False, False, time.monotonic()


def _why(error: ValueError) -> str:
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        return f"{'.'.join(map(str, first['loc']))[:200]}: {first['msg']}"
    return str(error)
