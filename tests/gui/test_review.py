from dataclasses import replace

import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest

from yarntrack import workflow
from yarntrack.gui import figures
from yarntrack.gui.canvas import marks
from yarntrack.project import Project
from yarntrack.yarns import Track

JUMP = 40


@pytest.fixture
def pair(sample):
    """Two neighbours in the middle of the part."""
    whole = [track for track in sample.truth if len(track.centres) == len(sample.scan)]
    middle = np.mean([track.centres[JUMP] for track in whole], axis=0)
    whole.sort(key=lambda track: np.linalg.norm(track.centres[JUMP] - middle))
    return whole[0], whole[1]


def jumped(track, onto):
    centres = np.concatenate([track.centres[:JUMP], onto.centres[JUMP:]])
    return replace(track, centres=centres)


def spoil(folder, tracks, without=()):
    project = Project.open(folder)
    project.save_tracks(project.tracks().replaced(tracks, without))
    return folder


def follows(track, truth):
    first, last = max(track.first, truth.first), min(track.last, truth.last)
    error = track.between(first, last).centres - truth.between(first, last).centres
    return last - first > 0.9 * len(truth.centres) and np.abs(error).max() < 3.5


def test_a_change_is_shown_before_the_plots_are_drawn_again(user, tracked_project):
    user.open(tracked_project)
    user.click_row(user.bench.review.table, 0)
    user.until(lambda: not user.bench.plots.rest.isActive())
    plots = user.bench.plots.plots
    before, painted = plots.figure.axes, []
    plots.mpl_connect("draw_event", lambda _: painted.append(plots.figure.axes))
    user.viewer.theme = "light"
    user.session.changed.emit()
    assert plots.figure.axes == before
    user.until(lambda: painted and painted[-1] != before)
    assert len(painted[-1]) == len(before)


def test_finding_a_yarn_that_jumped(user, tracked_project, pair, sample):
    bad, other = pair
    stray = Track(9000, 70, np.full((10, 2), 4.0), np.ones(10))
    truth = sample.truth.replaced([jumped(bad, other), stray])
    Project.open(tracked_project).save_tracks(truth)
    user.open(tracked_project)
    review, table = user.bench.review, user.bench.review.table
    assert user.bench.step is review
    assert [table.model().index(0, column).data() for column in (0, 1, 2, 4)] == [
        str(bad.yarn),
        "warp",
        "40%",
        "50",
    ]

    user.click_row(table, 0)
    assert (user.z, user.session.chosen) == (50, bad.yarn)
    assert user.viewer.scene.camera.center[-2:] == pytest.approx(other.centres[50])
    assert user.shown(marks.FALSE_NEGATIVE) == pytest.approx(bad.centres[50:51], abs=0.01)
    assert user.shown(marks.FALSE_POSITIVE) == pytest.approx(other.centres[50:51], abs=0.01)
    hits = len(sample.truth.on_slice(50).yarn) - 1
    assert len(user.shown(marks.TRUE_POSITIVE)) == hits
    assert f"TP {hits}, FN 1, FP 1</b>, F1 {hits / (hits + 1):.3f}" in review.scores.text()

    cuts = review.plotted()[1].cuts
    drawn = [plot for plot in user.bench.plots.plots.figure.axes if plot.get_label() == figures.CUT]
    assert len(drawn) == 2
    for side, image in enumerate(cuts.images):  # the path runs through bright yarn in both
        rows = np.rint(cuts.track.centres[:, side] - cuts.middle[:, side]).astype(int)
        assert image[rows + len(image) // 2, np.arange(101)].mean() > np.nanmean(image) + 15
    assert max(np.abs(np.diff(plot.lines[0].get_ydata())).max() for plot in drawn) > 6
    user.click_plot(figures.CUT, 33, 0)
    assert user.z == 33
    assert len(user.shown(marks.INVALID)) == 0
    user.go(60)
    assert user.shown(marks.INVALID) == pytest.approx(other.centres[60:61])
    user.click_plot(figures.VALID, 70, 20)
    assert user.z == 75

    user.go(0)
    visited = []
    for _ in range(8):
        user.key("D")
        visited.append(user.z)
    assert visited == [50, 50, 75, 75, 75, 100, 100, 50]
    user.key("A")
    assert user.z == 100

    user.choose(review.colouring, "Validity percentage")
    layer = user.stage.layer("marks")
    assert user.z == 0
    assert layer.face_color[(layer.features["yarn"] == bad.yarn) & layer.shown][0] == pytest.approx(
        marks.blend([0.4], marks.RED, marks.PALE, marks.GREEN)[0]
    )
    user.go(75)
    assert user.shown(marks.UNANNOTATED)[-1] == pytest.approx([4, 4])

    header = table.horizontalHeader()
    QTest.mouseClick(header.viewport(), Qt.MouseButton.LeftButton, pos=QPoint(20, 8))
    ids = [int(table.model().index(row, 0).data()) for row in range(len(truth))]
    assert ids in (sorted(ids), sorted(ids)[::-1])
    user.click_row(table, 0)
    user.key("W")
    assert user.session.chosen == ids[1]

    z = user.z
    user.press("Chosen in 3D")
    lines = user.viewer.layers["Yarns in 3D"].data
    assert (user.viewer.dims.ndisplay, user.stage.image.visible) == (3, False)
    assert not user.stage.layer("marks").visible
    assert lines[0, 0] == pytest.approx(truth[ids[1]].position[0])
    user.press("All in 3D")
    assert len(user.viewer.layers["Yarns in 3D"].data) > 40 * len(lines)
    user.viewer.dims.ndisplay = 2  # by napari's own button
    user.wait()
    assert user.stage.layer("marks").visible
    assert len(user.shown()) > 0
    user.press("All in 3D")
    user.press("Show the slices")
    assert (user.viewer.dims.ndisplay, user.stage.image.visible, user.z) == (2, True, z)


def test_a_pin_mends_a_yarn_and_survives_a_new_run(user, tracked_project, pair):
    bad, other = pair
    user.open(
        spoil(
            tracked_project,
            [replace(jumped(bad, other), centres=jumped(bad, other).centres + np.array((0, 1.5)))],
        )
    )
    user.go(70)
    user.drag(other.centres[70] + (0, 2), bad.centres[70])
    assert follows(user.work.tracks[bad.yarn], bad)
    assert follows(user.work.tracks[other.yarn], other)
    assert user.shown(marks.PINNED) == pytest.approx(bad.centres[70:71], abs=0.3)
    assert not user.saved().stale()

    user.key("Ctrl+Z")
    assert not follows(user.work.tracks[bad.yarn], bad)
    assert len(user.work.pins) == 0

    # A pin off the centre shows that it is obeyed, and not merely agreed with.
    aside = bad.centres[70] + (0, 3)
    user.click(aside, shift=True)
    user.tab("Track")
    user.key("T")
    assert user.saved().tracks()[bad.yarn].centres[70] == pytest.approx(aside, abs=0.8)
    user.tab("Review")
    user.go(70)
    user.right_click(aside)
    assert len(user.work.pins) == 0
    assert "out of date" in user.status


def test_ending_deleting_adding_and_swapping(user, tracked_project, pair, sample):
    one, other = pair
    cut, gone, absent = [
        t for t in sample.truth if len(t.centres) == 101 and t.yarn not in (one.yarn, other.yarn)
    ][10:13]
    project = Project.open(tracked_project)
    project.save_points(
        "seeds", project.points("seeds")[project.points("seeds").yarn != absent.yarn]
    )
    user.open(spoil(tracked_project, [jumped(one, other), jumped(other, one)], [absent.yarn]))
    assert "Choose a yarn" in user.button("Swap").toolTip()

    user.go(JUMP)
    user.click(other.centres[JUMP])
    user.key("X")
    user.click(one.centres[JUMP])
    user.click(cut.centres[JUMP])
    user.key("E")
    user.go(10)
    user.key("B")
    user.click(gone.centres[10])
    user.key("Del")
    user.key("N")
    user.click(absent.centres[10])
    added = user.session.chosen

    for _ in ("as edited", "after a new run"):
        tracks = user.saved().tracks()
        assert follows(tracks[one.yarn], one)
        assert follows(tracks[other.yarn], other)
        assert (tracks[cut.yarn].first, tracks[cut.yarn].last) == (10, JUMP)
        assert not any(follows(track, gone) for track in tracks)
        assert [track.yarn for track in tracks if follows(track, absent)] == [added]
        if user.bench.step.title == "Review":
            user.tab("Track")
            user.key("T")


def test_a_pin_on_a_neighbour_says_what_else_it_changed(user, tracked_project, pair):
    one, other = pair
    user.open(tracked_project).go(70)
    user.drag(one.centres[70], other.centres[70])
    assert f"changed yarn {other.yarn} on slices" in user.said
    moved = user.work.tracks[other.yarn]
    assert user.shown(marks.AFFECTED) == pytest.approx(moved.centres[70 - moved.first][None])
    doubted = user.session.assessment.yarn[user.session.assessment.confidence < 0.5]
    assert set(doubted) == {one.yarn, other.yarn}


def test_a_reference_is_imported_and_a_likely_miss_dismissed(
    user, fitted_project, sample_folder, answer
):
    project = Project.open(fitted_project)
    tracks = workflow.track(project)
    frame = tracks.on_slice(50)
    row = np.linalg.norm(frame.centres - frame.centres.mean(axis=0), axis=1).argmin()
    spoil(fitted_project, [], without=[frame.yarn[row]])
    user.open(fitted_project).go(50)
    user.bench.review.lists.setCurrentIndex(1)
    answer("existing_file", sample_folder / "reference.csv")
    user.press("Import a reference…")
    user.press("Yes, they are complete")
    assert "FN 1, FP 0" in user.bench.review.scores.text()

    user.press("Likely misses")
    (miss,) = user.shown(marks.LIKELY_MISS)
    assert miss == pytest.approx(frame.centres[row], abs=3)
    user.right_click(miss)
    assert not len(user.shown(marks.LIKELY_MISS)) and len(user.saved().points("dismissed")) == 1
    assert user.saved().stale() == set()
    user.key("Ctrl+Z")
    assert len(user.shown(marks.LIKELY_MISS)) == 1
