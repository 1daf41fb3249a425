"""What a bridge says of itself, as the daemon reads it. Every text and list in it is cut short."""

from collections.abc import Container
from itertools import islice
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field

LARGEST = 4 << 20
"""Bytes. That holds a thousand tools, each with a few alarms."""
MOST_ALARMS = 16
"""Of a tool's standing alarms, and of its counts by type."""


def _first_few(value: Any) -> Any:
    return dict(islice(value.items(), MOST_ALARMS)) if isinstance(value, dict) else value


Word = Annotated[str, AfterValidator(lambda text: text[:64])]
Detail = Annotated[str, AfterValidator(lambda text: text[:500])]
Count = Annotated[int, Field(ge=0, le=1 << 53)]


class BridgeAlarm(BaseModel):
    type: Word
    detail: Detail = ""
    run_id: Word | None = None
    time: Word | None = None


class ToolHealth(BaseModel):
    protocol: Word = ""
    link: Word | None = None
    control: Word | None = None
    waiting: Count = 0
    lost: Count | None = None
    standing: Annotated[dict[Word, Detail], BeforeValidator(_first_few)] = {}
    alarms: Annotated[dict[Word, Count], BeforeValidator(_first_few)] = {}
    last_alarm: BridgeAlarm | None = None


class BridgeHealth(BaseModel):
    state: Literal["online", "offline"]
    every: Annotated[float, Field(gt=0, le=3600)] = 30.0
    tools: dict[str, ToolHealth]


def read_health(data: Any, tools: Container[str]) -> BridgeHealth:
    """With these tools only. Raises ValidationError."""
    if isinstance(data, dict) and isinstance(told := data.get("tools"), dict):
        data = data | {"tools": {tool: each for tool, each in told.items() if tool in tools}}
    return BridgeHealth.model_validate(data)
