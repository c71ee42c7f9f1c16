"""Text as Windows, macOS and spreadsheets save it."""

from __future__ import annotations

import codecs
from pathlib import Path

from yarntrack.io import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def read_text(path: Path, limit: int = limits.HEADER_BYTES) -> str:
    """The text of a file in any common encoding, with plain line ends."""
    limits.check_bytes(path.stat().st_size, limit, path)
    text = decode(path.read_bytes()).replace("\ufeff", "").rstrip("\x1a\0")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # UTF-16 without its mark shows in the zero half of every digit.
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > len(data[:2000]) / 4 and len(data) % 2 == 0:
        return data.decode("utf-16-le" if odd > even else "utf-16-be")
    # Bytes that are not UTF-8 are taken for the Western code page of Windows, one by one.
    return data.decode(errors="surrogateescape").translate(_WINDOWS)
