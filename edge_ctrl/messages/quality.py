"""The quality that equipment sends beside a value."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

Good: TypeAlias = Literal["opc_da", "opc_ua"] | Sequence[str | bool | int | None] | None

_GOOD = ("ok", "okay", "true", "yes", "valid", "pass", "passed")
_BAD = ("bad", "uncertain", "invalid", "fail", "error", "false", "no", "ng", "stale", "suspect")


def is_good(quality: Any, good: Good) -> bool:
    """Without `good`, 0 and 1 are not: each is good in one convention, and bad in another."""
    word, code = _word(quality), _code(quality)
    if not isinstance(good, str | None):
        return any(
            word == _word(each) or (code is not None and code == _code(each)) for each in good
        )
    if good == "opc_ua" and (quality is None or code is not None):  # its JSON leaves out Good
        return 0 <= (code or 0) < 1 << 30
    if code is not None:  # OPC DA: bits 6 and 7, below a byte that is the vendor's
        return 0 <= code < (1 << 16 if good else 1 << 8) and code & 0xC0 == 0xC0
    return word in _GOOD or word.startswith("good")


def is_plain(quality: Any, good: Good) -> bool:
    """Whether a quality that is not good is surely meant so, and not just unknown here."""
    if good is not None:
        return quality is not None
    return _word(quality).startswith(_BAD) and quality is not None


def _word(quality: Any) -> str:
    return str(quality).strip().casefold()[:100]


def _code(quality: Any) -> int | None:
    if type(quality) is float and quality.is_integer():
        return int(quality)
    try:
        return int(_word(quality), 0) if type(quality) in (int, str) else None
    except ValueError:
        return None
