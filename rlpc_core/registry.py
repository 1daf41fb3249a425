"""Controllers by name: the built-in ones, and those that other packages announce."""

from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal

from rlpc_core.controller import Controller
from rlpc_core.description import Constraint, Input, Output
from rlpc_core.errors import SettingError, suggest
from rlpc_core.patterns import Override
from rlpc_core.signals import Signals

ENTRY_POINT_GROUP = "rlpc_core.controllers"

_BUILT_IN = {
    "model": "rlpc_core.controllers.model:ModelController",
    "pgs": "rlpc_core.controllers.pgs:PgsController",
    "adaptive": "rlpc_core.controllers.adaptive:AdaptiveController",
    "ewma": "rlpc_core.controllers.ewma:EwmaController",
    "dewma": "rlpc_core.controllers.ewma:DoubleEwmaController",
    "vewma": "rlpc_core.controllers.ewma:VariableEwmaController",
    "ghr": "rlpc_core.controllers.ghr:GhrController",
}


def kinds() -> list[str]:
    """The name of every controller that `create` can make."""
    return list(dict.fromkeys([*_BUILT_IN, *sorted(entry_points(group=ENTRY_POINT_GROUP).names)]))


@cache
def controller_type(kind: str) -> type[Controller]:
    """The class behind a name, imported when it is first asked for."""
    if kind in _BUILT_IN:
        point = EntryPoint(kind, _BUILT_IN[kind], ENTRY_POINT_GROUP)
    elif kind in (found := entry_points(group=ENTRY_POINT_GROUP)).names:
        point = found[kind]
    else:
        raise SettingError(f"unknown controller kind {kind!r}; {suggest(kind, kinds())}")
    try:
        loaded = point.load()
    except Exception as error:
        raise SettingError(f"{kind!r} failed to load from {point.value}: {error!r}") from error
    if not (isinstance(loaded, type) and issubclass(loaded, Controller)):
        raise SettingError(f"{point.value} must be a subclass of rlpc_core.Controller")
    return loaded


def create(
    kind: str,
    inputs: Sequence[Input],
    outputs: Sequence[Output],
    *,
    context: Sequence[str] = (),
    feedforward: Sequence[str] = (),
    hardware: Sequence[str] = (),
    by_context: Mapping[str, Override] | None = None,
    reference_gauge: str | None = None,
    constraints: Sequence[Constraint] = (),
    sensors: Sequence[str] | Literal["auto"] = (),
    **settings: Any,
) -> Controller:
    """A new controller. `settings` are the keys under `controller` in the configuration."""
    signals = Signals(
        inputs,
        outputs,
        context=context,
        feedforward=feedforward,
        hardware=hardware,
        by_context=by_context,
        reference_gauge=reference_gauge,
        constraints=constraints,
        sensors=sensors,
    )
    return controller_type(kind)(signals, **settings)
