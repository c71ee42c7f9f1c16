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
from yarntrack.project.archives import digest
from yarntrack.project.staleness import unfinished
from yarntrack.settings import Settings
from yarntrack.workflow import inputs
from yarntrack.workflow.all_families import start_weft
from yarntrack.workflow.batch.ledger import Part
from yarntrack.workflow.caveats import warnings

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
    whole: bool = False  # the families are those of one project, made with --all

    @classmethod
    def of(cls, folder: Path, voxel_size: float | Iterable[float] | None) -> Recipe:
        project = Project.open(folder)
        projects = [Project.open(project.avoid), project] if project.avoid else [project]
        if (weft := project.weft()) and weft.tracks() is not None:
            projects.append(weft)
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
        whole = project.is_whole or projects[-1] is weft
        return cls(families, size, project.voxel_size or projects[0].voxel_size, options, whole)

    @property
    def key(self) -> str:
        """Equal for recipes that give equal results."""
        stated = asdict(replace(self, scan_options={}))
        if not self.whole:  # so that the parts which earlier releases finished stay finished
            del stated["whole"]
        return hashlib.sha256(json.dumps(stated, sort_keys=True).encode()).hexdigest()[:16]

    def open(self, path: Path) -> Scan:
        return open_scan(path, **self.scan_options.get(path.suffix.lower(), {}))

    def tracks_digest(self, folder: Path) -> str:
        names = FOLDERS[: 1 if self.whole else len(self.families)]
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
    from yarntrack.workflow.measuring import measure, save_measurements

    scan = recipe.open(Path(part.scan))
    size, usual = recipe.voxel_size or scan.voxel_size, recipe.model_voxel_size
    if size and usual and not np.allclose(size, usual, rtol=SAME_SCALE):
        sides = (" by ".join(f"{side:g}" for side in each) for each in (size, usual))
        raise YarnTrackError(
            "This scan has voxels of {} microns and the model's had {}: "
            "fit a model on a scan of this resolution.".format(*sides)
        )
    avoid, doubts = None, list[str]()
    for name, family in zip(FOLDERS[: 2 - recipe.whole], recipe.families, strict=False):
        project = inputs.prepare(
            scan,
            folder / name,
            axis=family["axis"],
            voxel_size=size or usual,
            avoid=avoid,
            **family["settings"],
        )
        with project.lock():
            changed = _tracked(project, family)
            if recipe.whole:
                _complete(project, recipe.families[1:], changed)
            project.flush()
            workflow.write_report(project)
        avoid = project.folder
        doubts += [f"{warning.cause} {warning.cure}" for warning in warnings(project)]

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


def _adopted(project: Project, family: dict[str, Any]) -> bool:
    """Give a project the family's model, and tell whether its tracks have yet to follow it."""
    from yarntrack.model import Model

    saved, model = project.model(), workflow.adapted(project, Model.from_dict(family["model"]))
    if saved is None or saved.to_dict() != model.to_dict() or "model" in project.stale():
        project.save_model(model)
    return project.tracks() is None or bool(project.stale())


def _tracked(project: Project, family: dict[str, Any]) -> bool:
    """Tracks that are up to date stay, with whatever a person corrected in the viewer."""
    if due := _adopted(project, family) or project.files.sweep in unfinished(project.files):
        workflow.track(project)
    return due


def _complete(project: Project, wefts: list[dict[str, Any]], changed: bool) -> None:
    for family in wefts:
        weft = start_weft(project, family["axis"])
        weft.update(settings=Settings(**family["settings"]))
        changed |= _adopted(weft, family)
    if changed or not project.is_whole or unfinished(project.files):
        workflow.track_others(project)
