"""Make the tutorial's pictures by working through it in a real window.

    python docs/screenshots.py [--theme light] [--into FOLDER]

On Linux without a screen, put `xvfb-run -a -s "-screen 0 1600x1000x24"` in front.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path

import napari
import numpy as np
from napari.utils.notifications import notification_manager
from PIL import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QDockWidget

from yarntrack.gui import tasks
from yarntrack.gui.canvas.colourings import YARN
from yarntrack.gui.canvas.marks import Look
from yarntrack.gui.canvas.private import main_window
from yarntrack.gui.docks.active_dock import open_dock
from yarntrack.gui.opening import open_path, workbench_of
from yarntrack.project.edits import annotating, centres
from yarntrack.project.work import Edit
from yarntrack.simulation import Defect, simulate
from yarntrack.workflow.demo import textile_project

WINDOW = 1366, 730


class Tour:
    def __init__(self, folder: Path, into: Path, theme: str) -> None:
        self.into = into
        defects = [Defect("broken", 9, 4, first=150, last=190), Defect("missing", 14, 5)]
        self.sample = simulate("demo", defects=defects)
        self.scan = self.sample.write(folder) / "scan.tif"
        notification_manager.dispatch = lambda note: print(note.message)  # no pop-ups in pictures
        self.viewer = napari.Viewer(title="Yarn Tracker")
        self.viewer.theme = theme
        self.bench = workbench_of(self.viewer)
        self.session = self.bench.session
        self.viewer.window.resize(*WINDOW)

    def wait(self, until=None) -> None:
        for _ in range(8):
            QApplication.processEvents()
            while not (until() if until else self.session.is_idle):
                time.sleep(0.01)
                QApplication.processEvents()
            time.sleep(0.05)

    def shoot(self, name: str, until=None) -> None:
        self.wait(until)
        path = self.into / f"{name}.png"
        main_window(self.viewer).grab().save(str(path))
        picture = Image.open(path).convert("RGB")
        picture.quantize(256, Image.Quantize.FASTOCTREE).save(path, optimize=True)

    def press(self, text: str) -> None:
        next(action for action in self.bench.step.commands if action.text == text).trigger()
        self.wait()

    def fit_view(self) -> None:
        self.wait()
        self.viewer.fit_to_view()

    def run(self) -> None:
        bench, session, sample = self.bench, self.session, self.sample
        self.whole_textile()
        open_path(bench, self.scan)
        bench.scan.fill(voxel_size=140, folder=self.scan.with_name("preform"))
        self.press("Start annotating")

        clicks, stride = sample.annotations, sample.preset.annotated_every
        clicks = clicks[clicks.slices <= 2 * stride]
        session.do(annotating.add_imported(session.work, "annotations", clicks))
        bench.annotate.stride.setValue(stride)
        self.press("Fit the model")
        session.stage.go_to(2 * stride)
        self.press("Carry to the next slice")
        middle = session.work.proposals.centres.mean(axis=0)
        session.stage.go_to(3 * stride, middle, close_up=True)
        self.viewer.scene.camera.zoom *= 0.8
        self.shoot("annotate")
        self.press("Accept")

        bench.show_step("Initialise")
        session.stage.go_to(0)
        self.press("Detect")
        found = session.work.detected
        row = np.linalg.norm(found.centres - found.centres.mean(axis=0), axis=1).argmin()
        session.do(centres.change(session.work, 0, None, found.centres[row] + (1, 3)))
        self.fit_view()
        self.shoot("initialise")
        session.step(back=True)

        reference = sample.reference
        session.do(annotating.add_imported(session.work, "reference", reference))
        session.do(Edit("", {"complete_slices": frozenset(reference.slices.tolist())}))
        bench.show_step("Track")
        bench.track.start()
        while session.stream is None or (session.stream.newest or 0) < 120:
            QApplication.processEvents()
        bench.running.pause.trigger()
        self.shoot("track", until=lambda: True)
        bench.running.pause.trigger()
        self.wait()

        bench.show_step("Review")
        self.wait()
        tracks = session.work.tracks
        frame = tracks.on_slice(100)
        session.choose(int(frame.yarn[np.linalg.norm(frame.centres - middle, axis=1).argmin()]))
        session.stage.go_to(100)
        self.fit_view()
        self.shoot("review")

        bench.show_step("Measure")
        self.press("Measure")
        self.press("Next defect")
        self.shoot("measure")

        bench.show_step("Annotate")
        self.press("To the weft")
        weft = sample.weft_annotations.to_stack(session.project.orientation)
        session.do(annotating.add_imported(session.work, "annotations", weft))
        tasks.track(session)
        self.wait()
        bench.show_step("Review")
        self.press("All in 3D")
        self.shoot("three-d")
        tasks.turn(session)
        self.two_docks(middle)
        self.viewer.close()

    def whole_textile(self) -> None:
        project = textile_project(self.scan.parent, lambda *_: None)
        open_path(self.bench, project.folder)
        self.bench.show_step("Track")
        self.press("Track all families")
        self.bench.show_step("Review")
        self.press("All in 3D")
        self.shoot("textile")

    def two_docks(self, middle: np.ndarray) -> None:
        session, window = self.session, main_window(self.viewer)
        session.look = Look(hollow=True, outlines=True, numbers=True, plots=False, size=0.7)
        session.colouring = YARN
        for dock in window.findChildren(QDockWidget):
            dock.hide()
        docks = [open_dock(self.viewer, name).parentWidget() for name in ("Annotate", "Review")]
        window.splitDockWidget(*docks, Qt.Orientation.Horizontal)
        self.wait()
        session.stage.go_to(100, middle)
        self.viewer.scene.camera.zoom = 7
        self.shoot("docks")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--theme", default="dark", choices=("dark", "light"))
    parser.add_argument("--into", type=Path, default=Path(__file__).parent / "images")
    options = parser.parse_args()
    options.into.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        Tour(Path(folder), options.into, options.theme).run()


if __name__ == "__main__":
    main()
