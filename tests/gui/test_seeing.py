"""How the yarns are drawn: on a slice, along it, in 3D, and as napari's own layers."""

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest

from yarntrack.gui.canvas import marks
from yarntrack.project import Project


def drawn(layer, values):
    return values[layer.shown]


def test_numbers_can_be_read_on_a_bright_scan(user, tracked_project):
    user.open(tracked_project).view("Yarn numbers")
    image, numbers = user.stage.image, user.viewer.layers["Yarn numbers"]
    low, high = image.contrast_limits
    for limits, ink in ((low - high, low + 1), marks.DARK_INK), ((low, 9 * high), marks.LIGHT_INK):
        image.contrast_limits = limits
        user.go(user.z + 1)
        assert numbers.text.color.constant == pytest.approx(marks.rgba(ink))


def test_the_plots_cut_nothing_off_a_slice_that_was_in_view(user, sample, tmp_path):
    tifffile.imwrite(tmp_path / "tall.tif", sample.scan[:, :, :60])
    user.open(tmp_path / "tall.tif").press("Start annotating")
    tall, camera = user.canvas.height(), user.viewer.scene.camera
    assert 0.8 * tall < camera.zoom * sample.scan.shape[1] <= tall
    user.press("Fit the model")
    user.until(lambda: user.canvas.height() < tall)
    assert camera.zoom * sample.scan.shape[1] <= user.canvas.height()


def test_the_view_menu(user, tracked_project):
    project = Project.open(tracked_project)
    project.save_tracks(project.tracks().replaced(without=[30]))
    user.open(tracked_project).go(50)
    layer, frame = user.stage.layer("marks"), user.work.tracks.on_slice(50)
    size = np.median(drawn(layer, layer.size))
    user.view("Larger")
    user.key("]")
    assert np.median(drawn(layer, layer.size)) == pytest.approx(2 * size)
    user.view("Hollow marks")
    assert (drawn(layer, layer.face_color)[:, 3] == 0).sum() == len(frame.yarn)
    for key in "O[[":
        user.key(key)

    user.viewer.scene.camera.zoom = 0.3  # as with a whole blade in view
    assert len(user.shown(marks.FALSE_NEGATIVE)) == 1
    assert drawn(layer, layer.size).max() * 0.3 == pytest.approx(marks.PLAIN)
    user.viewer.fit_to_view()

    user.view("Yarn numbers")
    numbers = user.viewer.layers["Yarn numbers"]
    written = dict(zip(numbers._view_text, numbers.data[numbers._view_indices], strict=True))
    assert len(written) == len(frame.yarn)
    assert written["31"] == pytest.approx([50, *user.work.tracks[31].centres[50]])

    user.view("Section outlines")
    user.until(lambda: "Section outlines" in user.viewer.layers)
    rims = np.argwhere(user.viewer.layers["Section outlines"].data[0, ..., 3])
    apart = np.linalg.norm((rims[:, None] - frame.centres) / user.work.radii, axis=2).min(axis=0)
    assert 0.5 < np.median(apart) < 1.2

    user.choose(user.bench.review.colouring, "A colour a yarn")
    assert drawn(layer, layer.face_color) == pytest.approx(marks.by_number(frame.yarn))


def test_yarns_show_along_the_other_axes_and_in_3d(user, tracked_project):
    user.open(tracked_project)
    tracks, review, dims = user.work.tracks, user.bench.review, user.viewer.dims
    layer, x = user.stage.layer("marks"), round(float(tracks[30].centres[50, 1]))
    dims.order = (2, 0, 1)
    dims.set_point(2, x)
    user.wait()
    rows = layer._view_indices
    assert 30 in layer.features["yarn"][rows].tolist() and len(rows) > 300
    assert np.abs(layer.data[rows] - [50, tracks[30].centres[50, 0], x]).sum(axis=1).min() < 0.01
    user.press("Show the slices")

    dims.ndisplay = 3  # by napari's own button
    user.wait()
    lines = user.viewer.layers["Yarns in 3D"]
    assert lines.visible and user.stage.image.visible
    user.press("All in 3D")
    assert np.allclose(lines.edge_color, marks.rgba(marks.VALID.colour), atol=1e-6)
    user.choose(review.colouring, "Confidence")
    assert np.median(lines.edge_color, axis=0) == pytest.approx(marks.rgba(marks.SKY), abs=0.1)
    assert "sure" in review._legend.text() and "valid" not in review._legend.text()
    user.choose(review.colouring, "A colour a yarn")
    assert len(np.unique(lines.edge_color, axis=0)) == len(tracks)

    camera = user.viewer.scene.camera
    camera.set_view_direction((1, 0, 0), (0, -1, 0))
    camera.center, camera.zoom = tuple(tracks[30].position[3]), 12
    user.wait()
    middle = QPoint(user.canvas.width() // 2, user.canvas.height() // 2)
    QTest.mouseClick(user.canvas, Qt.MouseButton.LeftButton, pos=middle)
    user.wait()
    assert user.session.chosen == 30
    assert np.isclose(lines.edge_color, marks.rgba(marks.PINK)).all(axis=1).sum() == 17
    assert all(
        len(others) and np.isfinite(others).any() for others in review.plotted()[1].cuts.others
    )


def test_the_result_as_plain_layers(user, tracked_project):
    user.open(tracked_project)
    user.view("Result as napari layers")
    tracks, layers = user.work.tracks, user.viewer.layers
    assert np.array_equal(layers["Yarn points"].data, tracks.points().position)
    assert np.array_equal(np.unique(layers["Yarn tracks"].data[:, 0]), tracks.yarn)
    labels, frame = layers["Yarn labels"].data, tracks.on_slice(70)
    assert not isinstance(labels, np.ndarray)
    assert np.array_equal(
        np.asarray(labels[70])[*np.rint(frame.centres).astype(int).T], frame.yarn + 1
    )
    assert user.notice == ""  # they are not offered as annotations
