"""Raw files whose sizes or byte order were given wrongly, and those with a header to skip."""

import itertools
import json

import numpy as np
import pytest

from tests.fixtures.scan_files import vgi_pair
from yarntrack.io.scans import Scan, open_scan
from yarntrack.project import Project


@pytest.fixture(scope="module")
def weave(sample):
    return sample.scan[:60, :90, :130]


@pytest.mark.parametrize("stored", [(0, 1, 2), (2, 0, 1), (1, 2, 0)])
def test_every_wrong_order_of_sizes_is_put_right(stored, weave, tmp_path, refusal):
    (true := weave.transpose(stored)).tofile(path := tmp_path / "scan.raw")
    right, *wrong = itertools.permutations(true.shape)
    assert np.array_equal(open_scan(path, shape=right, dtype="u1").array, true)
    for shape in wrong:
        message = refusal(open_scan, path, shape=shape, dtype="u1")
        assert message.endswith("give --shape {},{},{}.".format(*right))


@pytest.mark.parametrize(
    ("kind", "scale", "shift"),
    [("u2", 200, 0), ("u2", 15, 0), ("i2", 37, -4000), ("f4", 1, 0), ("f4", 1e-4, -0.01)],
)
@pytest.mark.parametrize(("right", "wrong"), ["<>", "><"])
def test_the_wrong_byte_order_is_put_right(
    kind, scale, shift, right, wrong, weave, tmp_path, refusal
):
    values = (weave * float(scale) + shift).astype(right + kind)
    values.tofile(path := tmp_path / "scan.raw")
    assert np.array_equal(open_scan(path, shape=weave.shape, dtype=right + kind).array, values)
    message = refusal(open_scan, path, shape=weave.shape[::-1], dtype=wrong + kind)
    assert message.endswith(f'give --shape 60,90,130 and --dtype "{right}{kind}".')


def test_sound_but_unusual_voxels_are_not_doubted(weave, tmp_path):
    wide = weave.astype("u2")
    padded = np.where(np.arange(130) < 70, weave, np.nan).astype("f4")
    for values in (wide, wide << 8, wide * 257, weave > 118, padded, weave[::12], weave[:, ::9]):
        values.tofile(path := tmp_path / f"{values.shape}{values.dtype}{values.max()}.raw")
        assert open_scan(path, shape=values.shape, dtype=values.dtype).shape == values.shape


def test_a_header_that_its_voxels_contradict_gets_a_note(weave, tmp_path):
    values = weave.astype("u2") * 200
    assert open_scan(vgi_pair(tmp_path / "a.vgi", values)).notes == ()
    (note,) = open_scan(vgi_pair(tmp_path / "b.vgi", values.byteswap().reshape(130, 90, 60))).notes
    assert "other byte order and be 60 x 90 x 130" in note


def test_a_project_made_with_wrong_sizes_still_opens(weave, tmp_path):
    weave.tofile(path := tmp_path / "scan.raw")
    Project.create(tmp_path / "p", Scan.of(weave.reshape(130, 90, 60), path=path))
    stored = json.loads((manifest := tmp_path / "p" / "yarntrack.json").read_text())
    stored["scan_options"] = {"shape": [130, 90, 60], "dtype": "|u1"}
    manifest.write_text(json.dumps(stored))
    assert Project.open(tmp_path / "p").scan.shape == (130, 90, 60)


def test_a_header_offset_is_suggested_and_kept(voxels, tmp_path, refusal):
    (path := tmp_path / "scan.raw").write_bytes(bytes(512) + voxels.tobytes())
    options = {"shape": voxels.shape, "dtype": "u2"}
    assert "--offset 512" in refusal(open_scan, path, **options)
    assert "number of bytes" in refusal(open_scan, path, offset=-4, **options)
    Project.create(tmp_path / "p", open_scan(path, offset="512", **options))
    assert np.array_equal(Project.open(tmp_path / "p").scan.array, voxels)
