"""The strips below the steps: what needs the user's attention, and what is running."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QFrame, QProgressBar, QPushButton, QScrollArea, QVBoxLayout, QWidget

from yarntrack.errors import RunWarning
from yarntrack.fabric import CROSSING
from yarntrack.gui import dialogs, importing, tasks
from yarntrack.gui.docks.widgets import Action, column, count, note, row, tipped
from yarntrack.gui.messages import notifying, worded
from yarntrack.gui.session import Session
from yarntrack.project import Project
from yarntrack.project.edits import centres
from yarntrack.workflow.caveats import of_weft

Cures = dict[str, Callable[[], object]]
MOST_CURES = 4
MARGIN, TALLEST = 6, 220  # pixels; longer text scrolls


class Notice(QFrame):
    """One matter at a time, the gravest first, with buttons that deal with it. It never blocks."""

    wanted = Signal(str)  # the step with this title
    turned = Signal(int)  # a project on the same scan, along this axis

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._cures: Cures = {}
        self.offers_scan = False  # in a dock that has no Scan step
        self.setObjectName("notice")
        self.setStyleSheet(
            "#notice { border: 2px solid #d97a00; border-radius: 3px; "
            "background: rgba(217, 122, 0, 50); } #notice QLabel, #notice .QWidget, "
            "#notice QScrollArea { background: transparent; }"
        )
        self.said, self.text = note(rich=False), note(rich=False)
        self._words = QScrollArea()
        self._words.setWidget(column(self.said, self.text))
        self._words.setWidgetResizable(True)
        self._words.setFrameShape(QFrame.Shape.NoFrame)
        self.buttons = [QPushButton() for _ in range(MOST_CURES)]
        for index, button in enumerate(self.buttons):
            tipped(button, "Deal with the notice above.")
            button.clicked.connect(lambda *_, index=index: self._cure(index))
        layout = QVBoxLayout(self)
        layout.setContentsMargins(MARGIN, 4, MARGIN, 4)
        layout.setSpacing(3)
        layout.addWidget(self._words)
        layout.addWidget(row(*self.buttons))

    def refresh(self, shown: bool = True) -> None:
        text, self._cures = self._matter() if shown else ("", {})
        said = "\n".join(self._session.said if shown else ())
        if said and not text:
            self._cures = {"OK": lambda: None}  # as any action does, it clears the messages
        for label, words in ((self.said, said), (self.text, text)):
            label.setText(words)
            label.setVisible(bool(words))
        for button, title in zip(self.buttons, [*self._cures, *[""] * MOST_CURES], strict=False):
            button.setText(title)
            button.setVisible(bool(title))
        self.setVisible(bool(text or said))
        self._fit()

    def resizeEvent(self, event: Any) -> None:
        self._fit()

    def _fit(self) -> None:
        """Be as tall as the words are, which Qt's layouts do not see to inside a dock."""
        if not self.isHidden() and (words := self._words.widget()) is not None:
            height = words.heightForWidth(self.width() - 2 * MARGIN - 8)
            self._words.setFixedHeight(min(max(height, 0) + 2, TALLEST))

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
            opening: Cures = {"Open a scan or a project…": lambda: self.wanted.emit("Scan")}
            return ("No project is open.", opening) if self.offers_scan else ("", {})
        document, stage = session.document, session.stage
        if document.fault:
            return f"Not saved. {document.fault}", {"Save a copy…": self._copy}
        if not stage.has_image:
            return f"The scan of {document.project.folder.name} is not shown. Your work is safe.", {
                "Show the scan again": self._show_again
            }
        if not stage.across:
            text = "Centres are edited on slices across the yarns."
            making = "The solid yarns are being made…"
            return making if session.making_solids else text, {"Show the slices": stage.show_slices}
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
        if slices := session.unvouched:
            return f"Is every yarn marked on the {count(len(slices), 'slice')} just imported?", {
                "Yes, they are complete": partial(self._vouch, True),
                "No, only some yarns": partial(self._vouch, False),
            }
        if session.jobs.current is not None:
            return "", {}
        if (run := session.stopped) is not None:
            return f"The run was stopped at {run.share:.0%}. The earlier tracks are kept.", {
                "Go on": partial(tasks.track, session),
                "Use the unfinished run": partial(tasks.take_partial, session),
                "OK": lambda: setattr(session, "stopped", None),
            }
        for work in session.work.sweeps:
            for warning in work.warnings:
                if warning not in session.dismissed:
                    said = of_weft(warning) if work.sweep == CROSSING else warning
                    return worded(str(said)), self._cures_of(warning, work.sweep)
        return "", {}

    def _show_again(self) -> None:
        self._session.stage.show_slices()
        self._session.viewer.fit_to_view()

    def _vouch(self, complete: bool) -> None:
        session = self._session
        slices, session.unvouched = session.unvouched, []
        if complete:
            session.do(centres.vouch(session.work, slices))

    def _cures_of(self, warning: RunWarning, sweep: int) -> Cures:
        session = self._session

        def annotate() -> None:
            session.turn(sweep)
            self.wanted.emit("Annotate")

        cures: Cures = {"Annotate" + " the weft" * (sweep == CROSSING): annotate}
        if sweep != CROSSING and (axis := warning.axis) is not None:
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
            # Not an animated bar: each of its frames repaints the window, and slows the job.
            self.bar.setTextVisible(job.share is not None)
            self.bar.setValue(round(100 * (job.share or 0)))
            self.pause.button.setText("Resume" if job.paused else "Pause")
