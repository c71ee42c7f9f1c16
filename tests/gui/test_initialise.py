import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest

from yarntrack import Points, Project, workflow
from yarntrack.gui.canvas import marks


def near(places, centre, reach=1.5):
    return int((np.linalg.norm(places - centre, axis=1) < reach).sum())


def central(places):
    return places[np.argsort(np.linalg.norm(places - places.mean(axis=0), axis=1))]


def test_correcting_the_start_slice(user, fitted_project, sample):
    user.open(fitted_project).tab("Initialise")
    user.go(0)
    user.key("R")
    found, truth = user.shown(marks.DETECTED), sample.truth.on_slice(0).centres
    assert abs(len(found) - len(truth)) <= 3
    assert "Start slice 0" in user.status

    user.key("H")
    heat = user.viewer.layers["Heatmap"]
    assert heat.data[0][tuple(np.rint(found).astype(int).T)].mean() > 2 * heat.data.mean()
    user.key("H")
    assert not heat.visible

    gone, doubled, moved = central(found)[[0, 14, 20]]
    user.right_click(gone)
    user.click(doubled + np.array((0, 3.5)))  # beside a detection, it takes its place
    assert near(user.shown(marks.DETECTED), doubled) == 0
    user.click(doubled - (0, 1), shift=True)
    user.drag(moved, moved + np.array((0, 3)))
    assert near(user.shown(marks.LIKELY_MISS), gone, 4) == 1
    assert near(user.shown(marks.DOUBLE), doubled, 3) == 1

    flags, zoom = user.shown(marks.LIKELY_MISS, marks.DOUBLE), user.viewer.scene.camera.zoom
    user.viewer.scene.camera.zoom = zoom / 3
    visited = []
    for _ in flags:
        user.key("D")
        visited.append(user.viewer.scene.camera.center[-2:])
    assert all(near(np.array(visited), flag) for flag in flags)
    assert user.viewer.scene.camera.zoom > zoom / 3

    before = user.shown(marks.DETECTED, marks.PLACED)
    user.press("Detect")
    assert user.shown(marks.DETECTED, marks.PLACED) == pytest.approx(before)
    # A server starts from the very centres that the viewer shows.
    start = workflow.start_points(user.saved())
    assert sorted(map(tuple, start.centres)) == sorted(map(tuple, before))
    assert len(set(start.yarn)) == len(start)

    user.click(doubled - (0, 1))
    user.key("Del")
    assert near(user.shown(marks.DOUBLE), doubled, 3) == 0

    slider = user.bench.initialise.threshold
    share = (slider.value() - slider.minimum()) / (slider.maximum() - slider.minimum())
    grip = QPoint(round(8 + share * (slider.width() - 16)), slider.height() // 2)
    end, detected = QPoint(slider.width() - 2, grip.y()), user.work.detected
    QTest.mousePress(slider, Qt.MouseButton.LeftButton, pos=grip)
    QTest.mouseMove(slider, end)
    preview = user.shown(marks.DETECTED)
    assert len(preview) < len(found) / 2
    assert user.work.detected is detected
    QTest.mouseRelease(slider, Qt.MouseButton.LeftButton, pos=end)
    user.wait()
    assert len(user.shown(marks.DETECTED)) == len(preview)
    assert user.saved().settings.threshold == slider.maximum() / 100
    assert len(user.shown(marks.PLACED)) == 2


def test_any_slice_becomes_a_reference_or_the_start(user, fitted_project):
    user.open(fitted_project).tab("Initialise")
    for z in (0, 60):
        user.go(z)
        user.key("R")
    assert user.work.start_slice == 0
    assert len(user.saved().points("reference")) == 0
    found = user.shown(marks.DETECTED)
    user.right_click(found[0])
    user.click((3, 3))
    user.key("K")
    saved = user.saved()
    assert saved.complete_slices == (60,)
    assert len(saved.points("reference").on_slice(60)) == len(found)
    assert near(saved.points("reference").centres, found[0]) == 0
    assert not user.button("Detect").isEnabled()

    user.press("Start from this slice")
    start = workflow.start_points(user.saved())
    assert (set(start.slices), len(set(start.yarn))) == ({60}, len(found))
    user.go(5)
    user.key("G")
    assert user.z == 60


def test_a_hole_stays_flagged_when_its_neighbour_goes_too(user, fitted_project):
    user.open(fitted_project).tab("Initialise")
    user.key("R")
    gone = central(user.shown(marks.DETECTED))[:3]
    for count, centre in enumerate(gone, 1):
        user.right_click(centre)
        assert [near(user.shown(marks.LIKELY_MISS), at, 3) for at in gone[:count]] == [1] * count


def test_a_missed_yarn_stays_flagged_while_those_around_it_go(user, fitted_project, sample):
    missed, *around = central(sample.truth.on_slice(0).centres)[:7]
    seeds = sample.truth.on_slice(0).centres
    seeds = Points.on_one_slice(0, seeds[(seeds != missed).any(axis=1)])
    Project.open(fitted_project).save_points("seeds", seeds)
    user.open(fitted_project).go(0)
    for centre in around:
        user.right_click(centre)
        assert near(user.shown(marks.LIKELY_MISS), missed, 4) == 1
    assert len(user.shown(marks.LIKELY_MISS)) == 7
