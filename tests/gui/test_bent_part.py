"""A bent part is laid flat by the same button, and is seen and corrected flat."""

import numpy as np
import pytest
import tifffile

import yarntrack


def test_a_bent_part_is_tracked_and_pinned_flat(user, elbow_sample, tmp_path):
    tifffile.imwrite(tmp_path / "scan.tif", elbow_sample.scan)
    user.open(tmp_path / "scan.tif")
    user.press("Track automatically")
    project = user.session.project
    assert user.stage.image.name.endswith("laid flat") and user.viewer.dims.nsteps == project.shape
    assert user.work.tracks.lengths.min() > 250 and not user.work.warnings

    user.bench.show_step("Review")
    user.go(150)
    centre = user.work.tracks.on_slice(150).centres[20]
    user.click(centre)
    user.drag(centre, to := np.add(centre, (0, 2)))
    user.session.document.settle(table=True)
    (pin,) = yarntrack.read_points(project.folder / "points" / "pins.csv").position
    assert pin == pytest.approx(project.files.space.to_scan(np.r_[150, to]), abs=1)
    table = yarntrack.read_points(project.folder / "tracks.csv")
    assert np.linalg.norm(table.position - pin, axis=1).min() < 0.05
    assert elbow_sample.score(table.position[table.yarn == y] for y in set(table.yarn))["warp"] == 1
