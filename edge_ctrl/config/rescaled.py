"""A tool's `rescaled`: what is to happen to the past of a signal whose unit has changed."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from edge_ctrl.config.section import Number, Positive, Section
from edge_ctrl.config.units import Conversion


class Rescaled(Section):
    """How a signal's past is to be taken, now that its scale seems to have changed."""

    factor: Positive = 1.0
    offset: Number = 0.0
    """Its numbers are now the old ones × `factor` + `offset`."""
    forget: bool = False
    """Its past is set aside instead."""
    note: str = ""
    """Any text. An entry counts once, so this tells it from an earlier one that says the same."""

    @property
    def conversion(self) -> Conversion:
        return Conversion(self.factor, self.offset)

    def __str__(self) -> str:
        """As it is written in the file."""
        said = {
            key: f"{value:.10g}" if isinstance(value, float) else str(value).lower()
            for key, value in self.model_dump(exclude_defaults=True).items()
        }
        if said.keys() <= {"factor"} or said.keys() == {"forget"}:
            return "forget" if self.forget else said.get("factor", "1")
        return "{" + ", ".join(f"{key}: {value}" for key, value in said.items()) + "}"


def _rescaled(value: Any) -> Any:
    if isinstance(value, dict | Rescaled):
        return value
    return {"forget": True} if value == "forget" else {"factor": value}


Statement = Annotated[
    Rescaled,
    BeforeValidator(_rescaled, json_schema_input_type=Rescaled | float | Literal["forget"]),
]
