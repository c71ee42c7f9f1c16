"""What a user must be told before relying on a project's yarns."""

from __future__ import annotations

from collections.abc import Sequence

from yarntrack.errors import RunWarning
from yarntrack.fabric import CROSSING, NO_SWEEP
from yarntrack.io.files import PathLike
from yarntrack.project import Project, staleness


def of_weft(warning: RunWarning) -> RunWarning:
    return RunWarning(f"Weft: {warning.cause}", warning.cure)


def warnings(project: Project) -> list[RunWarning]:
    """The doubts about the runs that gave a project's yarns, and whether they still hold."""
    root = project.whole() or project
    said: list[RunWarning] = []
    for view in filter(None, (root, root.weft())):
        found = [*view.warnings(), *_outdated(view)]
        said += found if view.folder == project.folder or view is root else map(of_weft, found)
    if left := staleness.unfinished(root.files):
        cause = "The last run was not finished, so yarns may be missing or from an earlier run."
        every = " with --all" if left & {NO_SWEEP, CROSSING} else ""
        said.append(RunWarning(cause, f"Run {root.folder} again{every}."))
    return said


def _outdated(view: Project) -> list[RunWarning]:
    if "tracks" not in view.stale():
        return []
    cause = (
        "The tracks are out of date or unfinished: the project has changed since it was tracked."
    )
    return [RunWarning(cause, f"Track {view.folder} again to take that in.")]


def caveats(project: Project, also: Sequence[PathLike] = ()) -> list[str]:
    """The same as sentences, for all the projects that are measured or exported together."""
    avoid = project.files.root.avoid
    folders = [*also, *([avoid] if avoid and Project.is_project(avoid) else [])]
    others = {each.files.root.path.resolve(): each for each in map(Project.open, folders)}
    others.pop(project.files.root.path.resolve(), None)
    said = [str(warning) for warning in warnings(project)]
    return said + [f"{w} ({each.folder.name})" for each in others.values() for w in warnings(each)]
