import numpy as np
import pytest

from yarntrack.gui.canvas import marks


def middle_yarns(sample, count):
    """Neighbouring yarns that run through the whole scan."""
    whole = [track for track in sample.truth if len(track.centres) == sample.preset.shape[0]]
    middle = np.mean([track.centres[0] for track in whole], axis=0)
    return sorted(whole, key=lambda track: np.linalg.norm(track.centres[0] - middle))[:count]


def test_following_takes_one_click_a_point(user, empty_project, sample):
    user.open(empty_project).go(0)
    assert user.bench.step.title == "Annotate"
    first, second = middle_yarns(sample, 2)
    for track in (first, second):
        for z in (0, 35, 70):
            assert user.z == z
            if z == 35 and track is second:
                assert user.shown(marks.PREVIOUS) == pytest.approx(track.centres[:1], abs=0.3)
            user.click(track.centres[z])
    points = user.saved().points("annotations")
    assert points.slices.tolist() == [0, 35, 70] * 2
    assert len(set(points.yarn[:3])) == len(set(points.yarn[3:])) == 1
    assert points.yarn[0] != points.yarn[3]
    assert points.centres[:3] == pytest.approx(first.centres[[0, 35, 70]], abs=0.3)
    assert "8 more yarns on 3 slices and 7 neighbours" in user.bench.annotate.enough.text()

    user.viewer.dims.current_step = (14, 0, 0)
    between = points.centres[[0, 3]] + 0.4 * (points.centres[[1, 4]] - points.centres[[0, 3]])
    assert user.shown(marks.EXPECTED) == pytest.approx(between)
    user.viewer.dims.current_step = (0, 0, 0)
    user.click(first.centres[0])  # on a point, a click chooses its yarn
    assert user.shown(marks.PATH)[-1] == pytest.approx(first.centres[69], abs=0.6)
    user.key("N")
    user.key("D")
    assert user.z == 35
    user.key("A")
    assert user.z == 0

    # Two quick clicks on one spot are two points, and no zoom.
    zoom = user.viewer.scene.camera.zoom
    user.double_click((20, 20))
    assert user.work.annotations.slices[6:].tolist() == [0, 35]
    assert user.viewer.scene.camera.zoom == zoom
    user.go(35)
    user.click((20, 40))  # that yarn has its point here, so this is another
    assert user.work.annotations.centres[7:, 1] == pytest.approx([20, 40], abs=0.3)
    user.key("Ctrl+Z")
    user.go(0)
    user.click((20, 20))
    user.go(70)
    user.key("N")
    assert (user.z, user.bench.annotate.yarn) == (0, None)


def test_filling_a_slice_moving_deleting_and_undoing(user, empty_project, sample):
    user.open(empty_project).go(0)
    user.key("F")
    tracks = middle_yarns(sample, 3)
    for z in (0, 10):
        user.go(z)
        for track in tracks[:: 1 if z else -1]:
            user.click(track.centres[z])
        assert user.z == z
    ids = user.work.annotations.yarn
    assert len(set(ids)) == 3
    assert ids[3:].tolist() == ids[:3].tolist()[::-1]

    centre = tracks[0].centres[10]
    user.click(centre + np.array((0, 0.5)), shift=True)
    assert user.work.annotations.yarn[-1] not in ids
    user.key("Del")
    view = user.viewer.scene.camera.center
    user.drag(centre, centre + np.array((0, 4)))
    assert user.viewer.scene.camera.center == view
    moved = user.work.annotations.on_slice(10)
    assert moved.centres[moved.yarn == ids[3]][0] == pytest.approx(
        centre + np.array((0, 4)), abs=0.3
    )
    user.right_click(centre + np.array((0, 4)))
    assert len(user.shown(marks.PLACED)) == 2

    user.drag((5, 5), (15, 25))  # on nothing: it pans
    assert user.viewer.scene.camera.center != view
    user.click((-4, 30))
    assert "outside" in user.told[-1]
    assert len(user.work.annotations) == 5

    user.go(50)
    user.key("Ctrl+Z")
    assert (user.z, len(user.shown(marks.PLACED))) == (10, 3)
    for _ in range(9):
        user.key("Ctrl+Z")
    assert len(user.saved().points("annotations")) == 0
    assert not user.button("Undo").isEnabled()
    user.key("Ctrl+Shift+Z")
    user.press("Redo")
    assert user.work.annotations.yarn.tolist() == ids[:2].tolist()


def test_snapping_and_carrying(user, fitted_project, sample):
    user.open(fitted_project).go(80)
    user.key("F")
    user.key("S")
    tracks = middle_yarns(sample, 4)
    for track in tracks:
        user.click(track.centres[80] + (1.5, -2.5), shift=True)
    own = user.work.annotations.on_slice(80)
    assert own.centres == pytest.approx(np.array([t.centres[80] for t in tracks]), abs=1.2)
    assert "out of date" in user.bench.annotate.enough.text()

    user.key("S")
    user.key("C")
    assert user.z == 100
    proposed = user.work.proposals
    assert sorted(proposed.yarn) == sorted(own.yarn)
    assert len(user.shown(marks.PROPOSED)) == 4
    assert len(user.saved().points("annotations").on_slice(100)) == 0
    for yarn, track in zip(own.yarn, tracks, strict=True):
        assert proposed.centres[proposed.yarn == yarn][0] == pytest.approx(
            track.centres[100], abs=2
        )

    user.drag(proposed.centres[0], proposed.centres[0] + (2, 2))
    user.right_click(proposed.centres[1])
    assert (len(user.shown(marks.PLACED)), len(user.shown(marks.PROPOSED))) == (1, 2)
    user.key("Y")
    saved = user.saved()
    assert sorted(saved.points("annotations").on_slice(100).yarn) == sorted(
        proposed.yarn[[0, 2, 3]]
    )
    assert len(saved.points("proposals")) == 0


@pytest.mark.parametrize("view", ["scaled", "rolled", "multiscale"])
def test_an_image_that_is_already_open(user, sample, tmp_path, view):
    scan, axis = sample.scan, 0
    if view == "scaled":
        user.viewer.add_points(np.array([[-300.0, 0, 0]]), visible=False)  # it widens the slider
        user.viewer.add_image(scan, scale=(0.3, 0.14, 0.2), translate=(7, -3, 50), units="mm")
        user.viewer.layers[0].units = "mm"
    elif view == "rolled":
        scan, axis = np.moveaxis(scan, 0, 2), 2
        user.viewer.add_image(scan, scale=(1, 1, 2.5))
        user.viewer.dims.order = (2, 1, 0)
        user.viewer.layers.remove(layer := user.viewer.layers[0])
        user.viewer.layers.append(layer)
        user.viewer.dims.order = (2, 1, 0)
    else:
        user.viewer.add_image([scan, scan[::2, ::2, ::2]], multiscale=True)
    user.wait()
    user.type(user.bench.scan.fields["folder"], str(tmp_path / "new project"))
    user.press("Start annotating")
    user.go(3)
    user.click((40, 90))
    user.click((42, 91))
    project = user.saved()
    assert project.axis == axis
    assert project.points("annotations").position == pytest.approx(
        np.array([[3, 40, 90], [38, 42, 91]]), abs=0.5
    )
    assert np.array_equal(project.stack[38], sample.scan[38])
    assert project.voxel_size == (pytest.approx((300, 140, 200)) if view == "scaled" else None)
    user.key("A")
    layer = user.stage.layer("marks")
    shown = layer.data_to_world(
        layer.data[np.isin(layer.size, user.stage.mark_size) & layer.shown][0]
    )
    assert user.stage.to_stack(shown) == pytest.approx([38, 42, 91], abs=0.5)

    user.viewer.dims.roll()
    user.wait()
    user.press("Show the slices")
    assert user.z == 38
    assert len(user.shown(marks.PLACED)) == 1
