"""Scan: choose the image, the direction of its yarns, and the folder that keeps the work."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, LineEdit
from napari.layers import Image

from yarntrack.errors import YarnTrackError
from yarntrack.fabric import FIRST
from yarntrack.gui import dialogs, tasks
from yarntrack.gui.docks.region_box import drag_region
from yarntrack.gui.docks.step import DONE, TO_DO, Step
from yarntrack.gui.docks.track import tracked_marks
from yarntrack.gui.docks.widgets import folded, form, narrow, row
from yarntrack.gui.jobs import Job
from yarntrack.gui.messages import OPTION, notifying, tell
from yarntrack.gui.scan_layers import (
    SCAN,
    image_options,
    is_volume,
    project_folder,
    scan_of,
    show_alone,
)
from yarntrack.gui.session import Session
from yarntrack.io.regions import region_of
from yarntrack.io.scans import open_scan, voxel_size_of
from yarntrack.project import Project
from yarntrack.project.work import Edit
from yarntrack.workflow.starting import microns, project_in

FIELDS = {
    "voxel_size": ("Voxel size", "microns, if known", "One number, or three along z, y and x."),
    "folder": ("Save in", "", "The project's folder. Every edit is saved there at once."),
    "region": ("Region", "all; or 0:500,:,100:900", "Track only these voxels along z, y and x."),
    "avoid": ("Avoid", "", "The project of the other family, whose yarns are then ignored."),
    "shape": ("Raw shape", "z,y,x", "The size of a raw file that has no header."),
    "dtype": ("Raw type", "uint16", "The type of its voxels: uint8, uint16, float32, >u2…"),
    "offset": ("Raw offset", "0", "The bytes of a header before its first voxel."),
    "dataset": ("Dataset", "", "Which volume to read from a file or folder with several."),
}


class ScanStep(Step):
    title = "Scan"
    purpose = "Open a scan or a project."

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._volumes: list[Image] = []
        self._voxel_size: tuple[float, ...] | None = None  # as the field last heard of it
        self._unopened: Path | None = None  # a file that may need a shape, type or dataset
        self._images = ComboBox(
            label="Image",
            choices=lambda _: [layer.name for layer in self._volumes],
            tooltip="The image to work on. Any 3D image open in napari will do.",
        )
        along = ComboBox(
            label="Along",
            choices=[f"{name} (axis {axis})" for axis, name in enumerate("zyx")],
            tooltip="The direction in which the yarns run. Its slices show them as dots or ovals.",
        )
        self.layer, self.axis = narrow(self._images.native), narrow(along.native)
        edits = {
            name: LineEdit(label=label, tooltip=tip) for name, (label, _, tip) in FIELDS.items()
        }
        self.fields = {name: edit.native for name, edit in edits.items()}
        for name, field in self.fields.items():
            field.setPlaceholderText(FIELDS[name][1])
        self.layer.activated.connect(lambda _: self._on_image())
        self.axis.activated.connect(self.turn_to)
        self.fields["folder"].textChanged.connect(lambda _: self.refresh())
        self.fields["voxel_size"].editingFinished.connect(self._take_voxel_size)

        add, ready = self.action, (self._no_image, self.busy)
        more = ("region", "avoid", "shape", "dtype", "offset", "dataset")
        self._forms = (
            form(self._images, along, edits["voxel_size"], edits["folder"]),
            form(*(edits[name] for name in more)),
        )
        for name in ("folder", "avoid"):
            browse = add("…", "Choose the folder.", self._browser(name))
            browse.setFixedWidth(28)
            self.fields[name].parentWidget().layout().addWidget(browse)

        file = add("Open a scan…", "A TIFF stack, a scanner's file, HDF5, raw…", self._choose_file)
        folder = add(
            "Open a folder…", "A project, a folder of slices, or Zarr.", self._choose_folder
        )
        again = add(
            "Open it with these",
            "Try the last file again with this shape, type or dataset.",
            lambda: self.open_path(self._unopened) if self._unopened else None,
            None,
            lambda: None if self._unopened else "This is for a file that could not be opened.",
        )
        box = add(
            "Drag the region",
            "Then drag a box on the image, to track only what is inside it.",
            self._drag_region,
            None,
            lambda: "Open a scan first." if self.image is None else None,
        )
        self.more = folded(
            "Region, other family, raw files",
            "Options that most scans do not need.",
            self._forms[1].native,
            row(box, again),
        )
        self.begin = add(
            "Start annotating", "Open the project, and go step by step.", self.start, None, *ready
        )
        automatic = add(
            "Track automatically",
            "Do everything with no annotations: learn the yarns, find them and track them.",
            lambda: self.start(automatic=True),
            None,
            *ready,
        )
        everything = add(
            "Track all families",
            "The same for the whole textile: warp, weft and binders. If no yarns run along z, "
            "their axis is found too.",
            lambda: self.start(automatic=True, all_families=True),
            None,
            *ready,
            lambda: "Leave 'Avoid' empty for this." if self._text("avoid") else None,
        )
        self.lay_out(
            row(file, folder),
            self._forms[0].native,
            row(self.begin, automatic),
            everything,
            self.more,
        )

    def unavailable(self) -> None:
        return None

    def state(self) -> str:
        return DONE if self.session.is_open else TO_DO

    def shows_project(self) -> bool:
        return self.image is self.session.stage.image

    def show_image(self) -> None:
        """Show the chosen image alone, with sliders and a view that fit it."""
        session, image = self.session, self.image
        if image is None:
            return
        if session.is_open and not self.shows_project():
            session.stage.clear()
        if show_alone(session.viewer, image):
            dims = session.viewer.dims
            middle = image.data_to_world(np.array(image.level_shapes[0][: image.ndim]) // 2)
            dims.set_point(range(dims.ndim - image.ndim, dims.ndim), middle)
            session.viewer.fit_to_view()

    def choose_image(self, layer: Image) -> None:
        if layer is not self.image:
            self.layer.setCurrentIndex(self._volumes.index(layer))
            self._suggest()
        self.show_image()

    def _on_image(self) -> None:
        self._suggest()
        self.show_image()
        self.session.changed.emit()

    def marks(self, z: int) -> list[Any]:
        return tracked_marks(self.session, z)

    @property
    def image(self) -> Image | None:
        return self._volumes[self.layer.currentIndex()] if self._volumes else None

    def _text(self, name: str) -> str | None:
        return self.fields[name].text().strip() or None

    def _is_open(self, folder: str | None) -> bool:
        session = self.session
        return (
            session.is_open
            and Path(folder or "").expanduser().absolute() == session.document.view(FIRST).folder
        )

    def _no_image(self) -> str | None:
        if self.image is None:
            return "Open a scan first."
        return None if self._text("folder") else "Choose a folder to save in."

    def describe(self) -> str:
        folder, size = self._text("folder"), self.session.work.voxel_size
        if self._is_open(folder) and size != self._voxel_size:  # undone, perhaps
            self._show_voxel_size(size)
        resumes = folder is not None and Project.is_project(Path(folder).expanduser())
        self.begin.setText("Continue the project" if resumes else "Start annotating")
        if self.image is None:
            return "Open a CT scan or a project, or drop one here."
        if self._is_open(folder):
            return "The project is open: go on to Annotate. Or start another one here."
        return "Choose the direction in which the yarns show as dots or ovals, then start."

    def list_layers(self) -> None:
        """Keep the list of images in step with the viewer. A new one is chosen at once."""
        volumes = list(filter(is_volume, self.session.viewer.layers))
        before, new = self.image, [layer for layer in volumes if layer not in self._volumes]
        self._volumes = volumes
        self._images.reset_choices()
        if before in volumes and not new:
            self.layer.setCurrentIndex(volumes.index(before))
        elif volumes:
            self.layer.setCurrentIndex(volumes.index(new[-1]) if new else 0)
            self._suggest()

    def reset(self) -> None:
        self.list_layers()
        if self.session.is_open and self.session.stage.has_image:
            self.layer.setCurrentIndex(self._volumes.index(self.session.stage.image))
            self._fill_from(self.session.document.view(FIRST))

    def _fill_from(self, project: Project) -> None:
        manifest = project.files.manifest
        whole = manifest.region == region_of(None, manifest.shape)
        self._show_voxel_size(project.voxel_size)
        self.axis.setCurrentIndex(manifest.axis)
        self.fill(
            folder=project.folder,
            avoid=project.avoid,
            region=None
            if whole
            else ",".join(f"{start}:{stop}" for start, stop in manifest.region),
        )

    def _show_voxel_size(self, size: tuple[float, ...] | None) -> None:
        self._voxel_size, sides = size, size or ()
        shown = sides if len(set(sides)) > 1 else sides[:1]
        self.fill(voxel_size=" ".join(f"{side:.10g}" for side in shown))

    def fill(self, **values: Any) -> None:
        for name, value in values.items():
            text = ",".join(map(str, value)) if isinstance(value, list | tuple) else value
            self.fields[name].setText(str(text or ""))

    def _suggest(self) -> None:
        dims = self.session.viewer.dims
        across = {axis - dims.ndim + 3 for axis in dims.displayed}
        self.axis.setCurrentIndex(min({0, 1, 2} - across, default=0))
        self.fill(voxel_size=None, region=None, avoid=None)
        self.suggest_folder()

    def suggest_folder(self) -> None:
        """Beside the scan if that can be written to. A project that is there fills in the form."""
        if (layer := self.image) is None:
            return
        source = layer.metadata[SCAN].scan.path if SCAN in layer.metadata else layer.source.path
        place = Path(source).parent if source else Path.home()
        name = Path(source).stem if source else re.sub(r"[^\w -]", "_", layer.name)
        along = ("", "_along_y", "_along_x")[self.axis.currentIndex()]
        folder = (place if os.access(place, os.W_OK) else Path.home()) / f"{name}_yarns{along}"
        self.fill(folder=folder)
        if Project.is_project(folder):
            try:
                self._fill_from(Project.open(folder))
            except YarnTrackError:  # it is said when the user starts
                return

    def turn_to(self, axis: int) -> None:
        self.axis.setCurrentIndex(axis)
        if self.image is not None:
            dims = self.session.viewer.dims
            slider = dims.ndim - 3 + axis
            dims.order = (slider, *(other for other in range(dims.ndim) if other != slider))
            self.session.viewer.fit_to_view()
            self.suggest_folder()

    def _drag_region(self) -> None:
        if (image := self.image) is not None:
            shape = tuple(image.level_shapes[0][:3])
            region = region_of(self._text("region"), shape)
            drag_region(self.session.viewer, image, region, lambda text: self.fill(region=text))
            tell("Drag a box around the part of the slice that is to be tracked.")

    def _start_beside(self, axis: int, folder: Path) -> None:
        self.session.document.settle()
        self.session.stage.show_slices()
        self.reset()
        self.axis.setCurrentIndex(axis)
        self.fill(folder=folder, avoid=None)
        self.start(automatic=True)

    def track_along(self, axis: int) -> None:
        """Track the same scan along another axis, in a project beside this one."""
        folder = self.session.project.folder
        stem = re.sub("_along_[zyx]$", "", folder.name)
        with notifying():
            self._start_beside(axis, folder.with_name(f"{stem}_along_{'zyx'[axis]}"))

    def _take_voxel_size(self) -> None:
        """A voxel size for the project that is open holds at once."""
        session = self.session
        if self._is_open(self._text("folder")):
            with notifying():
                size = voxel_size_of(microns(self._text("voxel_size")))
                if size != session.work.voxel_size:
                    session.do(Edit("change the voxel size", {"voxel_size": size}))

    def _browser(self, name: str) -> Any:
        def browse() -> None:
            if folder := dialogs.folder(self, FIELDS[name][0]):
                self.fill(**{name: folder})

        return browse

    def _choose_file(self) -> None:
        if path := dialogs.existing_file(self, "Open a scan"):
            self.open_path(path)

    def _choose_folder(self) -> None:
        if path := dialogs.folder(self, "Open a project or a folder of slices"):
            self.open_path(path)

    def open_path(self, path: Path) -> None:
        if (folder := project_folder(path)) is not None:
            if not (self.session.is_open and self.session.project.folder == folder.absolute()):
                self.session.open(Project.open(folder))
            return
        self.wanted.emit(self.title)
        try:
            scan = open_scan(
                path, **{n: self._text(n) for n in ("shape", "dtype", "offset", "dataset")}
            )
        except YarnTrackError as error:
            self._unopened = path
            self.refresh()
            if OPTION.search(str(error)):
                self.more.expand(animate=False)
            raise
        self._unopened = None
        self.fill(shape=None, dtype=None, offset=None, dataset=None)
        self.session.viewer.add_image(scan.array, **image_options(scan))
        tell(*scan.notes)

    def start(self, automatic: bool = False, all_families: bool = False) -> None:
        session, layer, axis = self.session, self.image, self.axis.currentIndex()
        if layer is None:
            return
        folder = Path(self.fields["folder"].text().strip()).expanduser().absolute()
        options: dict[str, Any] = {
            "axis": axis,
            "region": self._text("region"),
            "avoid": self._text("avoid"),
        }
        options["voxel_size"] = microns(self._text("voxel_size"))
        if session.is_open:
            session.document.settle()
            if self._is_open(str(folder)):
                session.close()

        def opened(project: Project) -> None:
            whole = tuple(layer.level_shapes[0][:3]) == project.shape
            layer.visible = whole
            session.open(project, layer if whole else None)
            if automatic:
                self.wanted.emit("Track")
                (tasks.track_all if all_families else tasks.track)(session)

        def prepare(job: Job) -> Project:
            return project_in(folder, scan_of(layer), options, find_axis=all_families and not axis)

        session.jobs.submit(Job("Preparing the project", prepare, opened))
