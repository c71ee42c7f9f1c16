"""The fields of a text header, with messages for those that are missing or wrong."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TypeVar

from yarntrack.errors import YarnTrackError
from yarntrack.io import limits
from yarntrack.io.text import decode, read_text

T = TypeVar("T")


class Fields:
    """The "key = value" lines of one part of a header. Keys match in any case."""

    def __init__(self, path: Path, lines: Iterable[str], sign: str = "=") -> None:
        self._path = path
        pairs = (line.partition(sign) for line in lines if sign in line)
        self._values = {_plain(key): value.strip() for key, _, value in pairs}

    def get(self, key: str, default: str = "") -> str:
        return self._values.get(_plain(key)) or default

    def text(self, key: str, default: str = "") -> str:
        if not self.get(key, default):
            raise YarnTrackError(
                f"{self._path} does not give {key}: copy the header again, or add that line."
            )
        return self.get(key, default)

    def integers(self, key: str, count: int | None = None, default: str = "") -> list[int]:
        try:
            values = [int(word) for word in self.text(key, default).split()]
        except ValueError as error:
            raise self.wrong(key, "whole numbers") from error
        if count not in (None, len(values)):
            raise self.wrong(key, "one whole number" if count == 1 else f"{count} whole numbers")
        return values

    def integer(self, key: str, default: str = "") -> int:
        return self.integers(key, 1, default)[0]

    def lengths(self, key: str) -> list[str]:
        """Numbers as text, with the decimal commas of some scanners' computers made points."""
        return self.get(key).replace(",", ".").split()

    def choice(self, key: str, choices: Mapping[str, T], default: str = "") -> T:
        given = _plain(self.text(key, default))
        for name, choice in choices.items():
            if _plain(name) == given:
                return choice
        raise self.wrong(key, "one of " + ", ".join(list(choices)[:10]))

    def wrong(self, key: str, expected: str) -> YarnTrackError:
        return YarnTrackError(
            f"{self._path} gives {key} as '{self.get(key)[:60]}', which cannot be read: "
            f"correct it to {expected}, or export the scan as TIFF."
        )


def _plain(word: str) -> str:
    return "".join(word.casefold().split())


def sections(path: Path, text: str) -> list[tuple[str, Fields]]:
    """The [sections] of an INI file in order, with their names in lower case. Names may repeat."""
    parts: list[tuple[str, list[str]]] = [("", [])]
    for line in map(str.strip, text.split("\n")):
        if line.startswith(("[", "{")):
            parts.append((_plain(line.strip("[]{}")), []))
        elif not line.startswith((";", "#")):
            parts[-1][1].append(line)
    return [(name, Fields(path, lines)) for name, lines in parts]


def section(path: Path, name: str) -> Fields:
    """One section of an INI file, which is empty if the file lacks it."""
    return dict(sections(path, read_text(path))).get(name, Fields(path, ()))


def header_lines(path: Path, is_last: Callable[[str], bool]) -> tuple[list[str], int]:
    """The lines of text that start a file, and where they end."""
    lines = []
    with path.open("rb") as file:
        while line := file.readline(limits.HEADER_BYTES + 1):
            limits.check_bytes(file.tell(), limits.HEADER_BYTES, f"The header of {path}")
            lines.append(decode(line).lstrip("\ufeff").strip())
            if is_last(lines[-1]):
                break
        return lines, file.tell()
