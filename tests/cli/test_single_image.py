"""Detecting on one 2D image."""

import numpy as np
import pytest
from PIL import Image

from yarntrack import Project, read_points
from yarntrack.simulation.truth import counts_on


@pytest.mark.parametrize(
    ("name", "mode"), [("a.png", "L"), ("a.png", "RGB"), ("a.tif", "RGB"), ("a.jpg", "RGB")]
)
def test_centres_and_an_overlay(command, finished, sample, tmp_path, name, mode, monkeypatch):
    model = Project.open(finished).model()
    monkeypatch.setattr("yarntrack.fitting.fit_model", lambda *_, **__: model)
    Image.fromarray(sample.scan[50]).convert(mode).save(tmp_path / name)
    folder, table = tmp_path / "out", tmp_path / "centres.csv"
    done = command("detect", tmp_path / name, "-o", folder, "--to", table)
    assert done.status == 0, done.err
    found = read_points(table)
    assert counts_on(50, found.centres, sample.truth, sample.warp.radii).f1 > 0.9

    assert str(folder / "overlay.png") in done.out
    picture = np.asarray(Image.open(folder / "overlay.png"), int)
    y, x = ((found.centres + 0.5) * picture.shape[1] / sample.scan.shape[2]).astype(int).T
    assert (picture[y, x, 0] > picture[y, x, 1] + 100).all()

    assert command("detect", folder).status == 0
    for source in ([folder], [tmp_path / name, "-o", tmp_path / "run"]):
        refused = command("track", *source)
        assert refused.status == 1 and "give the whole stack" in refused.err
