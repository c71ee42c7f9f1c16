"""Annotate, Initialise, Track and Review, each as a dock of its own on the viewer's one project."""

from __future__ import annotations

from typing import Any

from yarntrack.gui.docks.annotate import Annotate
from yarntrack.gui.docks.initialise import Initialise
from yarntrack.gui.docks.panel import Panel, scrolling
from yarntrack.gui.docks.review import Review
from yarntrack.gui.docks.step import Step
from yarntrack.gui.docks.track import TrackStep


class StepDock(Panel):
    kind: type[Step]

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.steps = [self.kind(self.session)]
        self.notice.offers_scan = True
        self.assemble(scrolling(self.step))


class AnnotateDock(StepDock):
    kind = Annotate


class InitialiseDock(StepDock):
    kind = Initialise


class TrackDock(StepDock):
    kind = TrackStep


class ReviewDock(StepDock):
    kind = Review
