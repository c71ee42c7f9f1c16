"""How quick the viewer stays on a whole blade, in a real window.

    python benchmarks/viewer.py [--scans DIR] [--weave blade] [--seed 11]

On Linux without a screen, put `xvfb-run -a -s "-screen 0 1600x1000x24"` in front.
"""

from __future__ import annotations

import argparse
import gc
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import napari
import numpy as np
from common import WEAVES, Simulated, parser, run_parts, table
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QApplication

from yarntrack.gui import tasks
from yarntrack.gui.canvas.marks import Look
from yarntrack.gui.canvas.private import canvas_widget
from yarntrack.gui.opening import open_path, workbench_of
from yarntrack.project.edits import fixing
from yarntrack.workflow.inputs import prepare

ROUNDS, SLICES_A_ROUND = 4, 15
SETTLED = 0.5  # seconds


class Window:
    def __init__(self, scan: Simulated, folder: Path) -> None:
        tables = {
            name: scan.folder / f"{name}.csv" for name in ("annotations", "seeds", "reference")
        }
        prepare(scan.scan, folder, complete="all", **tables)
        self.viewer = napari.Viewer()
        self.bench = workbench_of(self.viewer)
        self.session = self.bench.session
        self.viewer.window.resize(1366, 730)
        open_path(self.bench, folder)
        self.wait()
        gc.freeze()  # as `yarntrack view` does

    def wait(self, plots: bool = False) -> tuple[float, list[tuple[float, str]]]:
        """Run until nothing is computing: the time, and the gaps between beats of a fast timer.

        With `plots`, go on until those are drawn again too.
        """
        loop, timer, gaps = QEventLoop(), QTimer(), []
        began = last = busy = time.perf_counter()
        doing = ""

        def beat() -> None:
            nonlocal last, doing, busy
            now, job = time.perf_counter(), self.session.jobs.current
            gaps.append((now - last, doing))
            last, doing = now, job.title if job else "Taking in the result"
            if not self.session.is_idle or (plots and self.bench.plots.rest.isActive()):
                busy = now
            if now - busy >= (SETTLED if plots else 0) and self.session.is_idle:
                loop.quit()

        timer.timeout.connect(beat)
        timer.start(5)
        loop.exec()
        return time.perf_counter() - began, gaps

    def stalls(self) -> Iterator[list[object]]:
        self.bench.show_step("Track")
        self.wait()
        self.bench.track.start()
        gaps = self.wait()[1]
        for stage in dict.fromkeys(doing for _, doing in gaps if doing):
            seconds = [gap for gap, doing in gaps if doing == stage]
            yield [stage, sum(seconds), max(seconds)]

    def slice_change(self, slices: np.ndarray) -> list[float]:
        """Seconds from moving the slider to the end of the repaint."""
        seconds = []
        for z in slices:
            began = time.perf_counter()
            self.viewer.dims.set_current_step(0, int(z))
            canvas_widget(self.viewer).repaint()
            QApplication.processEvents()
            seconds.append(time.perf_counter() - began)
        return seconds

    def slice_changes(self) -> Iterator[list[object]]:
        """Each step against the bare image, in turns, with a canvas of the same size."""
        session, rng = self.session, np.random.default_rng(0)
        every, marks = np.arange(session.stage.shape[0]), session.stage.layer("marks")
        work = session.work
        cases = {
            "Annotate": ("Annotate", every),
            "Track": ("Track", every),
            "Review": ("Review", every),
            "Review, outlines": ("Review", every),
            "Review, reference slices": ("Review", np.unique(work.reference.slices)),
        }
        session.choose(int(work.tracks.yarn[work.tracks.lengths.argmax()]))
        for name, (step, slices) in cases.items():
            self.bench.show_step(step)
            ours, alone = [], []
            session.look = Look(outlines="outlines" in name)
            for _ in range(ROUNDS):
                chosen = rng.choice(slices, SLICES_A_ROUND, replace=len(slices) < SLICES_A_ROUND)
                self.wait()
                ours += self.slice_change(chosen)
                self.wait()
                session.blockSignals(True)
                marks.visible = False
                session.stage.show_outlines(None)
                alone += self.slice_change(chosen)
                marks.visible = True
                session.blockSignals(False)
            yield [name, np.median(alone), np.median(ours), np.median(ours) / np.median(alone)]

    def pins(self) -> Iterator[list[object]]:
        """Drag long yarns onto their nearest neighbours, or delete them and add them again."""
        session, rng = self.session, np.random.default_rng(0)
        for adding in (False, False, False, False, True, True):
            tracks = session.work.tracks
            track = tracks[rng.choice(tracks.yarn[tracks.lengths == tracks.lengths.max()])]
            z = int(rng.integers(track.first + 10, track.last - 10))
            centres = tracks.on_slice(z).centres
            apart = np.linalg.norm(centres - track.centres[z - track.first], axis=1)
            if adding:
                session.do(fixing.delete(session.work, track.yarn))
            session.stage.go_to(z)
            self.wait(plots=True)
            target = centres[np.argsort(apart)[0 if adding else 1]]
            before = set(session.work.curves)
            tasks.pin(session, None if adding else track.yarn, np.append(z, target), "warp", False)
            gaps = self.wait(plots=True)[1]
            seconds = sum(gap for gap, doing in gaps if doing != "Taking in the result")
            edit = session.document.history.past[-1]
            yield [
                edit.label.capitalize(),
                z,
                len(set(session.work.curves) - before),
                seconds,
                max(gaps)[0],
            ]


def viewer(options: argparse.Namespace) -> None:
    scan = Simulated.cached(options.scans, options.weave, options.seed)
    with tempfile.TemporaryDirectory() as folder:
        window = Window(scan, Path(folder) / "project")
        table("Fitting and tracking", ["Stage", "Seconds", "Longest stall (s)"], window.stalls())
        header = ["Step", "Image alone (s)", "With the yarns (s)", "Ratio"]
        table("A slice change, median", header, window.slice_changes())
        header = ["Edit", "Slice", "Tracks changed", "Seconds", "Longest stall (s)"]
        table("A pin", header, window.pins())
        window.viewer.close()


if __name__ == "__main__":
    arguments = parser(__doc__.splitlines()[0], ["viewer"])
    arguments.add_argument("--weave", default="blade", choices=list(WEAVES))
    arguments.add_argument("--seed", type=int, default=11)
    run_parts({"viewer": viewer}, arguments.parse_args())
