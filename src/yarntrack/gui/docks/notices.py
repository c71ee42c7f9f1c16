"""The strips above and below the steps: what needs the user's attention, and what is running."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QFrame, QProgressBar, QPushButton, QVBoxLayout, QWidget

from yarntrack.errors import RunWarning
from yarntrack.gui import dialogs, importing, tasks
from yarntrack.gui.docks.widgets import Action, note, row, tipped
from yarntrack.gui.messages import notifying, worded
from yarntrack.gui.session import Session
from yarntrack.project import Project

Cures = dict[str, Callable[[], object]]
MOST_CURES = 4


class Notice(QFrame):
    """One matter at a time, the gravest first, with buttons that deal with it. It never blocks."""

    wanted = Signal(str)  # the step with this title
    turned = Signal(int)  # a project on the same scan, along this axis

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._cures: Cures = {}
        self.setObjectName("notice")
        self.setStyleSheet("#notice { border: 1px solid #d97a00; border-radius: 3px; }")
        self.text = note(rich=False)
        self.buttons = [QPushButton() for _ in range(MOST_CURES)]
        for index, button in enumerate(self.buttons):
            tipped(button, "Deal with the notice above.")
            button.clicked.connect(lambda *_, index=index: self._cure(index))
        layout = QVBoxLayout(self)
        layout.setContentsMargins(5, 3, 5, 3)
        layout.addWidget(self.text)
        layout.addWidget(row(*self.buttons))

    def refresh(self) -> None:
        text, self._cures = self._matter()
        self.text.setText(text)
        for button, title in zip(self.buttons, [*self._cures, *[""] * MOST_CURES], strict=False):
            button.setText(title)
            button.setVisible(bool(title))
        self.setVisible(bool(text))

    def _cure(self, index: int) -> None:
        with notifying():
            list(self._cures.values())[index]()
        self._session.changed.emit()

    def _matter(self) -> tuple[str, Cures]:
        session = self._session
        if (project := session.scanless) is not None:
            return f"The scan of {project.folder.name} has been moved. Where is it now?", {
                "Find the file…": lambda: self._relocate(project, dialogs.existing_file),
                "Find the folder…": lambda: self._relocate(project, dialogs.folder),
                "Cancel": lambda: setattr(session, "scanless", None),
            }
        if not session.is_open:
            return "", {}
        document, stage = session.document, session.stage
        if document.fault:
            return f"Not saved. {document.fault}", {"Save a copy…": self._copy}
        if not stage.has_image:
            return "The scan's layer was deleted. Your work is safe.", {
                "Show the scan again": stage.show_slices
            }
        if not stage.across:
            return "Centres are shown and edited on slices across the yarns.", {
                "Show the slices": stage.show_slices
            }
        if document.refusal:
            return f"View only. {document.refusal}", {
                "Try again": lambda: session.open(
                    Project.open(document.project.folder), stage.image
                ),
                "Work on a copy…": self._copy,
            }
        if (offer := session.offer) is not None:
            uses = importing.USES.items()
            cures: Cures = {
                use: partial(importing.take, session, offer, name) for use, name in uses
            }
            return f"Use the points of {offer.name} as:", cures | {
                "No": partial(importing.decline, session)
            }
        if session.jobs.current is not None:
            return "", {}
        if (run := session.stopped) is not None:
            return f"The run was stopped at {run.share:.0%}. The earlier tracks are kept.", {
                "Go on": partial(tasks.track, session),
                "Use the unfinished run": partial(tasks.take_partial, session),
                "OK": lambda: setattr(session, "stopped", None),
            }
        for warning in session.work.warnings:
            if warning not in session.dismissed:
                return worded(str(warning)), self._cures_of(warning)
        return "", {}

    def _cures_of(self, warning: RunWarning) -> Cures:
        session = self._session
        cures: Cures = {"Annotate": lambda: self.wanted.emit("Annotate")}
        if (axis := warning.axis) is not None:
            cures = {f"Track along {'zyx'[axis]}": lambda: self.turned.emit(axis)}
        return cures | {
            "Dismiss": lambda: setattr(session, "dismissed", (*session.dismissed, warning))
        }

    def _relocate(self, project: Project, ask: Callable[..., object]) -> None:
        if path := ask(self, "Where is the scan now?"):
            with project.lock():
                project.relocate(str(path))
            self._session.open(project)

    def _copy(self) -> None:
        if folder := dialogs.folder(self, "Choose an empty folder for the copy"):
            document = self._session.document
            copy = document.copy_to(folder)
            document.give_up()
            self._session.open(copy, self._session.stage.image)


class Running(QWidget):
    """The progress of the present job."""

    def __init__(self, session: Session, keys: QWidget) -> None:
        super().__init__()
        self._jobs = session.jobs
        self.bar = tipped(QProgressBar(), "How far the computation has got.")
        self.title = note(rich=False)
        self.pause = Action(keys, "Pause", "Wait, and go on later.", self._pause, "P", self._fixed)
        stop = "Stop now. A run goes on from here the next time."
        self.stop = Action(keys, "Stop", stop, self._jobs.cancel, None, self._fixed)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 0, 4, 0)
        layout.setSpacing(2)
        layout.addWidget(self.title)
        layout.addWidget(row(self.bar, self.pause.button, self.stop.button))
        self._jobs.ticked.connect(self.refresh)

    def _fixed(self) -> str | None:
        job = self._jobs.current
        if job is None:
            return "Nothing is running."
        return "This takes only a moment." if job.is_edit else None

    def _pause(self) -> None:
        if (job := self._jobs.current) is not None:
            job.paused = not job.paused
            self.refresh()

    def refresh(self) -> None:
        job = self._jobs.current
        self.setVisible(job is not None)
        self.pause.refresh()
        self.stop.refresh()
        if job is not None:
            state = "Stopping: " if job.cancelled.is_set() else "Paused: " if job.paused else ""
            self.title.setText(state + job.title)
            self.bar.setRange(0, 0 if job.share is None else 100)
            self.bar.setValue(round(100 * (job.share or 0)))
            self.pause.button.setText("Resume" if job.paused else "Pause")
