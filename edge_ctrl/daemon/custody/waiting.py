"""The messages of the tools that are not taken. None is lost, and none is answered twice."""

from collections.abc import Collection

from edge_ctrl.daemon.custody.parcels import Parcels, content
from edge_ctrl.daemon.engine import Engine
from edge_ctrl.messages.delivery import Delivery
from edge_ctrl.mqtt.packets import Publication
from edge_ctrl.store.schema import get_meta, set_meta

_ONLINE = "rivals_online"


class Waiting:
    """A rival has a session of its own, so it answers every message as soon as it is online.

    Only those that came since it went offline are kept, in case a person gives up on it. Its
    statuses arrive in order with the messages, also in a backlog, so the last is stored.
    """

    def __init__(self, engine: Engine) -> None:
        self.parcels: Parcels | None = None
        self.rivals: dict[str, str] = {}
        """The client id that has each tool, if another has."""
        self._engine, self._kept = engine, set[str]()
        self._online = set(filter(None, get_meta(engine.store.database, _ONLINE, "").split("/")))

    def admits(self, delivery: Delivery, post: list[Publication]) -> bool:
        """Whether a message is to go to the engine, which keeps it until its tool is taken."""
        tool = delivery.tool
        if tool in self.rivals:
            return not delivery.refusal and self.rivals[tool] not in self._online
        if tool not in self._kept or self.parcels is None:
            return True
        if parcel := None if delivery.refusal else self.parcels.leave(delivery):
            post.append(parcel)
        return parcel is not None

    def leave_to(self, tool: str, rival: str) -> None:
        self.rivals[tool] = rival
        if rival in self._online:
            self._engine.replace_waiting(tool, [])

    def keep(self, tool: str) -> list[Publication]:
        """Keep a tool's messages for another store of this client id, those so far too."""
        self.rivals.pop(tool, None)
        self._kept.add(tool)
        parcels = self.parcels
        return [p for d in self._engine.waiting_for(tool) if parcels and (p := parcels.leave(d))]

    def note_status(self, rival: str, *, online: bool) -> None:
        if online == (rival in self._online):
            return
        self._online ^= {rival}
        set_meta(self._engine.store.database, _ONLINE, "/".join(self._online))
        for tool in [tool for tool, name in self.rivals.items() if online and name == rival]:
            self._engine.replace_waiting(tool, [])

    def release(self, tools: Collection[str], forced: Collection[str]) -> list[Publication]:
        """These tools are taken. Publish what this gives once the engine has committed."""
        for tool in self.rivals.keys() & tools:
            del self.rivals[tool]
            if tool not in forced:
                self._engine.replace_waiting(tool, [])
        for rival in self._online - set(self.rivals.values()):
            self.note_status(rival, online=False)
        self._kept.difference_update(tools)
        if self.parcels is None:
            return []
        for tool, found in self.parcels.found(tools):
            merged = {content(each): each for each in (*self._engine.waiting_for(tool), *found)}
            self._engine.replace_waiting(tool, sorted(merged.values(), key=lambda each: each.time))
        return self.parcels.collect(tools)
