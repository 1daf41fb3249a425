"""Which text encoding a file was saved in."""

import codecs
import re
from collections.abc import Iterable
from pathlib import Path

from charset_normalizer import from_bytes

STRAY_BYTES = "edge_ctrl_stray_bytes"
"""An error handler for UTF-8 files into which a Windows program wrote a letter or two."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp950", "cp949", "cp1253")
_SAMPLE_BYTES = 1 << 16


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(STRAY_BYTES, _as_western)


def detect_encoding(path: Path, expected: Iterable[str]) -> str:
    """The encoding that the file marks, or else the likeliest, given words that it should hold."""
    with path.open("rb") as file:
        head = file.read(4096)
        for mark, encoding in _MARKS:
            if head.startswith(mark):
                return encoding
        even, odd = head[0::2].count(0), head[1::2].count(0)
        if abs(even - odd) > len(head) / 8:
            return "utf-16-le" if odd > even else "utf-16-be"
        file.seek(0)
        sample = bytearray()
        for line in file:
            if not line.isascii():
                sample += line
                if len(sample) > _SAMPLE_BYTES:
                    break
    text = sample.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    if broken <= sum(not letter.isascii() for letter in text) / 4:
        return "utf-8"
    return _code_page(bytes(sample), [word.casefold() for word in expected if not word.isascii()])


def _code_page(sample: bytes, words: list[str]) -> str:
    for page in _CODE_PAGES:
        if words and all(word in sample.decode(page, "replace").casefold() for word in words):
            return page
    if not re.search(rb"[\x80-\xff]{3}|[\x81-\x83\x88-\x8f].[\x81-\x9f]", sample):
        return "cp1252"  # lone letters such as µ, Å and é, too few for statistics
    words_only = b" ".join(re.findall(rb"[^\r\n\t,;]*[\x80-\xff][^\r\n\t,;]*", sample))
    best = from_bytes(words_only, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else "cp1252"
