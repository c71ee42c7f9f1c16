"""What a worker does with one scan."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from yarntrack import workflow
from yarntrack.errors import YarnTrackError
from yarntrack.io.scans import Scan, open_scan, voxel_size_of
from yarntrack.io.scans.volumes import VoxelSize
from yarntrack.project import Project
from yarntrack.project.point_tables import digest
from yarntrack.workflow import inputs
from yarntrack.workflow.batch.ledger import Part

FOLDERS = ("", "weft")  # of a part's families, within its own
OWN_SETTINGS = {"start_slice", "pin_annotations", "only_seeds"}  # about one scan's own points
SAME_SCALE = 0.1  # how far a scan's voxel size may be from the model's


@dataclass(frozen=True)
class Recipe:
    """All that workers need of the model's project, so that they need not see its folder."""

    families: list[dict[str, Any]]  # each one's axis, settings and model; the warp first
    voxel_size: VoxelSize | None  # as the user gave it
    model_voxel_size: VoxelSize | None
    scan_options: dict[str, dict[str, Any]]  # by suffix: a raw file's shape and type, say

    @classmethod
    def of(cls, folder: Path, voxel_size: float | Iterable[float] | None) -> Recipe:
        project = Project.open(folder)
        projects = [Project.open(project.avoid), project] if project.avoid else [project]
        families = [
            {
                "axis": each.axis,
                "settings": each.settings.model_dump(exclude=OWN_SETTINGS),
                "model": inputs.saved_model(each.folder).to_dict(),
            }
            for each in projects
        ]
        try:
            scan = project.scan
            options = {scan.path.suffix.lower(): scan.options} if scan.path else {}
        except YarnTrackError:  # a model may outlive its scan
            options = {}
        size = voxel_size_of(list(voxel_size) if isinstance(voxel_size, Iterable) else voxel_size)
        return cls(families, size, project.voxel_size or projects[0].voxel_size, options)

    @property
    def key(self) -> str:
        """Equal for recipes that give equal results."""
        stated = asdict(replace(self, scan_options={}))
        return hashlib.sha256(json.dumps(stated, sort_keys=True).encode()).hexdigest()[:16]

    def open(self, path: Path) -> Scan:
        return open_scan(path, **self.scan_options.get(path.suffix.lower(), {}))

    def tracks_digest(self, folder: Path) -> str:
        names = FOLDERS[: len(self.families)]
        return " ".join(digest(folder / name / "tracks.csv") for name in names)


def is_finished(recipe: Recipe, part: Part, batch: Path) -> bool:
    """Whether the part's results are there, and are still those of this scan and this model."""
    if not part.figures or part.recipe != recipe.key:
        return False
    if part.tracks != recipe.tracks_digest(batch / part.name):
        return False
    try:
        # Scans are often moved to an archive once they are measured.
        return (
            not Path(part.scan).exists()
            or recipe.open(Path(part.scan)).fingerprint == part.fingerprint
        )
    except YarnTrackError:
        return False


def process(recipe: Recipe, part: Part, batch: Path) -> Part | str:
    """Track and measure one scan. A failure is returned, as a sentence."""
    try:
        return _process(recipe, part, batch / part.name)
    except YarnTrackError as error:
        return str(error)
    except MemoryError:
        return "The worker ran out of memory: use fewer workers on each machine."


def _process(recipe: Recipe, part: Part, folder: Path) -> Part:
    from yarntrack.model import Model
    from yarntrack.workflow.measuring import measure, save_measurements

    scan = recipe.open(Path(part.scan))
    size, usual = recipe.voxel_size or scan.voxel_size, recipe.model_voxel_size
    if size and usual and not np.allclose(size, usual, rtol=SAME_SCALE):
        sides = (" by ".join(f"{side:g}" for side in each) for each in (size, usual))
        raise YarnTrackError(
            "This scan has voxels of {} microns and the model's had {}: "
            "fit a model on a scan of this resolution.".format(*sides)
        )
    avoid, doubts = None, []
    for name, family in zip(FOLDERS, recipe.families, strict=False):
        project = inputs.prepare(
            scan,
            folder / name,
            axis=family["axis"],
            voxel_size=size or usual,
            avoid=avoid,
            **family["settings"],
        )
        # Tracks that are up to date stay, with whatever a person corrected in the viewer.
        saved, model = project.model(), Model.from_dict(family["model"])
        same = saved is not None and saved.to_dict() == workflow.adapted(project, model).to_dict()
        if same and (project.folder / "tracks.csv").exists() and not project.stale():
            with project.lock():
                project.flush()
                workflow.write_report(project)
        else:
            workflow.run(project, model=model)
        avoid = project.folder
        doubts += [f"{warning.cause} {warning.cure}" for warning in project.warnings()]

    inspection = measure(project)
    save_measurements(project, inspection)
    figures: dict[str, float] = {}
    if inspection.searched:  # a part that could not be judged must not look sound
        figures |= {"defects": len(inspection.defects), **inspection.counts()}
    figures |= inspection.part()
    for weave in inspection.weaves:
        prefix = f"{weave.name}_" if len(inspection.weaves) > 1 else ""
        summary = {
            "confidence": float(weave.tracks.confidence.mean()),
            **inspection.families[weave.name],
        }
        figures |= {prefix + heading: value for heading, value in summary.items()}
    report = (project.folder / "report.html").relative_to(folder.parent).as_posix()
    tracks = recipe.tracks_digest(folder)
    done = Part(
        part.name, part.scan, recipe.key, "done", "", scan.fingerprint, tracks, report, figures
    )
    return replace(done, warnings=" ".join(doubts))
