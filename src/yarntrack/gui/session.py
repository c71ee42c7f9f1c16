"""What the docks of one viewer share. It outlives them, so closing a dock stops nothing."""

from __future__ import annotations

import atexit
import gc
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer
from napari.utils.notifications import show_error
from qtpy.QtCore import QEvent, QObject, QTimer, Signal

from yarntrack.errors import RunWarning, YarnTrackError
from yarntrack.fabric import CROSSING, FAMILIES, FIRST, Curve, Curves
from yarntrack.gui.canvas.colourings import HITS
from yarntrack.gui.canvas.crossings import Crossings, crossings_of
from yarntrack.gui.canvas.marks import Look, Marks
from yarntrack.gui.canvas.private import main_window
from yarntrack.gui.canvas.stage import Stage
from yarntrack.gui.jobs import Derived, Job, Jobs
from yarntrack.gui.messages import tell
from yarntrack.gui.scan_layers import layer_showing, shown_scan
from yarntrack.project import Project, ScanMissingError
from yarntrack.project.assembly import Assembly, assemble
from yarntrack.project.document import Document
from yarntrack.project.work import Edit, Work
from yarntrack.workflow.assessment import OFFCUT, Assessment, Stream, assess
from yarntrack.workflow.computing import Run
from yarntrack.yarns import Floats, Ints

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


@lru_cache(maxsize=1)  # asked for on every slice
def _families_of(curves: Curves | None) -> frozenset[str]:
    return frozenset(curve.family for curve in curves or ())


@lru_cache(maxsize=1)
def _has_crossings(curves: Curves | None, sweep: int) -> bool:
    return any(curve.followed_by != sweep for curve in curves or ())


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
        self.chosen: int | None = None  # the id of the yarn under review
        self.spot: Floats | None = None  # where on the slices that yarn was chosen
        self.selected: frozenset[int] = frozenset()  # further tracks, to act on at once
        self.affected: frozenset[int] = frozenset()  # the other tracks that the last pin changed
        self.alone_in_3d: frozenset[int] | None = None  # the only tracks to be drawn in 3D
        self.solid_around: Floats | None = None  # the place of the scan that 3D is to show solid
        self.making_solids = False
        self.led_to: int | None = None  # the slice to which following a run last moved the view
        self.look, self.colouring = Look(), HITS
        self.said: list[str] = []  # messages since the user last did something
        self.unvouched: list[int] = []  # imported reference slices, which may be complete
        self.other_folder: Path | None = None  # a separate project that is shown as well
        self.outside: Assembly | None = None  # its yarns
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
        files = project.files.as_tracked()
        try:
            image = None if files.frame else image
            image = image or layer_showing(shown_scan(files), self.viewer.layers)
        except ScanMissingError:
            self.scanless = project
            self.changed.emit()
            return
        self.close()
        document = Document(project)
        try:
            self._open = document, Stage(self.viewer, document.project, image)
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
        if avoid := project.files.root.avoid:
            self.show_family(avoid)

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
        self.outside = self.spot = None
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
        before = self.work
        self.document.do(edit)
        self._follow(before)

    def _follow(self, before: Work) -> None:
        """Make the canvas fit the work, which has just changed from that `before`."""
        document, stage = self._opened()
        if self.work.sweep != before.sweep:
            for derived in self._derived.values():
                derived.forget()
            stage.close(remove_layers=True)
            self._open = document, Stage(self.viewer, document.project, stage.image)
            self.stage.moved.connect(self.moved)
            self.stopped = self.spot = None
            self.opened.emit()
        if self.work.voxel_size != before.voxel_size:
            self.stage.stretch(self.work.voxel_size)
        self.changed.emit()

    def turn(self, sweep: int) -> None:
        """Show the slices across the warp or across the weft, to teach the tracker that family."""
        before = self.work
        if sweep != before.sweep:
            if (job := self.jobs.current) is not None:
                raise YarnTrackError(f"{job.title}: wait for it, or press Stop.")
            self.document.turn(sweep)
            self._follow(before)

    def step(self, back: bool) -> None:
        """Undo or redo, and show the slice where it happened."""
        history, job = self.document.history, self.jobs.current
        edits = history.past if back else history.future
        if job is not None and job.is_edit:  # the edit to undo is still being made
            self.jobs.submit(Job("", lambda _: None, lambda _: self._step(back), is_edit=True))
        elif job and edits and (edits[-1].touches_results or edits[-1].sweep != self.work.sweep):
            raise YarnTrackError("That would change what is being computed: wait, or press Stop.")
        else:
            self._step(back)

    def _step(self, back: bool) -> None:
        before = self.work
        step, self.affected = self.document.step(back), frozenset()
        self._follow(before)
        if step and step.z is not None and step.sweep == self.work.sweep and self.stage.across:
            self.stage.go_to(step.z)

    def choose(self, yarn: int | None, spot: Floats | None = None) -> None:
        self.chosen, self.selected, self.affected, self.spot = yarn, frozenset(), frozenset(), spot
        self.changed.emit()

    def select(self, yarns: Iterable[int]) -> None:
        self.selected = frozenset(yarns)
        self.chosen = min(self.selected) if len(self.selected) == 1 else None
        self.changed.emit()

    @property
    def targets(self) -> frozenset[int]:
        """The chosen and the selected yarns, as far as they exist."""
        curves = self.work.curves or ()
        return frozenset(y for y in (*self.selected, self.chosen) if y is not None and y in curves)

    @property
    def chosen_curve(self) -> Curve | None:
        curves, yarn = self.work.curves, self.chosen
        return None if curves is None or yarn is None else curves.by_id.get(yarn)

    def name(self, yarn: int) -> str:
        return self.project.names.get(yarn, str(yarn))

    def shown_as(self, family: str) -> str:
        """The yarns of a project that avoids another's are that one's weft."""
        avoids = self.is_open and self.project.files.root.avoid is not None
        return FAMILIES[CROSSING] if avoids and family == FAMILIES[FIRST] else family

    def families(self, yarns: Ints) -> list[str]:
        by_id = {} if self.work.curves is None else self.work.curves.by_id
        names = {name: self.shown_as(name) for name in FAMILIES}
        return [names[by_id[yarn].family] if yarn in by_id else "" for yarn in yarns.tolist()]

    @property
    def kinds(self) -> list[str]:
        """The families that there are to show or hide, and perhaps the offcuts."""
        kinds = {kind for other in self._every_crossing() for kind in other.kinds}
        kinds.update(map(self.shown_as, _families_of(self.work.curves)))
        return [kind for kind in (*FAMILIES, OFFCUT) if kind in kinds]

    @property
    def hidden(self) -> Ints:
        """The ids of the yarns that are not to be drawn."""
        if not (hidden := self.look.hidden):
            return np.empty(0, np.int64)
        families = {name for name in FAMILIES if self.shown_as(name) in hidden}
        curves, offcuts = self.work.curves or (), OFFCUT in hidden
        return np.array([c.yarn for c in curves if c.family in families or (c.offcut and offcuts)])

    def visible(self, groups: Iterable[Marks]) -> list[Marks]:
        hidden = self.hidden
        return [group.without(hidden) for group in groups]

    @property
    def crossings(self) -> tuple[Crossings, ...]:
        """The yarns to be drawn besides the tracks across the slices."""
        return tuple(c for c in self._every_crossing() if c.kinds.isdisjoint(self.look.hidden))

    def _every_crossing(self) -> tuple[Crossings, ...]:
        work = self.work
        if self.outside is None and not _has_crossings(work.curves, work.sweep):
            return ()
        return self.derived(crossings_of, work, self.outside, or_last=True) or ()

    def show_family(self, folder: Path) -> None:
        """Draw the yarns of another project on this scan as well."""
        files = self.project.files

        def read(job: Job) -> Assembly:
            if (other := Project.open(folder)).shape != files.manifest.shape:
                raise YarnTrackError(f"{folder} is about another scan: choose a project on this.")
            both = assemble(other.files, alone="warp" if files.root.avoid else "weft")
            theirs = [
                s for s in both.sweeps if s.files.root.path.resolve() != files.root.path.resolve()
            ]
            return replace(both, sweeps=theirs, free=both.free if theirs else [])

        def show(outside: Assembly) -> None:
            self.outside, self.other_folder = outside, folder
            self.changed.emit()

        self.jobs.submit(Job("Reading the other family", read, show))

    @property
    def solid(self) -> bool:
        """Whether the yarns are drawn solid in 3D."""
        whole = self.work.curves is not None and self.work.curves.is_whole
        return whole if self.look.solid is None else self.look.solid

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
        if work.curves is None:
            return None
        return self.derived(assess, work, or_last=True)
