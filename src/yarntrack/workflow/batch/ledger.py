"""A batch's folder: which scan went where, how it fared, and the table of all parts."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from html import escape
from itertools import count
from pathlib import Path
from typing import Literal
from urllib.parse import quote

from filelock import FileLock, Timeout
from pydantic import BaseModel

from yarntrack.errors import YarnTrackError
from yarntrack.io.files import reading, write_text, writing

VERSION = 1
NAME = "batch.json"
TABLES = ("parts.csv", "parts.xlsx", "parts.html")


@dataclass(frozen=True)
class Part:
    """One scan of a batch. `name` is its folder, and `figures` is its row of the table."""

    name: str
    scan: str
    recipe: str = ""
    status: Literal["waiting", "done", "skipped", "failed"] = "waiting"
    error: str = ""
    fingerprint: str = ""
    tracks: str = ""
    report: str = ""
    figures: dict[str, int | float] = field(default_factory=dict)
    warnings: str = ""  # the causes and cures of any doubts about its tracks


class _Header(BaseModel):
    version: int


class _Stored(_Header):
    parts: list[Part]


class Ledger:
    """The parts of every call on this folder, so that a plant can add scans day by day."""

    def __init__(self, folder: Path, recipe: str) -> None:
        self.folder, self.recipe = folder, recipe
        self.parts: dict[str, Part] = {}
        if not (folder / NAME).exists():
            for name in TABLES:
                if (folder / name).exists():
                    raise YarnTrackError(
                        f"{folder} is not a batch, and its {name} would be overwritten: "
                        "choose a new or empty folder."
                    )
            return
        with reading(folder / NAME, "the record of a batch"):
            text = (folder / NAME).read_bytes()
            if _Header.model_validate_json(text).version > VERSION:
                raise YarnTrackError(f"{folder} is from a newer Yarn Tracker: update this one.")
            self.parts = {part.name: part for part in _Stored.model_validate_json(text).parts}

    @classmethod
    @contextmanager
    def opened(cls, folder: Path, recipe: str) -> Iterator[Ledger]:
        lock = FileLock(folder / ".batch.lock", timeout=0)
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire()
            except Timeout as error:
                raise YarnTrackError(
                    f"Another batch is working in {folder}: wait for it, or choose another folder."
                ) from error
        try:
            yield cls(folder, recipe)
        finally:
            lock.release()

    def parts_for(self, scans: Sequence[Path]) -> list[Part]:
        """Each scan's part. A new one is named after its file, and its folder too if need be."""
        known = {part.scan: part for part in self.parts.values()}
        for scan in scans:
            # A link and its target are one part.
            if str(scan) not in known and (part := known.pop(str(scan.resolve()), None)):
                known[str(scan)] = self.parts[part.name] = replace(part, scan=str(scan))
        stems = Counter(Path(scan).stem.casefold() for scan in {*known, *map(str, scans)})
        taken = {name.casefold() for name in (*self.parts, NAME, *TABLES)}
        for scan in scans:
            if str(scan) not in known:
                name = (
                    scan.stem
                    if stems[scan.stem.casefold()] == 1
                    else f"{scan.parent.name}-{scan.stem}"
                )
                name = re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", name).strip(". ") or "part"
                names = (name if number == 1 else f"{name}-{number}" for number in count(1))
                # A folder of slices may lie in the batch's own folder.
                name = next(
                    n for n in names if n.casefold() not in taken and self.folder / n != scan
                )
                taken.add(name.casefold())
                known[str(scan)] = self.parts[name] = Part(name, str(scan))
        self._save()
        return [known[str(scan)] for scan in scans]

    def record(self, part: Part) -> None:
        self.parts[part.name] = part
        if part.status != "skipped":
            self._save()

    def _save(self) -> None:
        stored = _Stored(version=VERSION, parts=list(self.parts.values()))
        write_text(self.folder / NAME, stored.model_dump_json(indent=1))

    def write_tables(self) -> Path:
        """One row a part, for scripts, Excel and a browser. Other models' results are left out."""
        import pandas as pd

        from yarntrack.io.exports.spreadsheets import write_table
        from yarntrack.report.markup import document, paragraph

        parts = [part for part in self.parts.values() if part.recipe in (self.recipe, "")]
        rows = [
            {"part": p.name, "status": "done" if p.figures else p.status, **p.figures}
            for p in parts
        ]
        table = pd.DataFrame(rows, columns=None if rows else ["part", "status"])
        headings = list(table)[1:]
        table.insert(2, "warnings", [p.warnings for p in parts])
        table = table.assign(error=[p.error for p in parts], scan=[p.scan for p in parts])
        for name in TABLES[:2]:
            write_table(self.folder / name, table)

        lines = ["".join(f"<th>{escape(name)}</th>" for name in ("part", *headings))]
        for part, row in zip(parts, rows, strict=True):
            name = escape(part.name)
            cells = [f'<a href="{quote(part.report)}">{name}</a>' if part.report else name]
            values = (row.get(heading, "") for heading in headings)
            cells += [
                f"{value:.4g}" if isinstance(value, float) else str(value) for value in values
            ]
            lines.append("".join(f"<td>{cell}</td>" for cell in cells))
        body = "".join(f"<tr>{line}</tr>" for line in lines)
        errors = (f'<p class="note">{escape(f"{p.name}: {p.error}")}</p>' for p in parts if p.error)
        page = f'<div class="table" style="max-height:none"><table>{body}</table></div>'
        doubts = (f"Warning: {p.name}: {p.warnings}" for p in parts if p.warnings)
        page = "".join(paragraph(doubt, "warning") for doubt in doubts) + page + "".join(errors)
        write_text(self.folder / TABLES[2], document(f"Batch {self.folder.name}", page))
        return self.folder / TABLES[0]
