"""A whole textile: tracked with one button, seen in every view, and corrected as one."""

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
from yarntrack.workflow.inputs import prepare

WARP, WEFT, BINDER = map(marks.of_family, ("warp", "weft", "binder"))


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
    project.fabric().labels[:, :, :]  # kept in the project, and so made once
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
    assert user.work.tracks[0].centres.tolist() == warp[0].centres.tolist()
    assert user.saved().is_whole
    assert all(name in user.said for name in ("warp", "weft", "binder"))
    table = np.genfromtxt(project.folder / "tracks.csv", delimiter=",", names=True)
    assert set(table["family"]) == {0, 1, 2}
    user.go(round(np.median(user.work.curves[1000].path[:, 0])))
    weft = drawn_in(user.stage.layer("marks"), WEFT)
    assert len(weft) > 30 and np.mean(families_under(textile, weft) == 1) > 0.8
    user.key("Ctrl+Z")
    assert not user.saved().is_whole and not user.saved().binders()


def test_a_warning_about_the_weft_leads_to_its_slices(user, whole, textile):
    whole.weft().save_warnings([RunWarning("Few yarns were followed.", "Annotate some.")])
    user.open(whole.folder)
    assert "Weft: Few yarns" in user.notice
    user.press("Annotate the weft")
    assert user.session.project.axis == 2 and user.bench.step.title == "Annotate"
    user.go(round(np.median(user.work.curves[1].path[:, 2])))
    warp = drawn_in(user.stage.layer("marks"), WARP)
    assert np.mean(families_under(textile, warp) == 0) > 0.8

    user.view("Result as napari layers")
    layers, fabric = user.viewer.layers, whole.fabric()
    labels, rows = layers["Yarn labels"], layers["Yarn tracks"].data
    assert np.array_equal(labels._slice.image.raw, fabric.labels[:, :, :][..., user.z])
    assert set(layers["Yarn points"].features["family"]) == {"warp", "weft", "binder"}
    for curve in (curve for curve in fabric.curves if not curve.offcut):
        assert rows[rows[:, 0] == curve.yarn, 2:] == pytest.approx(curve.path)


def choose_in_list(user, family):
    review = user.bench.review
    user.choose(review.lists.family, family)
    user.click_row(review.table, 0)
    return user.session.chosen_curve


@pytest.mark.parametrize("family", ["weft", "binder", "offcut"])
def test_any_yarn_is_chosen_and_edited_on_the_warps_slices(user, bound_project, family):
    user.open(bound_project.folder)
    assert set(user.bench.review.lists.listed) == set(user.work.curves.yarn)
    order, count = user.viewer.dims.order, len(user.work.curves)
    old = choose_in_list(user, family)
    assert (old.offcut or old.family == family) and user.viewer.dims.order == order
    assert len(user.shown(marks.CHOSEN)) == 1
    user.until(lambda: len(user.bench.plots.plots.figure.axes) == 3)

    place = old.path[len(old.path) // 3]
    user.go(round(place[0]))
    user.click(place[1:])
    assert user.session.chosen == old.yarn
    user.key("S")
    first, second = (user.work.curves[y] for y in (old.yarn, user.work.curves.yarn.max()))
    assert np.linalg.norm(first.path[-1] - place) < 5 and len(user.work.curves) == count + 1
    user.key("J")
    user.go(round(second.path[6, 0]))
    user.click(second.path[6, 1:])
    assert len(user.work.curves) == count
    user.choose_once(user.bench.review.fixes.family, "bias2")
    assert user.saved().fabric()[old.yarn].family == "bias2"
    user.key("Del")
    for _ in range(4):
        user.key("Ctrl+Z")
    assert user.work.curves[old.yarn] is old and user.viewer.dims.order == order


def test_a_weft_is_pinned_and_a_binder_drawn_with_the_mouse(user, bound_project):
    user.open(bound_project.folder)
    place = user.work.curves[1003].path[60]
    user.go(round(place[0]) + 3)
    user.viewer.scene.camera.zoom = 8
    user.drag(place[1:], place[1:] + np.array([2, 0]))
    moved = user.work.curves[1003].path[60] - place
    assert moved == pytest.approx((0, 2, 0), abs=0.4) and len(user.shown(marks.PINNED)) == 1
    user.right_click(place[1:] + np.array([2, 0]))
    assert 1003 not in user.work.pins.yarn

    user.choose(user.bench.review.lists.family, "binder")
    user.key("N")
    user.click((10, 8))
    assert "press Extend" in user.said
    user.key("G")
    user.click((50, 9))
    assert user.session.chosen_curve.family == "binder"
    assert np.ptp(user.session.chosen_curve.path[:, 1]) == pytest.approx(40, abs=1)


def test_a_family_is_hidden_on_slices_and_in_3d(user, bound_project):
    user.open(bound_project.folder)
    user.go(round(user.work.curves[1003].path[60, 0]))
    assert len(user.shown(WEFT)) > 20
    user.view("Weft")
    user.view("Warp")
    assert not len(user.shown(WEFT, marks.CONFIDENT))
    assert {user.work.curves[y].family for y in user.bench.review.handles(user.z).yarn} <= {
        "binder"
    }
    user.view("Solid yarns in 3D")
    user.press("All in 3D")
    colours = user.viewer.layers["Yarns in 3D"].edge_color
    assert np.allclose(colours, marks.rgba(BINDER.colour))
    user.view("Solid yarns in 3D")
    solid = user.viewer.layers["Solid yarns"]
    seen = solid.colormap.map(solid.data)[..., 3] > 0
    assert set(bound_project.fabric().labels[:, :, :][seen]) == {2001, 2002, 2003}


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
    cuts = user.bench.review.plotted()[1].cuts
    rows = np.rint(z).astype(int) - cuts.first
    places = np.column_stack([z, cuts.middle[rows, 0] + offset, cuts.path[rows, 1]])
    assert len(places) >= 4 and np.mean(families_under(textile, places) == 1) > 0.8

    dims.order = (2, 0, 1)
    dims.set_point(2, round(float(np.median(whole.binders()[1].path[:, 2]))))
    user.wait()
    for family, style in ((1, WEFT), (2, BINDER)):
        assert np.mean(families_under(textile, drawn_in(layer, style)) == family) > 0.6
    user.press("Show the slices")

    user.press("All in 3D")
    solid, fabric = user.viewer.layers["Solid yarns"], whole.fabric()
    labels = fabric.labels[:, :, :]
    assert "Yarns in 3D" not in user.viewer.layers and np.array_equal(solid.data > 0, labels > 0)
    colours = solid.colormap.map(solid.data)[..., :3]
    assert np.allclose(colours[labels == yarn + 1], marks.rgba(marks.PINK)[:3], atol=0.01)
    for family, style in ((1, WEFT), (2, BINDER)):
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
    assert np.isclose(lines, marks.rgba(BINDER.colour)).all(axis=1).any()
    user.press("Show the slices")

    monkeypatch.setattr("yarntrack.workflow.solid_block.MOST_CELLS", 30**3)
    user.view("Solid yarns in 3D")
    user.press("All in 3D")
    part = user.viewer.layers["Solid yarns"]
    corner = np.rint(part.data_to_world((0, 0, 0))).astype(int)
    there = labels[*map(slice, corner, corner + part.data.shape)]
    assert part.data.size <= 30**3 and "one part is solid" in user.said
    assert other.yarn + 1 in there and np.mean((part.data > 0) == (there > 0)) > 0.9
