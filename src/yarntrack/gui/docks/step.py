"""What the steps have in common: a status line, buttons with keys, marks, a tool and a plot."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QAbstractButton, QVBoxLayout, QWidget

from yarntrack.gui.canvas.colourings import YARN, legend_along
from yarntrack.gui.canvas.marks import Marks, Style
from yarntrack.gui.canvas.mouse import Click
from yarntrack.gui.docks.widgets import Action, Reason, note
from yarntrack.gui.session import Session
from yarntrack.yarns import Floats, Points

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TO_DO, DONE, STALE = "to do", "done", "out of date"
STALE_TRACKS = "These tracks are out of date or unfinished: track again."


def warning(text: str) -> str:
    return f'<span style="color:#d97a00"><b>{text}</b></span> '


class Step(QWidget):
    title = ""
    purpose = ""
    mouse_help = ""

    wanted = Signal(str)  # asks the workbench to show the step with this title

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        self.commands: list[Action] = []
        self.armed: str | None = None  # what the next click or drag is for, if not the usual
        self.status, self._legend, self.keys = note(lines=3), note(lines=2), note()

    def lay_out(self, *parts: QWidget, stretchy: QWidget | None = None) -> None:
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 6, 4, 2)
        layout.setSpacing(5)
        for part in (self.status, *parts):
            layout.addWidget(part, int(part is stretchy))
        layout.addStretch(int(stretchy is None))
        layout.addWidget(self._legend)
        layout.addWidget(self.keys)
        keys = [
            f"<b>{action.key_name}</b> {action.text.lower()}".replace(" ", "&nbsp;")
            for action in self.commands
            if action.key
        ]
        self.keys.setText(f"<small>{self.mouse_help} {' · '.join(keys)}</small>")

    def action(
        self,
        text: str,
        tip: str,
        run: Callable[[], object],
        key: str | None = None,
        *blocked: Reason,
        checkbox: bool = False,
    ) -> QAbstractButton:
        def reason() -> str | None:
            return next(filter(None, (why() for why in (self.unavailable, *blocked))), None)

        self.commands.append(Action(self, text, tip, run, key, reason, checkbox))
        return self.commands[-1].button

    def next_button(self, title: str, *blocked: Reason) -> QAbstractButton:
        tip = "Go on to the next step. You can come back at any time."
        return self.action(f"Next: {title}", tip, lambda: self.wanted.emit(title), None, *blocked)

    def arm(self, tool: str) -> None:
        """Let the next click or drag be for this tool, or leave it if it already is."""
        self.armed = None if self.armed == tool else tool
        self.session.changed.emit()

    def unavailable(self) -> str | None:
        return None if self.session.is_open else "Open a scan or a project first."

    def busy(self) -> str | None:
        job = self.session.jobs.current
        return None if job is None else f"{job.title}: wait for it, or press Stop."

    def off_slice(self) -> str | None:
        return None if self.session.stage.inside else "Go to a slice across the yarns first."

    def no_tracks(self) -> str | None:
        return None if self.session.work.curves else "Track the yarns first."

    def refresh(self) -> None:
        reason = self.unavailable()
        self.status.setText(reason or self.describe())
        for action in self.commands:
            action.refresh()
        styles = [] if reason or not self.session.is_open else self.legend()
        if self.session.work.curves is not None and not self.session.stage.across:
            styles = legend_along(self.session.colouring)
        if styles and not (self.session.stage.in_3d and self.session.colouring == YARN):
            others = {other.style.meaning: other.style for other in self.session.crossings}
            styles = [*styles, *others.values()]
        self._legend.setText(" &nbsp; ".join(style.legend for style in styles))

    def state(self) -> str:
        return TO_DO

    def describe(self) -> str:
        """Bring the controls up to date, and say where things stand and what to do next."""
        return ""

    def enter(self) -> None:
        """Called when the step is shown, if a project is open."""

    def reset(self) -> None:
        """Called when another project is opened."""

    def legend(self) -> list[Style]:
        return []

    def marks(self, z: int) -> list[Marks]:
        return []

    def shows_project(self) -> bool:
        """Whether the image in view is that of the open project."""
        return True

    def previews(self) -> bool:
        """Whether it wants the sections' outlines, whatever the View menu says."""
        return False

    def encircle(self, z: int, outline: Floats) -> None:
        pass

    def heat(self, z: int) -> Any:
        return None

    def handles(self, z: int) -> Points:
        return Points()

    def click(self, click: Click) -> None:
        pass

    def drop(self, hit: Points, click: Click) -> None:
        pass

    def remove(self, hit: Points) -> None:
        pass

    def plotted(self) -> tuple[Any, ...]:
        """What the plot shows, so that it is redrawn only when that changes; empty for no plot."""
        return ()

    def plot(self, figure: Figure) -> None:
        pass

    def plot_clicked(self, name: str, x: float, y: float) -> None:
        """A click on the axes with this label."""
