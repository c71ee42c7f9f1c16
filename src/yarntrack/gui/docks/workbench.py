"""The guided way in: all the steps as the tabs of one dock."""

from __future__ import annotations

from typing import Any

from qtpy.QtCore import QSize
from qtpy.QtWidgets import QTabWidget

from yarntrack.gui.canvas import marks
from yarntrack.gui.docks.annotate import Annotate
from yarntrack.gui.docks.initialise import Initialise
from yarntrack.gui.docks.measure import Measure
from yarntrack.gui.docks.panel import Panel, scrolling
from yarntrack.gui.docks.review import Review
from yarntrack.gui.docks.scan import ScanStep
from yarntrack.gui.docks.step import DONE, STALE, Step
from yarntrack.gui.docks.track import TrackStep
from yarntrack.gui.docks.widgets import glyph
from yarntrack.gui.importing import offer_layer
from yarntrack.gui.scan_layers import is_volume


class Workbench(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        session = self.session
        self._states: dict[int, str] = {}
        self.scan, self.annotate = ScanStep(session), Annotate(session)
        self.initialise, self.track = Initialise(session), TrackStep(session)
        self.review, self.measure = Review(session), Measure(session)
        self.steps = [
            self.scan,
            self.annotate,
            self.initialise,
            self.track,
            self.review,
            self.measure,
        ]
        self.tabs = QTabWidget()
        self.tabs.setIconSize(QSize(8, 8))
        self.tabs.setUsesScrollButtons(False)
        self.tabs.setStyleSheet("QTabBar::tab { padding: 4px 3px; }")
        for step in self.steps:
            self.tabs.addTab(scrolling(step), step.title)
        self.tabs.currentChanged.connect(self._on_tab)
        self.tabs.tabBarClicked.connect(lambda _: self.active.activate(self))
        self.assemble(self.tabs)

    @property
    def step(self) -> Step:
        return self.steps[self.tabs.currentIndex()]

    def show_step(self, title: str) -> None:
        super().show_step(title)
        self.tabs.setCurrentIndex([step.title for step in self.steps].index(title))

    def _on_tab(self) -> None:
        if self.session.is_open:
            if self.step is not self.scan and not self.scan.shows_project():
                self.session.stage.show_slices()
                self.scan.reset()
            self.step.enter()
        self.active.refresh()

    def on_opened(self) -> None:
        for step in self.steps:
            step.reset()
        work, step = self.session.work, self.steps[0]
        if work.is_tracked:
            step = self.review
        elif self.session.is_open:
            step = self.annotate if work.start_slice is None else self.initialise
            for layer in self.viewer.layers:
                if layer.visible and not len(work.annotations):
                    offer_layer(self.session, layer)
        self.tabs.setCurrentIndex(self.steps.index(step))
        self.active.refresh()

    def on_layers(self, inserted: list[Any]) -> None:
        self.scan.list_layers()
        scans = [layer for layer in inserted if is_volume(layer)]
        if scans and not (self.session.is_open and scans[-1] is self.session.stage.image):
            self.scan.choose_image(scans[-1])

    def refresh(self) -> None:
        super().refresh()
        for index, step in enumerate(self.steps):
            if (state := step.state()) != self._states.get(index):
                self._states[index] = state
                colour = {DONE: marks.GREEN, STALE: marks.ORANGE}.get(state, marks.GREY)
                self.tabs.setTabIcon(index, glyph("●", colour))
                self.tabs.setTabToolTip(index, f"{step.purpose} ({state.capitalize()}.)")
