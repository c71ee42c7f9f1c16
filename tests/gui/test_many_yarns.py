"""Reviewing many yarns at once."""

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

from yarntrack import Points, Project, write_points
from yarntrack.gui.canvas import marks
from yarntrack.yarns import Track, Tracks


def test_choosing_filtering_and_ticking(user, tracked_project):
    project = Project.open(tracked_project)
    scraps = [Track(900 + n, 10 * n, np.full((8, 2), 4.0), np.full(8, 0.2 * n)) for n in (1, 2, 4)]
    project.save_tracks(project.tracks().replaced(scraps))
    user.open(tracked_project).go(50)
    frame, lists = user.work.tracks.on_slice(50), user.bench.review.lists
    y, x = frame.centres.T

    user.key("L")
    user.drag((20.5, 20.5), (20.5, 120.5), via=[(90.5, 20.5)])
    depth = np.minimum.reduce([y - 20.5, x - 20.5, 57 * (1 - (y - 20.5) / 70 - (x - 20.5) / 100)])
    assert set(frame.yarn[depth > 0.5]) <= user.session.targets <= set(frame.yarn[depth > -0.5])
    user.press("Box")
    user.drag((1, 1), (108, 80))
    left = set(frame.yarn[x < 80].tolist())
    assert user.session.targets == left and len(user.shown(marks.CHOSEN)) == len(left)
    user.key("K")
    assert f"{len(left)} checked ({100 * len(left) // 63}%)" in user.status
    user.press("Unchecked")
    assert set(lists.listed) == set(user.work.tracks.yarn) - left

    user.type(lists.shorter.native, "20")
    assert set(lists.listed) == {901, 902, 904}
    user.type(lists.less_sure.native, "0.5")
    user.press("All listed")
    user.key("Del")
    assert [yarn for yarn in user.saved().tracks().yarn if yarn > 900] == [904]

    # A tick outlives a new run, but not a change of its track.
    user.click(frame.centres[frame.yarn == min(left)][0])
    user.key("E")
    assert f"{len(left) - 1} checked" in user.status
    user.tab("Track")
    user.key("T")
    assert len(user.saved().points("checked"))
    user.tab("Review")
    assert f"{len(left) - 1} checked" in user.status


def test_scores_by_slice_and_an_imported_reference(user, tracked_project, sample, tmp_path, answer):
    project = Project.open(tracked_project)
    project.save_points("reference", Points())
    project.save_points("annotations", Points())
    project.update(complete_slices=())
    write_points(tmp_path / "some.csv", sample.reference[sample.reference.yarn >= 2])
    user.open(tracked_project).drop(tmp_path / "some.csv", on=user.bench)
    user.press("Reference")
    assert "5 slices" in user.notice
    user.press("Yes, they are complete")
    assert (user.saved().complete_slices, user.notice) == ((0, 25, 50, 75, 100), "")

    lists = user.bench.review.lists
    QTest.mouseClick(
        lists.tabBar(), Qt.MouseButton.LeftButton, pos=lists.tabBar().tabRect(1).center()
    )

    def row(at):
        return [lists.slices.model().index(at, column).data() for column in (0, 1, 2, 3, 5)]

    assert row(1) == ["25", "58", "2", "0", "✓"]
    user.click_row(lists.slices, 1)
    assert (user.z, len(user.shown(marks.FALSE_POSITIVE))) == (25, 2)
    user.press("Every yarn is marked on this slice")
    assert row(1) == ["25", "58", "-", "0", ""]
    assert user.saved().complete_slices == (0, 50, 75, 100)


def test_a_braid_is_filtered_by_family(user, tracked_project):
    project, z = Project.open(tracked_project), np.arange(101)
    ways = {yarn: (-1) ** yarn for yarn in range(8)}
    paths = {
        n: np.column_stack([0 * z + 12 * n + 10, 80 + way * (z - 50) / 2])
        for n, way in ways.items()
    }
    project.save_tracks(Tracks.of(Track(n, 0, path, np.ones(101)) for n, path in paths.items()))
    lists = user.open(tracked_project).bench.review.lists
    user.choose(lists.family, "bias2")
    assert set(lists.listed) == {1, 3, 5, 7} and "4 listed" in user.status
    user.press("All listed")
    user.key("K")
    user.choose(lists.family, "bias1")
    user.press("All listed")
    user.key("Del")
    assert set(user.saved().tracks().yarn) == set(lists.listed) == {1, 3, 5, 7}
    assert "4 checked" in user.status
