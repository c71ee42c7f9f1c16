"""Measure: the weave's figures and defects, exports, and more parts."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtCore import QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QHeaderView, QLineEdit

from yarntrack import workflow
from yarntrack.gui import dialogs, figures
from yarntrack.gui.canvas import marks
from yarntrack.gui.canvas.marks import Marks, Style
from yarntrack.gui.docks.export_form import ExportForm
from yarntrack.gui.docks.step import DONE, STALE, STALE_TRACKS, TO_DO, Step, warning
from yarntrack.gui.docks.track import tracked_marks
from yarntrack.gui.docks.widgets import TableView, choice, count, folded, note, row, tipped
from yarntrack.gui.jobs import Job, same
from yarntrack.gui.messages import tell, worded
from yarntrack.gui.session import Session
from yarntrack.io.exports import KINDS
from yarntrack.measurement.fibres import by_family
from yarntrack.measurement.weave import symbol
from yarntrack.yarns import Floats, Points

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from yarntrack.measurement.defects import Finding
    from yarntrack.measurement.inspection import Inspection
    from yarntrack.workflow.batch import Batch

DEFECT_SLICES = 10  # a defect's ring is drawn this far to either side
MEDIANS = ("length", "crimp", "width", "height", "area", "fibre")
COLUMNS = {
    "Defect": "A yarn that is missing or broken, or unusual waviness or spacing. "
    "An unsure place is a doubt about the tracks, not the part.",
    "Family": "Warp or weft.",
    "At z, y, x": "Its place in the scan, in voxels.",
}


class Measure(Step):
    title = "Measure"
    purpose = "Measure the weave, look at its defects, and export the yarns."

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.status = note()  # it grows once, with the figures of every family
        self.inspection: Inspection | None = None
        self._measured: tuple[Any, ...] = ()
        self._maps: list[Any] = []
        self._findings: list[Finding] = []
        self.shown = choice("The measurement to map over the part, under the image.")
        self.shown.activated.connect(lambda _: session.changed.emit())
        self.detail = note(rich=False)
        self.table = TableView("Click on a defect to go to it.", COLUMNS)
        self.table.horizontalHeader().setSectionResizeMode(
            0, QHeaderView.ResizeMode.ResizeToContents
        )
        self.table.picked.connect(self._go_to_defect)
        self.export = ExportForm()
        each = ": one number, or one for each family as in warp={},weft={}."
        self.tex = tipped(QLineEdit(), "The yarns' grams a kilometre" + each.format(800, 400))
        self.density = tipped(QLineEdit(), "The fibres' g/cm³" + each.format(1.78, 2.55))
        self.scheduler = tipped(QLineEdit(), "The address of a dask scheduler, for a cluster.")
        self.scheduler.setPlaceholderText("this computer")
        add, ready = self.action, (self.no_tracks, self.busy)
        measure = add(
            "Measure",
            "Measure every yarn's crimp, spacing, section and contacts, and look for defects.",
            self._measure,
            "M",
            *ready,
        )
        report = add("Report", "Write report.html and open it.", self._report, None, *ready)
        tip = "Go through the defects."
        previous = add("Previous defect", tip, lambda: self.table.step(-1), "A", self._no_defects)
        following = add("Next defect", tip, lambda: self.table.step(1), "D", self._no_defects)
        export = add("Export…", "Write the yarns for another program.", self._export, None, *ready)
        both = add(
            "Another project…",
            "Choose another family's project on this scan, to see, measure and export both.",
            self._show_other,
            None,
            self.busy,
        )
        batch = add(
            "Choose scans…",
            "Track and measure other scans of the same design with this project's model.",
            self._batch,
            None,
            self._no_model,
            self.busy,
        )
        self.fibres = folded(
            "Fibre fraction",
            "With these and the voxel size, Measure adds the share of each section that is fibre.",
            row("Tex", self.tex, "Density", self.density),
        )
        self.batches = folded(
            "Batch of parts",
            "Apply this model to many scans, and compare them in one table.",
            row("Run on", self.scheduler, batch),
        )
        self.lay_out(
            row(measure, report),
            row("Map", self.shown),
            row(self.export.kind, export),
            self.export.options,
            row(previous, following, both),
            self.table,
            self.detail,
            self.fibres,
            self.batches,
            stretchy=self.table,
        )

    def state(self) -> str:
        if self.inspection is None:
            return TO_DO
        work = self.session.work
        return DONE if same(self._measured, (work.curves, str(work.voxel_size))) else STALE

    def reset(self) -> None:
        self.inspection, self._maps, self._findings = None, [], []
        self.shown.clear()
        self.detail.clear()
        self.table.fill()

    def describe(self) -> str:
        self.shown.setEnabled(bool(self._maps))
        stale = warning(STALE_TRACKS) if self.session.work.has_stale_tracks else ""
        if self.inspection is None:
            return self.no_tracks() or f"{stale}Press Measure, or export the yarns."
        if self.state() == STALE:
            return warning("The tracks or the voxel size have changed: measure again.")
        found = f"{count(len(self.inspection.defects), 'defect')} found"
        if not (self.inspection.defects or self.inspection.searched):
            found = "No search for defects"
        if self.inspection.unsure:
            found += f", and {count(len(self.inspection.unsure), 'unsure place')}"
        return f"{stale}{found}. {_medians(self.inspection)}"

    def _places(self) -> Floats:
        found = Points(position=np.reshape([each.position for each in self._findings], (-1, 3)))
        stage = self.session.stage
        return stage.orientation.to_stack(stage.project.files.from_scan(found).position)

    def legend(self) -> list[Style]:
        return [marks.DEFECT, marks.UNSURE_PLACE]

    def marks(self, z: int) -> list[Marks]:
        places = self._places()
        near = np.abs(places[:, 0] - z) <= DEFECT_SLICES
        unsure = np.array([finding.kind == "unsure" for finding in self._findings], bool)
        rings = [(marks.DEFECT, near & ~unsure), (marks.UNSURE_PLACE, near & unsure)]
        return [*tracked_marks(self.session, z), *(Marks(s, places[on, 1:]) for s, on in rings)]

    def _submit(
        self, title: str, compute: Callable[[Job], Any], done: Callable[[Any], Any]
    ) -> None:
        """These all work from the project's folder, so it is brought up to date first."""
        document = self.session.document

        def saved_first(job: Job) -> Any:
            document.settle(table=True)
            return compute(job)

        self.session.jobs.submit(Job(title, saved_first, done))

    def _also(self) -> list[Path]:
        folder = self.session.other_folder
        return [] if folder is None else [folder]

    def _measure(self) -> None:
        document, work, also = self.session.document, self.session.work, self._also()
        tex, density = by_family(self.tex.text()), by_family(self.density.text())

        def compute(job: Job) -> tuple[Inspection, dict[str, Any]]:
            from yarntrack.workflow.measuring import measure, save_measurements

            inspection = measure(
                document.project, also=also, progress=job.progress, tex=tex, density=density
            )
            if document.refusal is None:
                save_measurements(document.project, inspection)
            weaves = inspection.weaves
            return inspection, {
                f"{m.title} ({w.name})": m for w in weaves for m in w.maps().values()
            }

        def done(result: tuple[Inspection, dict[str, Any]]) -> None:
            self.reset()
            self.inspection, self._maps = result[0], [*result[1].values()]
            self._measured = work.curves, str(work.voxel_size)
            self.shown.addItems(list(result[1]))
            defects = self._findings = [*self.inspection.defects, *self.inspection.unsure]
            order = np.argsort(self._places()[:, 0])
            places = [", ".join(f"{at:.0f}" for at in defects[row].position) for row in order]
            self.table.fill(
                ([defect.kind for defect in defects], str),
                ([defect.family for defect in defects], str),
                (np.argsort(order), places.__getitem__),
            )
            self.detail.setText(worded(" ".join(self.inspection.notes)))

        self._submit("Measuring", compute, done)

    def _no_defects(self) -> str | None:
        if self.inspection is None:
            return "Press Measure first."
        return None if self._findings else "No defect was found."

    def _no_model(self) -> str | None:
        return "Fit a model first." if self.session.work.model is None else None

    def _go_to_defect(self, row: int) -> None:
        if self.inspection is not None:
            self.detail.setText(self._findings[row].message)
            place = self._places()[row]
            self.session.stage.go_to(round(place[0]), place[1:], close_up=True)

    def _report(self) -> None:
        self.session.document.check_writable()
        project = self.session.project
        self._submit("Writing the report", lambda _: workflow.write_report(project), _browse)

    def _export(self) -> None:
        name, options = self.export.name, self.export.arguments()
        project, options["also"] = self.session.project, self._also()
        suffixes = KINDS[name].suffixes
        suggestion = project.folder.with_name(f"{project.folder.name}_{name}{suffixes[0]}")
        chosen = dialogs.new_file(self, KINDS[name].title, suggestion, suffixes)
        if chosen is None:
            return
        path = chosen if chosen.suffix else chosen.with_suffix(suffixes[0])

        def compute(job: Job) -> str:
            from yarntrack.workflow.exporting import export

            asked = path == chosen  # only then has the dialog asked about replacing it
            return export(project, name, path, overwrite=asked, progress=job.progress, **options)

        self._submit("Exporting", compute, tell)

    def _show_other(self) -> None:
        if folder := dialogs.folder(self, "The project of the other family"):
            self.session.show_family(folder)

    def _batch(self) -> None:
        scans = dialogs.existing_files(self, "Scans of other parts")
        out = dialogs.folder(self, "Where to put their projects") if scans else None
        model, address = self.session.project.folder, self.scheduler.text().strip() or None
        if out is None:
            return

        def compute(job: Job) -> Batch:
            from yarntrack.workflow.batch import run_batch

            return run_batch(model, scans, out, scheduler=address, progress=job.progress)

        def done(batch: Batch) -> None:
            good = count(len(batch.parts) - len(batch.failed), "part")
            failures = [f"{part.name} failed: {part.error}" for part in batch.failed]
            tell(*failures, f"{good} compared in {batch.table}.")

        self._submit("Running the batch", compute, done)

    def plotted(self) -> tuple[Any, ...]:
        return (self._maps[self.shown.currentIndex()],) if self._maps else ()

    def plot(self, figure: Figure) -> None:
        figures.weave_map(figure, *self.plotted())

    def plot_clicked(self, name: str, x: float, y: float) -> None:
        """A map looks through the thickness, so the view goes to the middle of that."""
        stage = self.session.stage
        position = np.mean(stage.project.region, axis=1)
        position[list(self.plotted()[0].axes)] = x, y
        place = stage.orientation.to_stack(position)
        stage.go_to(round(place[0]), place[1:])


def _medians(inspection: Inspection) -> str:
    said = []
    for family, summary in inspection.families.items():
        shown = (name for name in summary if name.startswith(MEDIANS))
        figures = ", ".join(_in_words(name, summary[name]) for name in shown)
        said.append(f"Median of the {family}: {figures}.")
    if inspection.solids:
        filling = inspection.solids.filling
        shares = {**filling.families, "porosity": filling.porosity}
        known = (
            f"{name} {share:.3g}&nbsp;%" for name, share in shares.items() if share is not None
        )
        said.append(f"Of the part's volume: {', '.join(known)}.")
    return "<br>".join(["", *said])


def _in_words(column: str, value: float) -> str:
    name, _, unit = column.rpartition("_")
    number = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{name.replace('_', ' ')} {number}&nbsp;{symbol(unit)}"


def _browse(page: Path) -> None:
    if not QDesktopServices.openUrl(QUrl.fromLocalFile(str(page))):
        tell(f"The report is {page}.")
