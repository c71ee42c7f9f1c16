"""One saved model applied to many scans of the same design."""

from __future__ import annotations

import glob
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from yarntrack.errors import YarnTrackError
from yarntrack.io.files import PathLike, located, natural_order
from yarntrack.workflow.batch.ledger import Ledger, Part
from yarntrack.workflow.batch.part import Recipe, is_finished, process
from yarntrack.yarns import Progress

__all__ = ["Batch", "Part", "run_batch"]


@dataclass(frozen=True)
class Batch:
    """How each of the given scans fared, and the table that compares them."""

    parts: list[Part]
    table: Path

    @property
    def failed(self) -> list[Part]:
        return [part for part in self.parts if part.status == "failed"]


def run_batch(
    model: PathLike,
    scans: Sequence[PathLike],
    out: PathLike,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    voxel_size: float | Iterable[float] | None = None,
    progress: Progress | None = None,
) -> Batch:
    """Track and measure each scan with the model of the project `model`, in a folder of `out`.

    The work goes to the dask `scheduler` at that address, or else to `workers` local processes.
    A scan may be a pattern such as scans/*.tif. Those that an earlier call finished are skipped.
    """
    from yarntrack.workflow.batch.cluster import outcomes

    if not scans:
        raise YarnTrackError("There are no scans to work on: name one or more.")
    if workers is not None and (workers < 1 or scheduler):
        fault = "A scheduler has its own workers" if scheduler else "A batch needs a worker"
        raise YarnTrackError(f"{fault}: leave out --workers.")
    progress = progress or (lambda stage, share: None)
    recipe = Recipe.of(Path(model), voxel_size)
    paths = list({path.resolve(): path for scan in scans for path in _expanded(scan)}.values())
    with Ledger.opened(Path(out).expanduser().absolute(), recipe.key) as ledger:
        parts = ledger.parts_for(paths)
        jobs = {}
        for done, part in enumerate(parts):
            progress("Looking for finished parts", done / len(parts))
            if is_finished(recipe, part, ledger.folder):
                ledger.record(replace(part, status="skipped"))
            else:
                jobs[part.name] = (recipe, part, ledger.folder)
        try:
            for name, outcome in outcomes(process, jobs, scheduler, workers, progress):
                if isinstance(outcome, str):
                    outcome = Part(name, ledger.parts[name].scan, recipe.key, "failed", outcome)
                ledger.record(outcome)
        finally:
            table = ledger.write_tables()
        return Batch([ledger.parts[part.name] for part in parts], table)


def _expanded(scan: PathLike) -> list[Path]:
    """The paths that a word stands for. The shells of Windows pass patterns on as they are."""
    path = Path(scan).expanduser()
    if os.path.lexists(path):
        return [located(path)]
    # Brackets are more often part of a name than of a pattern.
    for pattern in (str(path).replace("[", "[[]"), str(path)):
        if found := glob.glob(pattern, recursive=True):  # noqa: PTH207
            return [located(Path(name)) for name in sorted(found, key=natural_order)]
    if {"*", "?"} & set(str(path)):
        raise YarnTrackError(f"No scan matches {path}: check the pattern and its folder.")
    return [located(path)]
