"""A whole textile: tracked with one button, seen in every view, and corrected family by family."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest

from yarntrack import workflow
from yarntrack.errors import RunWarning
from yarntrack.gui import figures
from yarntrack.gui.canvas import marks
from yarntrack.project import Project
from yarntrack.simulation.packed import PACKED_PRESETS, PackedPreset, PackedSample
from yarntrack.workflow import fabrics
from yarntrack.workflow.inputs import prepare


@pytest.fixture(scope="module")
def textile():
    weave = replace(PACKED_PRESETS["orthogonal"].textile, radii=(5.5, 14), layers=2)
    return PackedSample(PackedPreset((90, 70, 110), weave, blur=0.9, noise=0.08))


@pytest.fixture(scope="module")
def _folders(textile, tmp_path_factory):
    folder = tmp_path_factory.mktemp("textile")
    tifffile.imwrite(folder / "scan.tif", textile.scan)
    project = prepare(folder / "scan.tif", folder / "whole")
    workflow.track(project)
    workflow.track_others(project)
    fabrics.fabric(project).labels[:, :, :]  # kept in the project, and so made once
    return folder


@pytest.fixture
def whole(_folders, tmp_path):
    return Project.open(shutil.copytree(_folders / "whole", tmp_path / "whole"))


def families_under(textile, places):
    """The true family at each place of the scan: 0 warp, 1 weft, 2 binder, or -1."""
    voxels = np.clip(np.rint(places).astype(int), 0, np.array(textile.scan.shape) - 1)
    return textile.families[textile.labels[*voxels.T]]


def drawn_in(layer, style):
    rows = layer._view_indices
    return layer.data[rows[np.isclose(layer.face_color[rows], marks.rgba(style.colour)).all(1)]]


def test_one_button_tracks_every_family_and_can_be_stopped(user, textile, tmp_path, monkeypatch):
    tifffile.imwrite(tmp_path / "scan.tif", textile.scan)
    user.open(tmp_path / "scan.tif")
    track_others = workflow.track_others

    def pausing(project, progress):
        def told(title, share):
            user.session.jobs.current.paused = title == workflow.TRACKING and share > 0.3
            progress(title, share)

        track_others(project, told)

    with monkeypatch.context() as patch:
        patch.setattr(workflow, "track_others", pausing)
        user.press("Track all families", wait=False)
        user.until(lambda: user.bench.running.title.text() == "Paused: Tracking the weft")
        assert 30 <= user.bench.running.bar.value() < 100
        user.press("Stop")
    warp, project = user.work.tracks, user.saved()
    assert len(warp) and not project.is_whole and project.weft().checkpoint() is not None

    user.press("Track all families")
    assert user.work.tracks is warp and user.saved().is_whole
    assert all(name in user.said for name in ("warp", "weft", "binder"))
    table = np.genfromtxt(project.folder / "tracks.csv", delimiter=",", names=True)
    assert set(table["family"]) == {0, 1, 2}
    weft = drawn_in(user.stage.layer("marks"), marks.OTHER_FAMILY)
    assert len(weft) > 30 and np.mean(families_under(textile, weft) == 1) > 0.8


def test_the_weft_is_corrected_and_its_warnings_are_shown(user, whole, textile):
    whole.weft().save_warnings([RunWarning("Few yarns were followed.", "Annotate some.")])
    user.open(whole.folder)
    assert "Weft: Few yarns" in user.notice
    user.press("Open the weft")
    lists, before = user.bench.review.lists, user.work.tracks
    assert user.session.project.axis == 2 and lists.family.currentText() == "weft"
    user.go(round(user.session.crossings[0].plain_near(55)))
    warp = drawn_in(user.stage.layer("marks"), marks.OTHER_FAMILY)
    assert np.mean(families_under(textile, warp) == 0) > 0.8

    user.view("Result as napari layers")
    layers, fabric = user.viewer.layers, fabrics.fabric(whole)
    labels, rows = layers["Yarn labels"], layers["Yarn tracks"].data
    assert np.array_equal(labels._slice.image.raw, fabric.labels[:, :, :][..., user.z])
    assert set(layers["Yarn points"].features["family"]) == {"warp", "weft", "binder"}
    for curve in (curve for curve in fabric.curves if not curve.offcut):
        assert rows[rows[:, 0] == curve.yarn, 2:] == pytest.approx(curve.path)

    user.click(before.on_slice(user.z).centres[0])
    gone = user.session.chosen
    user.key("Del")
    QTest.keyClick(lists.family, Qt.Key.Key_Down)
    user.wait()
    assert user.session.project.folder == whole.folder and lists.family.currentText() == "warp"
    assert set(user.session.others.crossing.tracks.yarn) == set(before.yarn) - {gone}
    table = np.genfromtxt(whole.folder / "tracks.csv", delimiter=",", names=True)
    assert set(table["yarn"][table["family"] == 1]) == set(before.yarn) - {gone}
    user.tab("Measure")
    user.press("Review the weft")
    assert user.session.others.in_weft and gone not in user.work.tracks


def test_cuts_and_solids_show_every_family(user, whole, textile, monkeypatch):
    assert not user.open(whole.folder).needs_scrolling()
    tracks, dims, layer = user.work.tracks, user.viewer.dims, user.stage.layer("marks")
    frame = tracks.on_slice(user.z)
    middle = np.abs(frame.centres - (35, 55)).sum(axis=1).argmin()
    yarn = int(frame.yarn[middle])
    user.click(frame.centres[middle])
    user.until(lambda: len(user.bench.plots.plots.figure.axes) == 3)
    cut = next(p for p in user.bench.plots.plots.figure.axes if p.get_label() == figures.CUT)
    z, offset = next(line for line in cut.lines if line.get_label() == "weft").get_data()
    cuts = user.bench.review.plotted()[1]
    rows = np.rint(z).astype(int) - cuts.first
    places = np.column_stack([z, cuts.middle[rows, 0] + offset, cuts.path[rows, 1]])
    assert len(places) >= 4 and np.mean(families_under(textile, places) == 1) > 0.8

    dims.order = (2, 0, 1)
    dims.set_point(2, round(float(np.median(whole.binders()[1].path[:, 2]))))
    user.wait()
    for family, style in ((1, marks.OTHER_FAMILY), (2, marks.BINDER)):
        assert np.mean(families_under(textile, drawn_in(layer, style)) == family) > 0.6
    user.press("Show the slices")

    user.press("All in 3D")
    solid, fabric = user.viewer.layers["Solid yarns"], fabrics.fabric(whole)
    labels = fabric.labels[:, :, :]
    assert "Yarns in 3D" not in user.viewer.layers and np.array_equal(solid.data > 0, labels > 0)
    colours = solid.colormap.map(solid.data)[..., :3]
    assert np.allclose(colours[labels == yarn + 1], marks.rgba(marks.PINK)[:3], atol=0.01)
    for family, style in ((1, marks.OTHER_FAMILY), (2, marks.BINDER)):
        ratio = colours[textile.families[textile.labels] == family] / marks.rgba(style.colour)[:3]
        assert np.mean((np.ptp(ratio, axis=1) < 0.03) & ratio.all(axis=1)) > 0.5

    other = next(t for t in tracks if t.yarn != yarn and t.first == 0 and 20 < t.centres[0, 1] < 90)
    camera = user.viewer.scene.camera
    camera.set_view_direction((1, 0, 0), (0, -1, 0))
    camera.center = tuple(other.position[0])
    at = QPoint(user.canvas.width() // 2, user.canvas.height() // 2)
    QTest.mouseClick(user.canvas, Qt.MouseButton.LeftButton, pos=at)
    user.wait()
    assert user.session.chosen == other.yarn

    user.view("Solid yarns in 3D")
    lines = user.viewer.layers["Yarns in 3D"].edge_color
    assert "Solid yarns" not in user.viewer.layers
    assert np.isclose(lines, marks.rgba(marks.BINDER.colour)).all(axis=1).any()
    user.press("Show the slices")

    monkeypatch.setattr("yarntrack.workflow.solid_block.MOST_CELLS", 30**3)
    user.view("Solid yarns in 3D")
    user.press("All in 3D")
    part = user.viewer.layers["Solid yarns"]
    corner = np.rint(part.data_to_world((0, 0, 0))).astype(int)
    there = labels[*map(slice, corner, corner + part.data.shape)]
    assert part.data.size <= 30**3 and "one part is solid" in user.said
    assert other.yarn + 1 in there and np.mean((part.data > 0) == (there > 0)) > 0.9
