"""The equipment's control state, and the requests whose fate depends on it.

Off-line equipment aborts everything but S1F13 and S1F17. ONLACK 0 then means that it was in HOST
OFF-LINE and has come on-line, 1 that its operator keeps it off-line, and 2 that it was on-line.
"""

import asyncio
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from edge_ctrl.bridges.tool import Tool
from edge_ctrl.bridges.writer import Busy, Refused
from edge_ctrl.secs.config import EquipmentConfig
from edge_ctrl.secs.hsms import Aborted, Connection, Unreadable
from edge_ctrl.secs.items import decode, identifier

_PATIENCE = 1.5
"""Seconds to wait for the answer to a request that the equipment may not know, and may ignore."""
_RETURNS = 3
"""Some equipment answers each S1F17 with 0. So many in a row no longer explain an abort."""
_STATES = {1: "offline", 2: "offline", 3: "offline", 4: "local", 5: "remote"}
_ON_LINE = ("local", "remote")
_OFF_LINE = "the equipment is off-line, and refuses to go on-line; switch it at its panel"


class Control:
    """One connection's view. It calls `returned` when the equipment is the host's again."""

    def __init__(
        self, link: Connection, config: EquipmentConfig, tool: Tool, returned: Callable[[], None]
    ) -> None:
        self._link, self._config, self._tool, self._returned = link, config, tool, returned
        self._variable = config.control_state
        self._answered: set[tuple[int, int]] = set()
        self._ignored: set[tuple[int, int]] = set()
        self._returns: Counter[tuple[int, int]] = Counter()
        self._revivals = 0  # how often it has answered S1F17 with 0
        self._shown = False  # whether the status variable gave the state when last asked
        self._tells = False  # whether it has answered S1F17 with 2, so that 0 is news

    async def request(self, stream: int, function: int, body: Any = None) -> Any:
        """A request that is needed. Raises Busy if the equipment was off-line for it."""
        revivals, was_off_line = self._revivals, self._tool.control == "offline"
        try:
            reply = await self._link.request(stream, function, body)
        except Aborted:
            code = await self._ask_on_line(insist=True)
            if code == 2 and (was_off_line or self._revivals > revivals):
                code = 0  # its operator or our own look came first
            self._returns[stream, function] += code == 0
            if code == 0 and self._returns[stream, function] <= _RETURNS:
                self._show("online", returned=True)
                raise Busy("the equipment was off-line") from None
            if code == 1 or (code is None and await self._has_left((stream, function))):
                self._show("offline")
                raise Busy(_OFF_LINE) from None
            raise
        del self._returns[stream, function]
        self._answered.add((stream, function))
        if self._tool.control is None or (self._tool.control == "offline" and not self._shown):
            self._show("online")
        return reply

    async def inquire(self, stream: int, function: int, body: Any = None) -> Any:
        """A request that can be done without. None if the equipment does not answer it."""
        with suppress(ValueError):
            return decode(await self.inquire_unread(stream, function, body))
        return None

    async def inquire_unread(self, stream: int, function: int, body: Any = None) -> bytes:
        with suppress(Aborted):
            return await self._try(stream, function, body)
        return b""

    async def look(self) -> None:
        """Learn the state, and ask equipment that is not on-line to go there."""
        if (state := await self._read()) in _ON_LINE:
            self._show(state)
            return
        was_off_line = self._tool.control == "offline"
        code = await self._ask_on_line(insist=was_off_line)
        if code in (0, 2):
            returned = code == 0 and self._tells
            self._tells |= code == 2
            if (state := await self._read()) not in _ON_LINE:
                state = "remote" if self._tool.control == "remote" and not returned else "online"
            self._show(state, returned=returned)
        elif code == 1 and (self._tells or state == "offline"):
            self._show("offline")
        elif await self._aborts_all():
            if code == 1 or (1, 1) in self._answered:
                self._show("offline")
        elif code is None and was_off_line and (1, 1) in self._answered:
            self._show("online")

    async def require_remote(self) -> None:
        """Raises Busy if the status variable says that the equipment is not the host's now."""
        if self._shown:
            await self.look()
        if self._shown and self._tool.control == "offline":
            raise Busy(_OFF_LINE)
        if self._shown and self._tool.control == "local":
            raise Busy("the equipment is in local; switch it to remote")

    def commanded(self, *, obeyed: bool) -> None:
        """Without a status variable, an obeyed command is the only sign of remote."""
        if not self._shown:
            self._show("remote" if obeyed else "online")

    async def find_variable(self) -> None:
        """GEM gives the variable a name, but no id. S1F11 lists both."""
        if self._variable is None:
            match await self.inquire(1, 11, []):
                case [*variables]:
                    self._variable = next(filter(None, map(_control_state, variables)), None)
            if self._variable is not None:
                await self.look()

    async def follow(self) -> None:
        while True:
            await asyncio.sleep(self._config.timers.control)
            await self.look()

    async def _read(self) -> str:
        """The state by the status variable; empty if that does not give it."""
        state = ""
        if self._variable is not None:
            match await self.inquire(1, 3, [identifier(self._variable, self._config.id_format)]):
                case [int(value)]:
                    state = _STATES.get(value, "")
        self._shown = bool(state)
        return state

    async def _ask_on_line(self, *, insist: bool) -> Any:
        if insist:
            self._ignored.discard((1, 17))
        code = await self.inquire(1, 17)
        self._revivals += code == 0
        return code if code in (0, 1, 2) else None

    async def _has_left(self, aborted: tuple[int, int]) -> bool:
        """Equipment that answers other requests may only be aborting those that it never knew."""
        telling = not self._answered or self._answered & {aborted, (1, 1)}
        return bool(telling) and await self._aborts_all()

    async def _aborts_all(self) -> bool:
        try:
            await self._try(1, 1, None)
        except Aborted:
            return True
        return False

    async def _try(self, stream: int, function: int, body: Any) -> bytes:
        """Empty for no answer. What was never answered, and is not now, is not asked again."""
        kind, t3 = (stream, function), self._config.timers.t3
        known = kind in self._answered
        if kind in self._ignored:
            return b""
        try:
            data = await self._link.transact(*kind, body, t3 if known else min(t3, _PATIENCE))
        except Aborted:
            raise
        except (TimeoutError, Refused, Unreadable) as error:
            if not known:
                self._ignored.add(kind)
                self._tool.log.info("doing without", detail=str(error))
            return b""
        self._answered.add(kind)
        return data

    def _show(self, state: str, *, returned: bool = False) -> None:
        before, self._tool.control = self._tool.control, state
        if state != before:
            self._tool.log.info("control state", state=state)
        if state == "offline":
            self._tool.link_up()
            self._tool.alarms.stand("equipment_offline", f"{_OFF_LINE}. It sends no events now")
            return
        self._tool.alarms.clear("equipment_offline")
        handed_back = (before, state) == ("local", "remote") and not self._config.run
        if returned or before == "offline" or handed_back:
            self._returned()


def _control_state(entry: Any) -> int | str | None:
    match entry:
        case [int() | str() as variable, str(name), *_]:
            if "".join(filter(str.isalpha, name.lower())) in ("controlstate", "gemcontrolstate"):
                return variable
    return None
