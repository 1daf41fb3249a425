"""Files as rows of text, whatever their encoding, delimiter or format."""

from collections.abc import Callable
from typing import TypeAlias

Progress: TypeAlias = Callable[[float], None]
"""Told now and then what share of the work is done."""

REPORTED_ROWS = 1024
"""Progress is told once in so many rows."""
