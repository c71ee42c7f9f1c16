"""Telling the model what a yarn is, by other means than clicks on centres."""

import numpy as np
import pytest

from yarntrack.gui.canvas import marks


def test_the_preview_and_the_dragged_size(user, fitted_project, sample):
    user.open(fitted_project).go(33)
    user.press("Preview")
    truth = sample.truth.on_slice(33).centres
    assert abs(len(user.shown(marks.SEEN)) - len(truth)) <= 2
    user.until(lambda: "Section outlines" in user.viewer.layers)
    assert user.viewer.layers["Section outlines"].visible

    annotations = user.work.annotations
    user.press("Drag the yarn size")
    user.drag(truth[30] - (4, 5), truth[30] + (4, 5))
    assert user.saved().settings.yarn_size == pytest.approx((8, 10), abs=0.5)
    assert user.work.annotations is annotations
    model = user.work.model
    user.press("Fit the model")
    assert user.work.model is not model
    assert abs(len(user.shown(marks.SEEN)) - len(truth)) <= 2


def test_any_drawn_layer_can_be_taken(user, empty_project, sample):
    user.open(empty_project).go(20)
    user.press("From a layer")
    assert "no layer" in user.said

    points = user.viewer.add_points(ndim=3)
    points.mode = "add"
    user.wait()
    user.click((30, 40))
    corners = [(20, 50, 60), (20, 50, 61), (20, 50, 62), (20, 50, 70), (20, 60, 70), (20, 60, 60)]
    painted = np.zeros(sample.scan.shape, np.uint8)
    painted[20, 70:75, 90:99], painted[30, 71:76, 90:99] = 4, 4
    for add in (
        lambda: points,
        lambda: user.viewer.add_shapes([corners], shape_type="polygon"),
        lambda: user.viewer.add_labels(painted),
    ):
        user.viewer.layers.selection.active = add()
        user.press("From a layer")
        user.press("Annotations")
    expected = [(20, 30, 40), (20, 55, 65), (20, 72, 94), (30, 73, 94)]
    saved = user.saved().points("annotations")
    assert saved.position == pytest.approx(np.array(expected), abs=0.3)
    assert saved.yarn[2] == saved.yarn[3]


def test_outlines_teach_the_yarn_size(user, empty_project, sample):
    user.open(empty_project).go(20)
    shapes = user.viewer.add_shapes(ndim=3)
    shapes.mode = "add_ellipse"
    user.drag((40, 50), (48, 62))
    user.press("From a layer")
    user.press("Annotations")
    assert user.saved().settings.yarn_size == pytest.approx((8, 12), abs=0.5)
    assert "yarn size" in user.said
    user.key("Ctrl+Z")
    assert user.work.settings.yarn_size is None and not len(user.work.annotations)

    painted = user.viewer.add_labels(np.zeros(sample.scan.shape, np.uint8))
    painted.brush_size = 4
    painted.paint((20, 30, 30), 1)  # a dab marks a centre, and says nothing of the size
    painted.paint((20, 30, 60), 2)
    painted.data[20, 70:77, 90:101] = 3
    user.press("From a layer")
    user.press("Annotations")
    assert (user.saved().settings.yarn_size, len(user.work.annotations)) == ((7, 11), 3)
