"""The rest of the textile, as it is shown beside the family that a person is working on."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from yarntrack.errors import RunWarning, YarnTrackError
from yarntrack.fabric import Curve
from yarntrack.project import Project
from yarntrack.workflow import fabrics
from yarntrack.yarns import Family


@dataclass(frozen=True, eq=False)
class OtherFamilies:
    """`folder` is the crossing family's project, and `warnings` are about that project's run."""

    in_weft: bool = False
    is_whole: bool = False
    folder: Path | None = None
    crossing: Family | None = None
    binders: tuple[Curve, ...] = ()
    warnings: tuple[RunWarning, ...] = ()

    @property
    def crossing_name(self) -> str:
        return "warp" if self.in_weft else "weft"


def has_others(project: Project) -> bool:
    try:
        return bool(project.avoid or project.is_whole or project.whole())
    except YarnTrackError:  # reading them says what is damaged
        return True


def read_others(project: Project, also: Path | None = None) -> OtherFamilies:
    """The project's other families, with that in the folder `also` for the crossing one."""
    above = project.whole()
    first, in_weft = above or project, bool(above or project.avoid)
    if (folder := also or project.avoid) is not None:
        other: Project | None = Project.open(folder)
    else:
        other = above or project.weft()
    if other is not None and other.shape != project.shape:
        raise YarnTrackError(f"{other.folder} is about another scan: choose a project on this.")
    tracked = other is not None and (folder is not None or other.tracks() is not None)
    return OtherFamilies(
        in_weft,
        first.is_whole,
        other.folder if other else None,
        other.family() if other and tracked else None,
        tuple(first.binders()),
        tuple(fabrics.warnings(project)[len(project.warnings()) :]),
    )
