"""An open project: its work, the history of edits, and the thread that saves each of them."""

from __future__ import annotations

import time
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from yarntrack.errors import YarnTrackError
from yarntrack.project import Project
from yarntrack.project.history import History
from yarntrack.project.work import TABLES, Edit, Work

QUIET_SECONDS = 3  # tracks.csv is large, so it is rewritten only once the edits have paused
POINT_FILES = [name for name in TABLES if name != "detected"]


def load(project: Project, damage: list[str] | None = None, skip: Collection[str] = ()) -> Work:
    """The project's work, but for the large parts in `skip`.

    If there is a list for the `damage`, a damaged result is told of there and left out: it can be
    computed again.
    """
    results: dict[str, Any] = {}
    for name in ("detected", "model", "tracks"):
        try:
            if name not in skip:
                results[name] = getattr(project, name)()
        except YarnTrackError as error:
            if damage is None:
                raise
            damage.append(str(error))
    stale = frozenset(project.stale() & set(results))
    results.update((name, project.points(name)) for name in POINT_FILES if name not in skip)
    first, stop = project.region[project.axis]
    return Work(
        **results,
        complete_slices=frozenset(project.complete_slices),
        settings=project.settings,
        warnings=project.warnings(),
        stale=stale,
        voxel_size=project.voxel_size,
        slices=stop - first,
    )


def save(project: Project, work: Work, saved: Work) -> None:
    """Write what differs from `saved`, a person's points first."""
    changed = work.differences(saved)
    for name in POINT_FILES:
        if name in changed:
            project.save_points(name, getattr(work, name))
    if changed & {"settings", "complete_slices", "voxel_size"}:
        project.update(
            settings=work.settings, complete_slices=work.complete_slices, voxel_size=work.voxel_size
        )
    if "detected" in changed:
        project.save_detected(work.detected)
    if "model" in changed:
        project.save_model(work.model)
    if "warnings" in changed:
        project.save_warnings(work.warnings)
    if "tracks" in changed:
        project.save_tracks(work.tracks, csv=False)
    if changed:
        project.mark_stale(set(work.stale))


class Document:
    """`refusal` says why it may only be looked at, and `fault` why the last save failed."""

    def __init__(self, project: Project) -> None:
        self.project = project
        self.refusal: str | None = None
        self.fault: str | None = None
        self.damage: list[str] = []
        with ExitStack() as held:
            try:
                held.enter_context(project.lock())
            except YarnTrackError as error:
                self.refusal = str(error)
            self.history = History(load(project, self.damage))
            self._held = held.pop_all()
        self._saved = self.work
        self._edited = 0.0
        self._table_behind = self.refusal is None and self.work.tracks is not None
        self._saver = ThreadPoolExecutor(1, "yarntrack-save")

    @property
    def work(self) -> Work:
        return self.history.work

    @property
    def is_saved(self) -> bool:
        return self._saved is self.work

    def check_writable(self) -> None:
        if self.refusal is not None:
            raise YarnTrackError(f"Nothing can be changed here. {self.refusal}")

    def do(self, edit: Edit) -> None:
        self.check_writable()
        self.history.do(edit)
        self._autosave()

    def step(self, back: bool) -> Edit | None:
        """Undo or redo, if there is anything to."""
        if not (self.history.past if back else self.history.future):
            return None
        edit = self.history.undo() if back else self.history.redo()
        self._autosave()
        return edit

    def tidy(self) -> None:
        """To be called every second or so: tries a failed save again, and updates tracks.csv."""
        if (self.fault or self._table_behind) and time.monotonic() > self._edited + QUIET_SECONDS:
            self._autosave(table=True)

    def settle(self, table: bool = False) -> Work:
        """Wait until the folder holds the present work, and return that."""
        self._saver.submit(self._save, table).result()
        if self.fault:
            raise YarnTrackError(self.fault)
        return self._saved

    def copy_to(self, folder: Path) -> Project:
        """Write the present work as a new project."""
        if Project.is_project(folder):
            raise YarnTrackError(f"{folder} already holds a project: choose an empty folder.")
        old = self.project
        new = Project.create(
            folder,
            old.scan,
            axis=old.axis,
            region=old.region,
            voxel_size=old.voxel_size,
            avoid=old.avoid,
        )
        save(new, self.work, Work())
        return new

    def give_up(self) -> None:
        """Stop trying to save here, now that the work is safe elsewhere."""
        self._saver.submit(lambda: None).result()
        self._saved, self._table_behind, self.fault = self.work, False, None

    def rescue(self) -> Path | None:
        """A last resort when the window closes on unsaved work: a copy in the home folder."""
        name = f"{self.project.folder.name}-rescued-{time.strftime('%Y%m%d-%H%M%S')}"
        with suppress(YarnTrackError):
            return self.copy_to(Path.home() / name).folder
        return None

    def close(self) -> None:
        self._saver.shutdown()
        with self._held:
            self._save(table=True)

    def _autosave(self, table: bool = False) -> None:
        self._edited = time.monotonic()
        self._saver.submit(self._save, table)

    def _save(self, table: bool) -> None:
        work = self.work
        try:
            self._table_behind |= work.tracks is not self._saved.tracks
            save(self.project, work, self._saved)
            self._saved = work
            if table and self._table_behind:
                self.project.flush()
                self._table_behind = False
        except Exception as error:  # whatever it is, the user must hear that the work is unsaved
            self.fault = str(error) or type(error).__name__
        else:
            self.fault = None
