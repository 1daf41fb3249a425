"""What all parts of the configuration share."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, TypeAdapter


class Section(BaseModel):
    """A mapping whose unknown keys are mistakes."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, coerce_numbers_to_str=True, use_attribute_docstrings=True
    )


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    if isinstance(value, str) and "," in value:
        raise ValueError(f"must be a number with a decimal point and no commas, not {value!r}")
    return value.replace("\N{MINUS SIGN}", "-") if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    return [] if value is None else [value] if isinstance(value, str) else value


Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_not_boolean)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_not_boolean)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_not_boolean)]
Names = Annotated[tuple[str, ...], BeforeValidator(_listed)]

_ONE, _SEVERAL = TypeAdapter[float](Number), TypeAdapter(tuple[Number, ...])


def _profile(value: Any) -> Any:
    """Chooses the union's branch, so that a mistake is reported once and under the user's keys."""
    return (_SEVERAL if isinstance(value, list | tuple) else _ONE).validate_python(value)


Profile = Annotated[Number | tuple[Number, ...], BeforeValidator(_profile)]
"""A number, or one for each site."""
