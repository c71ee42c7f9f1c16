"""The plugin's one widget: the steps as tabs, tied to the canvas, the mouse and the keys."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtCore import QEvent, QSize, Qt, QTimer
from qtpy.QtWidgets import QLabel, QScrollArea, QSizePolicy, QTabWidget, QVBoxLayout, QWidget

from yarntrack.gui.canvas import marks
from yarntrack.gui.canvas.marks import Marks
from yarntrack.gui.canvas.mouse import Mouse
from yarntrack.gui.canvas.private import unwrapped
from yarntrack.gui.canvas.stage import Stage
from yarntrack.gui.docks.annotate import Annotate
from yarntrack.gui.docks.initialise import Initialise
from yarntrack.gui.docks.measure import Measure
from yarntrack.gui.docks.notices import Notice, Running
from yarntrack.gui.docks.plot_dock import PlotDock
from yarntrack.gui.docks.review import Review
from yarntrack.gui.docks.scan import ScanStep
from yarntrack.gui.docks.step import DONE, STALE, Step
from yarntrack.gui.docks.track import TrackStep
from yarntrack.gui.docks.widgets import Action, glyph, row
from yarntrack.gui.dropping import Drops
from yarntrack.gui.importing import offer_file, offer_layer
from yarntrack.gui.messages import tell
from yarntrack.gui.scan_layers import project_folder
from yarntrack.gui.session import Session
from yarntrack.io.scans import is_scan
from yarntrack.yarns import Floats

WIDTH = 400
CHANGES = "inserting", "removing", "renamed"


class Workbench(QWidget):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.viewer = viewer = unwrapped(napari_viewer)
        self.session = session = Session.of(viewer)
        self._held: Floats | None = None  # where a mark is being dragged
        self._inserted: list[Any] = []
        self._states: dict[int, str] = {}
        self._refreshing = self._released = False

        self.scan, self.annotate = ScanStep(session), Annotate(session)
        self.initialise, self.track = Initialise(session), TrackStep(session)
        self.review, self.measure = Review(session), Measure(session, self.scan)
        self.steps = [
            self.scan,
            self.annotate,
            self.initialise,
            self.track,
            self.review,
            self.measure,
        ]
        self.notice, self.running = Notice(session), Running(session, self)
        self.notice.wanted.connect(self.show_step)
        self.notice.turned.connect(self.scan.track_along)
        self.plots = PlotDock(session, lambda: self.step)
        self.saved = QLabel()
        self.saved.setTextFormat(Qt.TextFormat.PlainText)
        self.saved.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.undo = Action(self, "Undo", "", lambda: session.step(True), "Ctrl+Z", self._no_undo)
        self.redo = Action(
            self, "Redo", "", lambda: session.step(False), "Ctrl+Shift+Z", self._no_redo
        )
        self._lay_out()

        self._mouse = Mouse(viewer, self._target, self._on_drag)
        self._drops = Drops(self, self.viewer, self._take_dropped)
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._on_layers)
        layers = viewer.layers
        self._events = [
            *((layers.events[name], self._on_layer_list) for name in CHANGES),
            (layers.selection.events.active, self._on_layer_list),
            (layers.events.inserted, self._on_inserted),
            (viewer.events.theme, self._on_layer_list),
        ]
        for event, slot in self._events:
            event.connect(slot)
        session.opened.connect(self._on_opened)
        session.changed.connect(self.refresh)
        session.moved.connect(self._on_moved)
        session.saved.connect(self._on_heartbeat)
        session.ended.connect(self.release)
        self.tabs.currentChanged.connect(self._on_tab)
        self._on_opened()

    def _lay_out(self) -> None:
        self.tabs = QTabWidget()
        self.tabs.setIconSize(QSize(8, 8))
        self.tabs.setUsesScrollButtons(False)
        self.tabs.setStyleSheet("QTabBar::tab { padding: 4px 3px; }")
        for step in self.steps:
            area = QScrollArea()
            area.setWidget(step)
            area.setWidgetResizable(True)
            area.setFrameShape(QScrollArea.Shape.NoFrame)
            self.tabs.addTab(area, step.title)
            step.wanted.connect(self.show_step)
        header = row(
            self.saved, self.plots.toggle, self.undo.button, self.redo.button, wide=self.saved
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 2, 4, 4)
        layout.setSpacing(4)
        for part in (header, self.notice, self.tabs, self.running):
            layout.addWidget(part)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.setMinimumWidth(WIDTH)

    @property
    def step(self) -> Step:
        return self.steps[self.tabs.currentIndex()]

    def _take_dropped(self, path: Path) -> None:
        # A volume dropped on a step that takes points is one of labels.
        labels = self.session.is_open and self.step in (self.annotate, self.initialise)
        if project_folder(path) or (is_scan(path) and not labels):
            self.scan.open_path(path)
        else:
            offer_file(self.session, path)
            if not self.session.is_open:
                tell(f"{path.name} will be imported once a project is started.")

    def show_step(self, title: str) -> None:
        self.tabs.setCurrentIndex([step.title for step in self.steps].index(title))

    def _on_tab(self) -> None:
        if self.session.is_open:
            self.step.enter()
        self.refresh()

    def _on_opened(self) -> None:
        for step in self.steps:
            step.reset()
        work = self.session.work
        if not self.session.is_open:
            self.show_step("Scan")
        elif work.tracks is not None:
            self.show_step("Review")
        else:
            self.show_step("Annotate" if work.start_slice is None else "Initialise")
            for layer in self.viewer.layers:
                if layer.visible and not len(work.annotations):
                    offer_layer(self.session, layer)
        self.refresh()

    def _on_inserted(self, event: Any) -> None:
        self._inserted.append(event.value)
        self._soon.start(0)

    def _on_layer_list(self) -> None:
        # Not now: napari is still in the middle of changing its layers.
        self._soon.start(0)

    def _on_layers(self) -> None:
        self.scan.list_layers()
        while self._inserted:
            layer, session = self._inserted.pop(0), self.session
            offer_layer(session, layer)
            if session.is_open and layer is self.scan.image and layer is not session.stage.image:
                self.show_step("Scan")  # or clicks on the new image would go to the old project
        self.refresh()

    def _target(self) -> tuple[Stage, Step] | None:
        if not (self.session.is_open and self.isVisible() and self.step.mouse_help):
            return None
        stage = self.session.stage
        usable = stage.has_the_mouse and stage.has_image and not stage.in_3d
        return (stage, self.step) if usable else None

    def _on_drag(self, centre: Floats | None) -> None:
        self._held = centre
        self._draw()

    def _on_moved(self) -> None:
        if not self._soon.isActive():  # a new layer moves the sliders before it is fully in
            self.refresh(plots_at_once=False)

    def refresh(self, plots_at_once: bool = True) -> None:
        """Make every control, the canvas and the plot show the present state."""
        if self._refreshing or self._released:  # drawing may add a layer, which moves the view
            return
        self._refreshing = True
        try:
            self.step.refresh()
            self.notice.refresh()
            self.running.refresh()
            self._show_history()
            self._show_states()
            self._on_heartbeat()
            if self.session.is_open:
                self._draw()
            self.plots.refresh(at_once=plots_at_once)
        finally:
            self._refreshing = False

    def _draw(self) -> None:
        session, stage, groups = self.session, self.session.stage, []
        stage.diameter = max(1.3 * float(session.work.radii.min()), 2.5)
        if stage.inside:
            groups = [Marks(marks.REGION, stage.outline), *self.step.marks(stage.z)]
            if session.other is not None:
                groups.insert(0, Marks(marks.OTHER_FAMILY, session.other.on_slice(stage.z)))
            if self._held is not None:
                groups.append(Marks(marks.HELD, np.reshape(self._held, (1, 2))))
        stage.show_heat(self.step.heat(stage.z) if stage.inside else None)
        stage.draw(groups)

    def _no_undo(self) -> str | None:
        job = self.session.jobs.current
        some = self.session.is_open and (
            self.session.document.history.past or (job and job.is_edit)
        )
        return None if some else "There is nothing to undo."

    def _no_redo(self) -> str | None:
        some = self.session.is_open and self.session.document.history.future
        return None if some else "There is nothing to redo."

    def _show_history(self) -> None:
        history = self.session.document.history if self.session.is_open else None
        for action, name in ((self.undo, "past"), (self.redo, "future")):
            edits = getattr(history, name, None)
            action.tip = f"{action.text}: {edits[-1].label if edits else 'the last edit'}."
            action.refresh()

    def _show_states(self) -> None:
        for index, step in enumerate(self.steps):
            if (state := step.state()) != self._states.get(index):
                self._states[index] = state
                colour = {DONE: marks.GREEN, STALE: marks.ORANGE}.get(state, marks.GREY)
                self.tabs.setTabIcon(index, glyph("●", colour))
                self.tabs.setTabToolTip(index, f"{step.purpose} ({state.capitalize()}.)")

    def _on_heartbeat(self) -> None:
        """Show the state of the autosave, and leave the keys to napari while its tools are on."""
        session, text = self.session, "No project is open"
        if session.is_open:
            document = session.document
            state = "saved" if document.is_saved else "NOT SAVED" if document.fault else "saving…"
            text = f"{session.project.folder.name}: {'view only' if document.refusal else state}"
            self.saved.setToolTip(str(session.project.folder))
        self.saved.setText(text)
        ours = session.is_open and session.stage.has_the_mouse
        for action in (*self.step.commands, self.undo, self.redo, self.running.pause):
            if action.shortcut is not None:
                action.shortcut.setEnabled(ours)

    def event(self, event: Any) -> bool:
        # This is how napari closes a dock. The session goes on, for the next workbench.
        if event.type() == QEvent.Type.ParentChange and self.parentWidget() is None:
            self.release()
            self.plots.remove()
            self.deleteLater()
        return super().event(event)

    def release(self) -> None:
        """Let go of the viewer."""
        if not self._released:
            self._released = True
            self._soon.stop()
            self.plots.rest.stop()
            self._mouse.close()
            for event, slot in self._events:
                event.disconnect(slot)
            if self.session.is_open:
                self.session.stage.draw([])
