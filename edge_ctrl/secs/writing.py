"""Writes a recipe to the equipment."""

import asyncio
import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from typing import Any

from edge_ctrl.bridges.values import raw
from edge_ctrl.bridges.writer import Busy, Order, Refused, Writer
from edge_ctrl.errors import shorten
from edge_ctrl.secs.backlog import Backlog
from edge_ctrl.secs.commands import Commands, Parameters
from edge_ctrl.secs.config import EquipmentConfig, VariableConfig
from edge_ctrl.secs.control import Control
from edge_ctrl.secs.hsms import Unreadable
from edge_ctrl.secs.items import identifier, item
from edge_ctrl.secs.sampler import Sampler

_EAC = {1: "a constant does not exist", 2: "it is busy", 3: "a value is out of its range"}
_ROUNDING = 1e-3
"""Equipment often keeps or shows only a few decimals. So small a share is taken for that."""


class GemWriter(Writer):
    """The constants are the values, and the remote command is the start."""

    read_back_within = 1.0

    def __init__(
        self, control: Control, config: EquipmentConfig, backlog: Backlog, sampler: Sampler | None
    ) -> None:
        assert config.recipe
        self._control, self._backlog, self._sampler = control, backlog, sampler
        self._config, self._run, self._format = config.recipe, config.run, config.id_format
        self._commands = Commands(control, config.recipe, config.id_format)
        self._verified = config.recipe.read_back
        self.starts = config.recipe.command is not None

    async def waiting(self, run_id: str) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(1):  # seconds, after which the obstacle is noted
                await self._backlog.judged.wait()
        self._require_judgement()
        if not self._run or self._run.clock is None or run_id not in self._backlog.stamps:
            return True
        match await self._control.request(1, 3, [identifier(self._run.clock, self._format)]):
            case [now]:
                age = _seconds(now) - _seconds(self._backlog.stamps[run_id])
                return -1 < age <= self._config.timeout  # else the clock was set back
        raise Refused("the equipment did not give its clock (S1F3); check run.clock")

    async def write(self, order: Order) -> None:
        constants, _ = self._items(order)
        if self._run and self.starts:
            await self._control.require_remote()
        if constants:
            pairs = [[identifier(key, self._format), value] for key, value in constants]
            if (code := await self._control.request(2, 15, pairs)) != 0:
                meaning = _EAC.get(code) if isinstance(code, int) else None
                why = f"answered S2F15 with code {shorten(code)}: {meaning or 'see its manual'}"
                raise (Busy if code == 2 else Refused)(f"the equipment {why}")
        if self._sampler:
            await self._sampler.begin(self._control, order.run_id)

    async def read_back(self, order: Order) -> Mapping[str, Any]:
        places = self._config.constants
        if not places or self._verified is False:
            return {}
        ask = self._control.request if self._verified else self._control.inquire
        found = await ask(2, 13, [identifier(place.id, self._format) for place in places.values()])
        if not isinstance(found, list) or len(found) != len(places):
            if self._verified:
                raise Refused("S2F13 did not give each constant; or set recipe.read_back: false")
            return {}
        self._verified = True
        read = dict(zip(places, found, strict=True))
        if self._config.read_back:
            return read
        wanted = {name: raw(name, place, order.inputs[name]) for name, place in places.items()}
        return {name: value for name, value in read.items() if _differs(value, wanted[name])}

    async def start(self, order: Order) -> None:
        assert self._config.command is not None
        self._require_judgement()
        await self._commands.give(self._config.command, self._items(order)[1])

    async def flag(self, run_id: str, measure: bool) -> None:
        if (command := self._config.measure_command) is not None:
            try:
                await self._commands.give(command, self._about(run_id, measure))
            except (ValueError, Unreadable) as error:
                raise Refused(str(error)) from None

    def _require_judgement(self) -> None:
        if self._run and not self._backlog.judged.is_set():
            raise Busy("the equipment was off-line, or was still sending what it had spooled")

    def _items(self, order: Order) -> tuple[Parameters, Parameters]:
        """The constants and the parameters. Neither is sent unless all of both fit."""
        try:
            constants, parameters = (
                [(v.id, _value(name, v, order.inputs[name])) for name, v in group.items()]
                for group in (self._config.constants, self._config.parameters)
            )
            return constants, parameters + self._about(order.run_id, order.measure)
        except ValueError as error:
            raise Refused(f"it was not sent: {error}") from None

    def _about(self, run_id: str | None, measure: bool | None) -> Parameters:
        found = []
        if (key := self._config.run_id_parameter) is not None:
            found.append((key, item("A", run_id)))
        if (key := self._config.measure_parameter) is not None and measure is not None:
            found.append((key, item("BOOLEAN", measure)))
        return found


def _value(name: str, variable: VariableConfig, value: float) -> Any:
    number = raw(name, variable, value, None if variable.format[0] in "AF" else variable.format)
    try:
        return item(variable.format, repr(number) if variable.format == "A" else number)
    except ValueError:
        raise ValueError(f"{name} = {value:g} does not fit {variable.format}") from None


def _differs(read: Any, wanted: float) -> bool:
    """An empty item is the equipment's way to say that it cannot tell."""
    with suppress(TypeError, ValueError):
        return not math.isclose(float(read), wanted, rel_tol=_ROUNDING)
    return False


def _seconds(clock: Any) -> float:
    """GEM's clock is YYMMDDhhmmss, YYYYMMDDhhmmsscc, or of ISO 8601."""
    text = str(clock).strip(" \0")
    try:
        if text.isdigit():
            form = {12: "%y%m%d%H%M%S", 14: "%Y%m%d%H%M%S"}.get(len(text), "%Y%m%d%H%M%S%f")
            return datetime.strptime(text, form).timestamp()
        return datetime.fromisoformat(text).timestamp()
    except (ValueError, OverflowError):
        raise Refused(f"run.clock is {shorten(clock)}, which is no time; check its id") from None
