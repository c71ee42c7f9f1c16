"""From a project's folder to its `Work`, and back."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any

from yarntrack.errors import YarnTrackError
from yarntrack.fabric import CROSSING, FIRST
from yarntrack.project import Project, fabric_file, point_tables, staleness
from yarntrack.project.fabric_file import Stored
from yarntrack.project.numbering import shifted_points
from yarntrack.project.point_tables import FIXES, sweeps_of
from yarntrack.project.work import SETUP_TABLES, Setup, Work, with_stale
from yarntrack.yarns import Points

_NUMBERED = ("seeds", "detected")  # of a sweep's tables, those whose ids its tracks take


def view_of(project: Project, sweep: int) -> Project:
    """The same project as seen along this sweep."""
    root = project.whole() or project
    if (view := root if sweep == FIRST else root.weft()) is None:
        raise YarnTrackError(f"{root.folder} has no weft: run it with --all first.")
    return project if project.files.sweep == sweep else view


def load(project: Project, damage: list[str] | None = None, skip: Collection[str] = ()) -> Work:
    """The work along the project's sweep, but for the large parts in `skip`.

    If there is a list for the `damage`, a damaged result is told of there and left out: it can be
    computed again. So it is, unsaid, if it is in `skip`.
    """
    files = project.files
    stored = _intact(lambda: fabric_file.read(files), [] if "tracks" in skip else damage)
    stored = stored or Stored(None)
    fixes: dict[str, Any] = {}
    for name in FIXES:
        table = point_tables.read_all(files, name)
        fixes[name] = _shifted_fixes(table[point_tables.inside(files, table)], stored.shift)
    other = project.whole() or project.weft()
    theirs = [] if damage is None else damage  # one sweep's damage must not hold up the other
    work = Work(
        **vars(_setup(project, stored.shift, damage, skip)),
        **fixes,
        curves=stored.curves,
        voxel_size=project.voxel_size,
        source=files.source,
        shift=stored.shift,
        other=None if other is None else _setup(other, stored.shift, theirs, skip),
    )
    for each in work.sweeps:
        work = with_stale(work.along(each.sweep), each.stale)
    return work.along(files.sweep)


def _setup(project: Project, shift: int, damage: list[str] | None, skip: Collection[str]) -> Setup:
    parts: dict[str, Any] = {}
    for name in ("detected", "model"):
        if name not in skip and (found := _intact(getattr(project, name), damage)) is not None:
            parts[name] = found
    stale = frozenset(project.stale() & {"tracks", *parts})
    if project.files.sweep in staleness.unfinished(project.files):
        stale |= {"tracks"}
    parts |= {
        name: project.points(name) for name in SETUP_TABLES if name not in {"detected", *skip}
    }
    if project.files.sweep == CROSSING:
        parts |= {name: shifted_points(parts[name], shift) for name in _NUMBERED if name in parts}
    first, stop = project.region[project.axis]
    return Setup(
        project.files.sweep,
        project.orientation,
        stop - first,
        **parts,
        complete_slices=frozenset(project.complete_slices),
        settings=project.settings,
        warnings=project.warnings(),
        stale=stale,
    )


def _intact(read: Callable[[], Any], damage: list[str] | None) -> Any:
    try:
        return read()
    except YarnTrackError as error:
        if damage is None:
            raise
        damage.append(str(error))
    return None


def _shifted_fixes(table: Points, by: int) -> Points:
    return shifted_points(table, by, sweeps_of(table) == CROSSING)


def save(project: Project, work: Work, saved: Work | None) -> None:
    """Write what differs from the `saved` work, if any: a person's points first."""
    blank, files = Work(), project.files
    shared = work.differences(saved or blank)
    for name in FIXES:
        if name in shared:
            point_tables.write_all(files, name, _shifted_fixes(getattr(work, name), -work.shift))
    if "voxel_size" in shared:
        project.update(voxel_size=work.voxel_size)
    before = {each.sweep: each for each in saved.sweeps} if saved else {}
    changes = {each: each.differences(before.get(each.sweep, blank)) for each in work.sweeps}
    for each, changed in changes.items():
        _save_setup(view_of(project, each.sweep), each, changed)
    if "curves" in shared:
        fabric_file.write(files, Stored(work.curves, work.shift))
    for each, changed in changes.items():
        if changed:
            view_of(project, each.sweep).mark_stale(each.stale)
        if "curves" in changed and each.is_tracked and "tracks" not in each.stale:
            staleness.note_unfinished(files, done=[each.sweep])


def _save_setup(project: Project, work: Work, changed: set[str]) -> None:
    for name in SETUP_TABLES:
        if name in changed - {"detected"}:
            project.save_points(name, in_files(work, name, getattr(work, name)))
    if changed & {"settings", "complete_slices"}:
        project.update(settings=work.settings, complete_slices=work.complete_slices)
    if "detected" in changed:
        project.save_detected(in_files(work, "detected", work.detected))
    if "model" in changed:
        project.save_model(work.model)
    if "warnings" in changed:
        project.save_warnings(work.warnings)


def in_files(work: Work, name: str, points: Points) -> Points:
    """The points of one of the sweep's tables, under the ids of its files."""
    numbered = work.sweep == CROSSING and name in _NUMBERED
    return shifted_points(points, -work.shift * numbered)


def save_run(project: Project, work: Work) -> None:
    """Keep the yarns of a work whose sweep has just been run on the folder's present inputs."""
    project.save_warnings(work.warnings)
    fabric_file.write(project.files, Stored(work.curves, work.shift))
    staleness.note_made(project.files, "tracks")
    project.flush()
