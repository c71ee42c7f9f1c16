"""An open project: its work, the history of edits, and the thread that saves each of them."""

from __future__ import annotations

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

from yarntrack.errors import YarnTrackError
from yarntrack.fabric import FIRST
from yarntrack.project import Project, creation, part_file
from yarntrack.project.history import History, UndoStep
from yarntrack.project.loading import load, save, view_of
from yarntrack.project.work import Edit, Work

QUIET_SECONDS = 3  # tracks.csv is large, so it is rewritten only once the edits have paused


class Document:
    """`refusal` says why it may only be looked at, and `fault` why the last save failed."""

    def __init__(self, project: Project) -> None:
        self._views = {FIRST: view_of(project := project.as_tracked(), FIRST)}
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
        self._table_behind = self.refusal is None and self.work.curves is not None
        self._saver = ThreadPoolExecutor(1, "yarntrack-save")

    @property
    def work(self) -> Work:
        return self.history.work

    @property
    def project(self) -> Project:
        """As seen along the work's sweep."""
        return self.view(self.work.sweep)

    def view(self, sweep: int) -> Project:
        if sweep not in self._views:
            self._views[sweep] = view_of(self._views[FIRST], sweep)
        return self._views[sweep]

    def turn(self, sweep: int) -> None:
        """Look along another sweep. That is no edit, and all edits can still be undone."""
        self.history.work = self.work.along(sweep)
        self._autosave()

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

    def step(self, back: bool) -> UndoStep | None:
        """Undo or redo, if there is anything to."""
        if not (self.history.past if back else self.history.future):
            return None
        step = self.history.undo() if back else self.history.redo()
        self._autosave()
        return step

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
        old, work = self.view(FIRST), self.work
        new = Project.create(
            folder,
            old.scan,
            axis=old.files.manifest.axis,
            region=old.files.manifest.region,
            voxel_size=old.voxel_size,
            avoid=old.avoid,
        ).as_tracked()
        if found := old.files.found_part:
            part_file.write(new.computed, found)
        if weft := old.weft():
            creation.start_weft(new.files, weft.axis, avoiding=weft.avoid is not None)
        save(new, work, None)
        new.flush()
        return new

    def give_up(self) -> None:
        """Stop trying to save here, now that the work is safe elsewhere."""
        self._saver.submit(lambda: None).result()
        self._saved, self._table_behind, self.fault = self.work, False, None

    def rescue(self) -> Path | None:
        """A last resort when the window closes on unsaved work: a copy in the home folder."""
        name = f"{self.view(FIRST).folder.name}-rescued-{time.strftime('%Y%m%d-%H%M%S')}"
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
            self._table_behind |= work.curves is not self._saved.curves
            save(self.view(FIRST), work, self._saved)
            self._saved = work
            if table and self._table_behind:
                self.view(FIRST).flush()
                self._table_behind = False
        except Exception as error:  # whatever it is, the user must hear that the work is unsaved
            self.fault = str(error) or type(error).__name__
        else:
            self.fault = None
