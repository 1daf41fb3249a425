"""Writes a recipe to the equipment."""

from typing import Any

from edge_ctrl.bridges.values import raw
from edge_ctrl.bridges.writer import Order, Refused, Writer
from edge_ctrl.secs.config import RecipeConfig, VariableConfig
from edge_ctrl.secs.hsms import Connection
from edge_ctrl.secs.items import identifier, item

_EAC = {1: "a constant does not exist", 2: "it is busy", 3: "a value is out of its range"}
_HCACK = {1: "the command does not exist", 2: "it cannot do that now", 3: "a parameter is invalid"}
_ACCEPTED = (0, 4)  # done, or to be done


class GemWriter(Writer):
    """The constants are the values, and the remote command is the start."""

    def __init__(self, link: Connection, config: RecipeConfig, id_format: str) -> None:
        self._link, self._config, self._format = link, config, id_format
        self.starts = config.command is not None

    async def write(self, order: Order) -> None:
        constants, _ = self._items(order)
        if constants and (code := await self._link.request(2, 15, constants)) != 0:
            raise Refused(_refusal("S2F15", code, _EAC))

    async def start(self, order: Order) -> None:
        assert self._config.command is not None
        command, (_, parameters) = (
            identifier(self._config.command, self._format),
            self._items(order),
        )
        reply = await self._link.request(2, 41, [command, parameters])
        if (code := reply[0] if isinstance(reply, list) and reply else reply) not in _ACCEPTED:
            raise Refused(_refusal("S2F41", code, _HCACK))

    def _items(self, order: Order) -> tuple[list[Any], list[Any]]:
        """The constants and the parameters. Neither is sent unless all of both fit."""
        config, form, inputs = self._config, self._format, order.inputs
        try:
            constants, parameters = (
                [[identifier(v.id, form), _value(name, v, inputs[name])] for name, v in group]
                for group in (config.constants.items(), config.parameters.items())
            )
            if (key := config.run_id_parameter) is not None:
                parameters.append([identifier(key, form), item("A", order.run_id)])
        except ValueError as error:
            raise Refused(f"it was not sent: {error}") from None
        return constants, parameters


def _refusal(name: str, code: Any, meanings: dict[int, str]) -> str:
    meaning = meanings.get(code) if isinstance(code, int) else None
    return f"the equipment answered {name} with code {code!r:.40}: {meaning or 'see its manual'}"


def _value(name: str, variable: VariableConfig, value: float) -> Any:
    number = raw(name, variable, value, None if variable.format[0] in "AF" else variable.format)
    try:
        return item(variable.format, repr(number) if variable.format == "A" else number)
    except ValueError:
        raise ValueError(f"{name} = {value:g} does not fit {variable.format}") from None
