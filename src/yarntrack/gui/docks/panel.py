"""What every dock has around its steps: the autosave's state, undo, notices and progress."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import (
    QAbstractButton,
    QApplication,
    QLabel,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from yarntrack.gui.canvas.private import unwrapped
from yarntrack.gui.docks.active_dock import ActiveDock
from yarntrack.gui.docks.notices import Notice, Running
from yarntrack.gui.docks.scan import ScanStep
from yarntrack.gui.docks.step import Step
from yarntrack.gui.docks.view_menu import ViewMenu
from yarntrack.gui.docks.widgets import Action, row
from yarntrack.gui.dropping import Drops
from yarntrack.gui.importing import offer_file
from yarntrack.gui.messages import tell
from yarntrack.gui.scan_layers import project_folder
from yarntrack.gui.session import Session
from yarntrack.io.scans import is_scan

WIDTH = 400


class Panel(QWidget):
    """A subclass makes its `steps`, and then calls `assemble`."""

    steps: list[Step]

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.viewer = unwrapped(napari_viewer)
        self.session = session = Session.of(self.viewer)
        self.active = ActiveDock.of(session)
        self.plots = self.active.plots
        self._seated = False
        self.notice, self.running = Notice(session), Running(session, self)
        self.saved = QLabel()
        self.saved.setTextFormat(Qt.TextFormat.PlainText)
        self.saved.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.view = ViewMenu(session, self)
        self.undo = Action(self, "Undo", "", lambda: session.step(True), "Ctrl+Z", self._no_undo)
        self.redo = Action(
            self, "Redo", "", lambda: session.step(False), "Ctrl+Shift+Z", self._no_redo
        )

    def assemble(self, body: QWidget) -> None:
        header = row(
            self.saved, self.view.button, self.undo.button, self.redo.button, wide=self.saved
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 2, 4, 4)
        layout.setSpacing(4)
        # What comes and goes is at the bottom, so that it moves no control.
        for part in (header, body, self.notice, self.running):
            layout.addWidget(part, int(part is body))
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.setMinimumWidth(WIDTH)
        for step in self.steps:
            step.wanted.connect(self.go_on)
        self.notice.wanted.connect(self.go_on)
        self.notice.turned.connect(self._track_along)
        for button in self.findChildren(QAbstractButton):
            button.pressed.connect(self._activate)
        self._drops = Drops(self, self.viewer, self._take_dropped)
        QApplication.instance().focusChanged.connect(self._on_focus)  # type: ignore[union-attr]
        self.session.opened.connect(self.on_opened)
        self.session.saved.connect(self._on_heartbeat)
        self.session.ended.connect(self._release)
        self._seated = True
        self.active.activate(self)
        self.on_opened()

    @property
    def step(self) -> Step:
        return self.steps[0]

    def show_step(self, title: str) -> None:
        if dock := self.parentWidget():
            dock.show()
            dock.raise_()

    def go_on(self, title: str) -> None:
        """Go to another step, here if this dock has it."""
        self._activate()
        self.active.show_step(title, own_dock=len(self.steps) == 1)

    def on_opened(self) -> None:
        for step in self.steps:
            step.reset()
        self.active.refresh()

    def on_layers(self, inserted: list[Any]) -> None:
        """Called when napari's layers have changed."""

    def _scan_step(self) -> ScanStep:
        step = self.active.show_step("Scan")
        assert isinstance(step, ScanStep)
        return step

    def _track_along(self, axis: int) -> None:
        self._scan_step().track_along(axis)

    def _take_dropped(self, path: Path) -> None:
        # A volume dropped on a step that takes points is one of labels.
        labels = self.session.is_open and self.step.title in ("Annotate", "Initialise")
        if project_folder(path) or (is_scan(path) and not labels):
            self._scan_step().open_path(path)
        else:
            offer_file(self.session, path)
            if not self.session.is_open:
                tell(f"{path.name} will be imported once a project is started.")

    def _activate(self) -> None:
        if self._seated:
            self.active.activate(self)

    def _on_focus(self, _: Any, now: QWidget | None) -> None:
        if now is not None and self.isAncestorOf(now) and QApplication.mouseButtons():
            self._activate()

    def mousePressEvent(self, event: Any) -> None:
        self._activate()

    def showEvent(self, event: Any) -> None:
        if not event.spontaneous():
            self._activate()

    def refresh(self) -> None:
        self.step.refresh()
        self.view.refresh()
        self.notice.refresh(shown=self.active.dock is self)
        self.running.refresh()
        history = self.session.document.history if self.session.is_open else None
        for action, name in ((self.undo, "past"), (self.redo, "future")):
            edits = getattr(history, name, None)
            action.tip = f"{action.text}: {edits[-1].label if edits else 'the last edit'}."
            action.refresh()
        self._on_heartbeat()

    def _no_undo(self) -> str | None:
        job = self.session.jobs.current
        some = self.session.is_open and (
            self.session.document.history.past or (job and job.is_edit)
        )
        return None if some else "There is nothing to undo."

    def _no_redo(self) -> str | None:
        some = self.session.is_open and self.session.document.history.future
        return None if some else "There is nothing to redo."

    def _on_heartbeat(self) -> None:
        """Show the state of the autosave, and leave the keys to napari while its tools are on."""
        if not self._seated:
            return
        session, text, active = self.session, "No project is open", self.active.dock is self
        if session.is_open:
            document = session.document
            state = "saved" if document.is_saved else "NOT SAVED" if document.fault else "saving…"
            text = f"{session.project.folder.name}: {'view only' if document.refusal else state}"
            self.saved.setToolTip(str(session.project.folder))
        self.saved.setText(text if active else "Click here to use this dock")
        ours = active and session.is_open and session.stage.has_the_mouse
        shared = self.undo, self.redo, self.running.pause, *self.view.commands
        for action in (*self.step.commands, *shared):
            if action.shortcut is not None:
                action.shortcut.setEnabled(ours)

    def event(self, event: Any) -> bool:
        # This is how napari closes a dock. The session goes on, for the next one.
        if event.type() == QEvent.Type.ParentChange and self.parentWidget() is None:
            self._release(window_stays=True)
            self.deleteLater()
        return super().event(event)

    def _release(self, window_stays: bool = False) -> None:
        if self._seated:
            self._seated = False
            self.active.leave(self, window_stays)


def scrolling(step: Step) -> QScrollArea:
    area = QScrollArea()
    area.setWidget(step)
    area.setWidgetResizable(True)
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    return area
