"""What the docks of one viewer share. It outlives them, so closing a dock stops nothing."""

from __future__ import annotations

import atexit
import gc
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer
from napari.utils.notifications import show_error
from qtpy.QtCore import QEvent, QObject, QTimer, Signal

from yarntrack.errors import RunWarning, YarnTrackError
from yarntrack.gui.canvas.colourings import HITS
from yarntrack.gui.canvas.crossings import Crossings, crossings_of
from yarntrack.gui.canvas.marks import Look
from yarntrack.gui.canvas.private import main_window
from yarntrack.gui.canvas.stage import Stage
from yarntrack.gui.jobs import Derived, Job, Jobs
from yarntrack.gui.messages import tell
from yarntrack.gui.scan_layers import layer_showing
from yarntrack.project import Project, ScanMissingError
from yarntrack.project.document import Document
from yarntrack.project.work import Edit, Work
from yarntrack.workflow.assessment import Assessment, Stream, assess
from yarntrack.workflow.computing import Run
from yarntrack.workflow.other_families import OtherFamilies, has_others, read_others
from yarntrack.yarns import Floats

# Drawing a frame gives up the interpreter at each of hundreds of OpenGL calls, and by default would
# wait 5 ms every time to get it back from a busy thread.
SWITCH_INTERVAL = 0.0002
# New objects between searches for garbage. By default every few redraws would set off a full one.
GARBAGE_THRESHOLD = 10_000
NO_WORK = Work()


@dataclass(frozen=True)
class Offer:
    name: str
    path: Path | None = None
    layer: Layer | None = None


class Session(QObject):
    opened = Signal()  # another project, or none
    changed = Signal()  # anything that the docks show
    moved = Signal()  # the view, or the frames of a run
    ended = Signal()  # the window is closing
    saved = Signal()  # the state of the autosave may have changed

    @classmethod
    def of(cls, viewer: Viewer) -> Session:
        return main_window(viewer).findChild(cls) or cls(viewer)

    def __init__(self, viewer: Viewer) -> None:
        window = main_window(viewer)
        super().__init__(window)
        self.viewer = viewer
        self.jobs = Jobs()
        self.jobs.changed.connect(self.changed)
        self.stream: Stream | None = None  # while tracking
        self.stopped: Run | None = None  # a run cut short, whose tracks may yet be chosen
        self.dismissed: tuple[RunWarning, ...] = ()
        self.chosen: int | None = None  # the id of the track under review
        self.selected: frozenset[int] = frozenset()  # further tracks, to act on at once
        self.affected: frozenset[int] = frozenset()  # the other tracks that the last pin changed
        self.alone_in_3d: frozenset[int] | None = None  # the only tracks to be drawn in 3D
        self.solid_around: Floats | None = None  # the place of the scan that 3D is to show solid
        self.making_solids = False
        self.led_to: int | None = None  # the slice to which following a run last moved the view
        self.look, self.colouring = Look(), HITS
        self.said: list[str] = []  # messages since the user last did something
        self.unvouched: list[int] = []  # imported reference slices, which may be complete
        self.others = OtherFamilies()
        self.crossings: tuple[Crossings, ...] = ()  # the same, ready to be drawn
        self.other_folder: Path | None = None  # a separate project that is shown as well
        self.offer: Offer | None = None  # points from elsewhere, waiting to be given a use
        self.scanless: Project | None = None  # a project waiting to be told where its scan is
        self._open: tuple[Document, Stage] | None = None
        self._derived: dict[Callable[..., Any], Derived] = defaultdict(self._new_derived)
        self._interval, self._thresholds = sys.getswitchinterval(), gc.get_threshold()
        self._fault: str | None = None
        self._closing = False
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._tidy)
        window.installEventFilter(self)

    @property
    def is_open(self) -> bool:
        return self._open is not None

    def _opened(self) -> tuple[Document, Stage]:
        if self._open is None:
            raise YarnTrackError("No project is open: choose a scan on the Scan tab first.")
        return self._open

    @property
    def document(self) -> Document:
        return self._opened()[0]

    @property
    def stage(self) -> Stage:
        return self._opened()[1]

    @property
    def project(self) -> Project:
        return self.document.project

    @property
    def work(self) -> Work:
        return self.document.work if self.is_open else NO_WORK

    def open(self, project: Project, image: Image | None = None) -> None:
        try:
            image = image or layer_showing(project.scan, self.viewer.layers)
        except ScanMissingError:
            self.scanless = project
            self.changed.emit()
            return
        self.close()
        document = Document(project)
        try:
            self._open = document, Stage(self.viewer, project, image)
        except BaseException:
            document.close()
            raise
        self.stage.moved.connect(self.moved)
        self._interval, self._thresholds = sys.getswitchinterval(), gc.get_threshold()
        sys.setswitchinterval(SWITCH_INTERVAL)
        if 0 < self._thresholds[0] < GARBAGE_THRESHOLD:
            gc.set_threshold(GARBAGE_THRESHOLD)
        atexit.register(self._save_at_exit)
        self._timer.start(300)
        self.opened.emit()
        for damage in document.damage:
            tell(damage)
        if has_others(project):
            self.show_family(project.avoid)

    def close(self, with_window: bool = False) -> None:
        """Stop any run, keep what it has, and save."""
        self.scanless = None
        self.jobs.finish()
        for derived in self._derived.values():
            derived.forget()
        if self._open is None:
            return
        document, stage = self._open
        if document.fault and not with_window:
            document.settle()  # raises, so that unsaved work is not dropped for another project
        self._open = self.stream = self.chosen = self.other_folder = self.solid_around = None
        self.others, self.crossings = OtherFamilies(), ()
        self.stopped, self.dismissed, self.unvouched = None, (), []
        self.selected = self.affected = frozenset()
        self._timer.stop()
        atexit.unregister(self._save_at_exit)
        sys.setswitchinterval(self._interval)
        gc.set_threshold(*self._thresholds)
        document.close()
        if document.fault and (rescued := document.rescue()):
            print(f"Yarn Tracker: {document.fault} A copy is in {rescued}.", file=sys.stderr)
        stage.close(remove_layers=not with_window)
        self.opened.emit()

    def eventFilter(self, watched: Any, event: Any) -> bool:
        # A close may yet be refused in napari's dialog; it is certain when the window is hidden.
        if event.type() == QEvent.Type.Close:
            self._closing = True
            if not watched.isVisible():
                self._end()
        elif event.type() == QEvent.Type.Hide and self._closing and not event.spontaneous():
            self._end()
        return False

    def _end(self) -> None:
        self.blockSignals(True)
        self.close(with_window=True)
        self.blockSignals(False)
        self.ended.emit()

    def _save_at_exit(self) -> None:
        self.document.close()

    def _tidy(self) -> None:
        self.document.tidy()
        if self.document.fault != self._fault:
            self._fault = self.document.fault
            if self._fault:
                show_error(f"Your latest edits are not saved. {self._fault}")
            self.changed.emit()
        self.saved.emit()

    def do(self, edit: Edit) -> None:
        self.document.do(edit)
        self._follow(edit)

    def _follow(self, edit: Edit | None) -> None:
        if edit is not None and "voxel_size" in edit.changes:
            self.stage.stretch(self.work.voxel_size)
        self.changed.emit()

    def step(self, back: bool) -> None:
        """Undo or redo, and show the slice where it happened."""
        history, job = self.document.history, self.jobs.current
        edits = history.past if back else history.future
        if job is not None and job.is_edit:  # the edit to undo is still being made
            self.jobs.submit(Job("", lambda _: None, lambda _: self._step(back), is_edit=True))
        elif job is not None and edits and edits[-1].touches_results:
            raise YarnTrackError("That would change what is being computed: wait, or press Stop.")
        else:
            self._step(back)

    def _step(self, back: bool) -> None:
        edit, self.affected = self.document.step(back), frozenset()
        if edit is not None and edit.z is not None and self.stage.across:
            self.stage.go_to(edit.z)
        self._follow(edit)

    def choose(self, yarn: int | None) -> None:
        self.chosen, self.selected, self.affected = yarn, frozenset(), frozenset()
        self.changed.emit()

    def select(self, yarns: Iterable[int]) -> None:
        self.selected = frozenset(yarns)
        self.chosen = min(self.selected) if len(self.selected) == 1 else None
        self.changed.emit()

    @property
    def targets(self) -> frozenset[int]:
        """The chosen and the selected tracks, as far as they exist."""
        tracks, wanted = self.work.tracks, [*self.selected]
        wanted += [] if self.chosen is None else [self.chosen]
        if not (tracks and wanted):
            return frozenset()
        return frozenset(tracks.yarn[np.isin(tracks.yarn, wanted)].tolist())

    def name(self, yarn: int) -> str:
        return self.project.names.get(yarn, str(yarn))

    def show_family(self, folder: Path | None = None) -> None:
        """Draw the project's other families as well, or the yarns of the project in `folder`."""
        project = self.project

        def read(job: Job) -> tuple[OtherFamilies, tuple[Crossings, ...]]:
            others = read_others(project, folder)
            return others, crossings_of(others, project.orientation)

        def show(result: tuple[OtherFamilies, tuple[Crossings, ...]]) -> None:
            (self.others, self.crossings), self.other_folder = result, folder
            if self.stage.inside and self.others.crossing and not self.others.in_weft:
                self.stage.go_to(self.crossings[0].plain_near(self.stage.z))

        self.jobs.submit(Job("Reading the other families", read, show))

    def open_crossing(self) -> None:
        """Go from the warp's project to the weft's, or back."""
        if self.others.folder is not None:
            self.document.settle()
            self.open(Project.open(self.others.folder))

    @property
    def solid(self) -> bool:
        """Whether the yarns are drawn solid in 3D."""
        return self.others.is_whole if self.look.solid is None else self.look.solid

    def _new_derived(self) -> Derived:
        derived = Derived()
        derived.arrived.connect(self.changed)
        return derived

    def derived(self, function: Callable[..., Any], *inputs: Any, or_last: bool = False) -> Any:
        """`function(*inputs)`, or None while it is computed; `changed` tells when it is ready."""
        derived = self._derived[function]
        value = derived.get(function, *inputs)
        return derived.last if or_last else value

    def is_deriving(self, function: Callable[..., Any]) -> bool:
        return self._derived[function].current is not None

    @property
    def is_idle(self) -> bool:
        return all(jobs.current is None for jobs in (self.jobs, *self._derived.values()))

    @property
    def assessment(self) -> Assessment | None:
        """How good the tracks are. Just after an edit, it is still that of the tracks before."""
        work = self.work
        if work.tracks is None:
            return None
        return self.derived(assess, work, or_last=True)
