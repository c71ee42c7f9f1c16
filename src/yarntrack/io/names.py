"""Integer ids for yarns that users have named with text."""

from __future__ import annotations

import csv
import io
import itertools
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from yarntrack.io.files import natural_order, reading, spreadsheet_text, write_text
from yarntrack.io.text import read_text

FIRST_ID = 100_001  # clear of the numbers that people and the tracker give


@dataclass
class Names:
    """The name of each id. Read several files with one of these, and a name keeps its id."""

    of: dict[int, str] = field(default_factory=dict)
    taken: set[int] = field(default_factory=set)  # ids of other yarns

    def ids(self, names: Iterable[str]) -> dict[str, int]:
        """The id of each name. New names are numbered in natural order, whatever the rows'."""
        known = {_plain(name): yarn for yarn, name in self.of.items()}
        free = (n for n in itertools.count(FIRST_ID) if n not in self.of and n not in self.taken)
        ids = {}
        for name in sorted(set(names), key=lambda name: (natural_order(_plain(name)), name)):
            if _plain(name) not in known:
                known[_plain(name)] = yarn = next(free)
                self.of[yarn] = _plain(name)
            ids[name] = known[_plain(name)]
        return ids

    @classmethod
    def read(cls, path: Path) -> Names:
        if not path.exists():
            return cls()
        with reading(path, "a table of yarn names"):
            text = read_text(path)
            delimiter = ";" if text.startswith("yarn;") else ","
            rows = list(csv.reader(io.StringIO(text), delimiter=delimiter))[1:]
            return cls({int(row[0]): row[1].removeprefix("'") for row in rows if row})

    def write(self, path: Path) -> None:
        text = io.StringIO()
        rows = [(yarn, spreadsheet_text(name)) for yarn, name in sorted(self.of.items())]
        csv.writer(text, lineterminator="\n").writerows([("yarn", "name"), *rows])
        # Excel takes a file for UTF-8 only if it starts with this mark.
        write_text(path, "\ufeff" + text.getvalue())


def _plain(name: str) -> str:
    """Spellings that look the same are the same name."""
    return " ".join(unicodedata.normalize("NFC", name).split())
