"""Remote commands, plain (S2F41) or enhanced (S2F49)."""

from typing import Any, TypeAlias

from edge_ctrl.bridges.writer import Busy, Refused
from edge_ctrl.errors import shorten
from edge_ctrl.secs.config import RecipeConfig
from edge_ctrl.secs.control import Control
from edge_ctrl.secs.hsms import Aborted, NotUnderstood, Unreadable
from edge_ctrl.secs.items import identifier, item

Parameters: TypeAlias = list[tuple[int | str, Any]]

_ACCEPTED = (0, 4)  # done, or to be done
_HCACK = {
    1: "the command does not exist",
    2: "it cannot do that now; it is busy, or in local",
    3: "a parameter is invalid",
    5: "it is in that condition already",
    6: "the object does not exist; check recipe.object",
}
_CPACK = {
    1: "its name does not exist",
    2: "its value is illegal",
    3: "its format is illegal; set its format, such as A or F4",
    4: "its name is not valid as it is used",
}


class _Unknown(Refused):
    """HCACK 1."""


_NOT_TAKEN = (Aborted, NotUnderstood, _Unknown)


class Commands:
    """The other form is tried only after an answer which shows that nothing was done."""

    def __init__(self, control: Control, config: RecipeConfig, id_format: str) -> None:
        self._control, self._object, self._format = control, config.object, id_format
        self._enhanced = config.enhanced

    async def give(self, command: int | str, parameters: Parameters) -> None:
        """Raises Busy or Refused if it was not carried out, and OSError if that is unknown."""
        if self._enhanced is not None:
            await self._send(command, parameters, enhanced=self._enhanced)
            return
        try:
            await self._send(command, parameters, enhanced=False)
        except _NOT_TAKEN as plain:
            try:
                await self._send(command, parameters, enhanced=True)
            except _NOT_TAKEN as enhanced:
                raise Refused(f"{plain}. Then {enhanced}") from None

    async def _send(self, command: int | str, parameters: Parameters, *, enhanced: bool) -> None:
        pairs = [[identifier(name, self._format), value] for name, value in parameters]
        body, function = [identifier(command, self._format), pairs], 49 if enhanced else 41
        if enhanced:
            body = [identifier(0, self._format), item("A", self._object), *body]
        match await self._control.request(2, function, body):
            case [int(code), [*faults]]:
                pass
            case [int(code), *_] | int(code):
                faults = []
            case reply:
                raise Unreadable(f"S2F{function} was answered with {shorten(reply)}")
        if code in (*_ACCEPTED, 2):
            self._control.commanded(obeyed=code != 2)
        if code in _ACCEPTED:
            self._enhanced = enhanced
            return
        meanings = [_HCACK.get(code, "see its manual"), *filter(None, map(_fault, faults))]
        kind = {1: _Unknown, 2: Busy}.get(code, Refused)
        raise kind(f"the equipment answered S2F{function} with code {code}: {'; '.join(meanings)}")


def _fault(entry: Any) -> str | None:
    match entry:
        case [name, code] if code:
            meaning = _CPACK.get(code) if isinstance(code, int) else None
            return f"parameter {name} has CPACK {code}: {meaning or 'see its manual'}"
    return None
