import shutil
from pathlib import Path

import napari
import npe2
import numpy as np
import pytest
import tifffile
from napari.layers import Layer
from qtpy.QtTest import QTest
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractSlider,
    QAbstractSpinBox,
    QComboBox,
    QLineEdit,
    QScrollBar,
)

import yarntrack
from yarntrack.gui import launch
from yarntrack.gui.canvas import marks
from yarntrack.gui.napari_hooks import get_reader
from yarntrack.gui.opening import workbench_of
from yarntrack.io.scans.choice import SUFFIXES
from yarntrack.project import Project

PLUGIN = "napari-yarntrack"


def readers_of(name):
    manager = npe2.PluginManager.instance()
    manager.discover()
    return {reader.plugin_name for reader in manager.iter_compatible_readers([name])}


def test_the_manifest_claims_our_formats_and_leaves_napari_its_own():
    npe2.PluginManifest.from_file(
        Path(yarntrack.__file__).with_name("napari.yaml")
    ).validate_imports()
    for suffix in (*SUFFIXES, ".roi", ".xlsx"):
        assert readers_of(f"scan{suffix}"), suffix
    for name in ("scan.tif", "scan.ome.tiff", "points.csv", "scan.npy"):
        assert readers_of(name) == {"napari"}


def test_the_menu_finds_the_same_workbench(user):
    plugins = user.viewer.window.plugins_menu
    (ours,) = [a for a in plugins.actions() if a.text() == "Yarn Tracker"]
    (action,) = [a for a in ours.menu().actions() if a.text() == "Track yarns"]
    user.viewer.window.remove_dock_widget(user.bench)
    action.trigger()
    (made,) = user.window.findChildren(type(user.bench))
    assert made is workbench_of(user.viewer)
    assert made.session is user.session


def test_a_project_folder_is_read(user, tracked_project):
    user.viewer.open(tracked_project, plugin=PLUGIN)
    user.until(lambda: user.session.is_open)
    user.wait()
    assert [layer.name for layer in user.viewer.layers] == ["scan", "Yarn centres"]
    assert len(user.shown()) >= len(user.work.tracks.on_slice(user.z).yarn) > 0


def test_a_project_is_read_without_a_window(tracked_project, monkeypatch):
    monkeypatch.setattr(napari, "current_viewer", lambda: None)
    image, points = (Layer.create(*data) for data in get_reader(str(tracked_project))(None))
    assert len(points.data) == len(Project.open(tracked_project).tracks().centres)
    assert image.data.shape == (101, 110, 160)


def test_the_sample_comes_with_annotations(user, tmp_path):
    image, points = user.viewer.open_sample(PLUGIN, "weave")
    user.wait()
    user.press("Start annotating")
    user.press("Annotations")
    saved = user.saved()
    assert saved.folder.parent == tmp_path
    assert saved.points("annotations").position == pytest.approx(points.data)
    assert np.array_equal(saved.stack[7], image.data[7])


def test_dropping_scans_and_points(user, sample, tmp_path):
    user.viewer.add_points(name="empty", ndim=3)  # or the welcome screen takes the drop
    sample.scan.tofile(tmp_path / "part.vol")
    user.drop(tmp_path / "part.vol")
    assert "'Raw shape' and 'Raw type'" in user.told[-1]
    fields = user.bench.scan.fields
    user.type(fields["shape"], "101,110,160")
    user.type(fields["dtype"], "uint8")
    user.press("Open it with these")
    user.type(fields["region"], "20:90,10:100,:")
    user.type(fields["voxel_size"], "87,5")
    user.press("Start annotating")
    project = user.saved()
    assert project.folder == tmp_path / "part_yarns"
    assert project.voxel_size == (87.5,) * 3
    assert np.array_equal(project.stack[0], sample.scan[20, 10:100])

    (tmp_path / "fiji.csv").write_text(" ,X,Y,Slice\n1,50,40,31\n2,70,45,31\n")
    user.drop(tmp_path / "fiji.csv")
    user.press("Annotations")
    assert user.viewer.dims.point[0] == 30
    assert user.shown(marks.PLACED) == pytest.approx(np.array([[30, 50], [35, 70]]), abs=0.51)

    (tmp_path / "own.csv").write_text("index,axis-0,axis-1,axis-2\n0,30,60,60\n")
    user.drop(tmp_path / "own.csv")
    assert user.viewer.layers["own"].source.reader_plugin == "napari"
    user.press("Reference")
    assert user.saved().points("reference").position.tolist() == [[10, 50, 60]]

    labels = np.zeros(sample.scan.shape, np.uint8)
    labels[30:33, 50:55, 80:85], labels[30:33, 70:75, 80:85] = 1, 2
    tifffile.imwrite(tmp_path / "labels.tif", labels)
    user.drop(tmp_path / "labels.tif", on=user.bench)
    user.press("Start centres")
    assert user.work.seeds.centres[0] == pytest.approx([42, 82])

    for page in sample.scan[::-1]:  # of a file written so, napari shows the first page alone
        tifffile.imwrite(tmp_path / "next.tif", page, append=True)
    user.drop(tmp_path / "next.tif")
    assert user.viewer.layers["next"].source.reader_plugin == "napari"
    user.press("Start annotating")
    assert user.saved().scan.path == tmp_path / "next.tif"
    assert user.stage.image.data.shape == sample.scan.shape
    user.open(project.folder)
    assert len(user.work.annotations) == 2
    assert [layer.name for layer in user.viewer.layers][-3:] == ["part", "Yarn centres", "Region"]


def test_view_goes_back_to_the_project_beside_a_scan(new_user, sample, tmp_path, monkeypatch):
    tifffile.imwrite(scan := tmp_path / "part.tif", sample.scan)
    user = new_user().open(scan)
    user.press("Start annotating")
    user.click((20, 20))
    user.viewer.close()
    seen = []

    def run():
        viewer = napari.current_viewer()
        session = workbench_of(viewer).session
        user.until(lambda: session.is_idle)
        seen.append(len(session.work.annotations))
        viewer.close()

    monkeypatch.setattr(napari, "run", run)
    monkeypatch.setattr("gc.freeze", lambda: None)
    launch(scan)
    assert seen == [1]


@pytest.mark.parametrize("theme", ["dark", "light"])
def test_every_step_fits_a_laptop_and_explains_itself(user, tracked_project, theme):
    user.viewer.theme = theme
    size = user.window.size()
    kinds = QAbstractButton, QAbstractSlider, QComboBox, QLineEdit, QAbstractSpinBox
    for opened in (False, True):
        if opened:
            user.open(tracked_project)
        for step in user.bench.steps:
            user.tab(step.title)
            QTest.qWait(10)
            assert user.status
            assert user.window.size() == size
            assert user.canvas.width() > 550
            assert not user.needs_scrolling(), step.title
            for control in (found for kind in kinds for found in step.findChildren(kind)):
                inner = isinstance(control, QScrollBar) or isinstance(
                    control.parent(), QAbstractSpinBox
                )
                if control.isVisible() and not inner:
                    assert control.toolTip(), (step.title, control)
            for action in step.commands:
                button = action.button
                assert button.isEnabled() or "<b>" in button.toolTip()
                if button.isVisible() and len(action.text) > 1:
                    assert button.width() >= button.sizeHint().width(), action.text
                if action.key:
                    assert f"<b>{action.key_name}</b>" in step.keys.text()


def test_the_region_is_dragged_as_a_box_and_keeps_a_border(user, sample_folder, tmp_path):
    user.open(Path(shutil.copy(sample_folder / "scan.tif", tmp_path)))
    user.press("Region, other family, raw files")
    user.press("Drag the region")
    user.drag((20, 30), (80, 120))
    user.until(lambda: user.bench.scan.fields["region"].text())
    user.press("Start annotating")
    assert np.array(user.session.project.region) == pytest.approx(
        np.array([(0, 101), (20, 81), (30, 121)]), abs=1
    )
    sides = user.viewer.layers["Region"].data
    assert (sides[:, 0, 0] == user.z).all() and not user.viewer.layers["Drag the region"].visible
    assert np.abs(sides[:, 1]).sum() == 2 * sum(user.stage.shape[1:])
