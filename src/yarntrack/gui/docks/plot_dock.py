"""Puts the plots under the canvas while a step has any, and the user wants them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from qtpy.QtCore import Qt, QTimer

from yarntrack.gui.canvas.private import main_window
from yarntrack.gui.docks.step import Step
from yarntrack.gui.session import Session

if TYPE_CHECKING:
    from yarntrack.gui.docks.plots import Plots

HEIGHT, REST_MS = 185, 400
# Refreshing the docks, building a figure and drawing it each take a tenth of a second on a large
# scan. With a pause between them, the window answers the user in between.
BREATH_MS = 30


class PlotDock:
    def __init__(self, session: Session, step: Callable[[], Step]) -> None:
        self._session, self._viewer, self._step = session, session.viewer, step
        self._shown = False
        self.plots: Plots | None = None
        self.rest = QTimer(session)
        self.rest.setSingleShot(True)
        self.rest.timeout.connect(lambda: self.refresh(rested=True))

    @property
    def is_due(self) -> bool:
        """Whether the plots wait only for the window to have had its turn."""
        return self.rest.isActive() and self.rest.interval() == BREATH_MS

    def refresh(self, at_once: bool = True, rested: bool = False) -> None:
        """A figure is slow to draw, so while the slices go by only its cursor keeps up."""
        session, step = self._session, self._step()
        if not at_once:
            if self.plots is not None and self._shown and session.is_open:
                self.plots.show_cursor(session.stage.number(session.stage.z))
            self.rest.start(REST_MS)
            return
        dock = None if self.plots is None else self.plots.parentWidget()
        if self._shown and (dock is None or dock.isHidden()):  # by the dock's own buttons
            session.look = replace(session.look, plots=False)
        plotted = step.plotted() if session.is_open and session.look.plots else ()
        self._shown = bool(plotted)
        if plotted and dock is None:
            from yarntrack.gui.docks.plots import Plots  # matplotlib is slow to import

            self.plots, window = Plots(BREATH_MS), main_window(self._viewer)
            # With the plots under them too, the docks would not fit a laptop's screen.
            window.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
            window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
            dock = self._viewer.window.add_dock_widget(self.plots, name="Yarn plots", area="bottom")
            window.resizeDocks([dock], [HEIGHT], Qt.Orientation.Vertical)
        if dock is not None and dock.isHidden() == self._shown:
            dock.setVisible(self._shown)
        if plotted and self.plots is not None:
            self.plots.show_cursor(session.stage.number(session.stage.z))
            if self.plots.step is not step or (rested and session.is_idle):
                self.plots.show_step(step, plotted, self._viewer.theme)
            else:  # what is being computed would only have it drawn again
                self.rest.start(BREATH_MS if session.is_idle else REST_MS)

    def remove(self) -> None:
        if self.plots is not None and self.plots.parentWidget() is not None:
            self._viewer.window.remove_dock_widget(self.plots.parentWidget())
