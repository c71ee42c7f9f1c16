"""Which scans the words of a batch stand for. No worker is started."""

import pytest

from yarntrack.workflow.batch import cluster, run_batch


@pytest.fixture
def parts_of(finished, tmp_path, monkeypatch):
    """The name and the scan of each part that a batch on these words would work on."""
    monkeypatch.setattr(cluster, "outcomes", lambda *arguments: ())
    monkeypatch.chdir(tmp_path)

    def call(*words):
        return [(part.name, part.scan) for part in run_batch(finished, words, "parts").parts]

    return call


def test_a_pattern_that_the_shell_left_is_expanded(parts_of, tmp_path, refusal):
    (folder := tmp_path / "lot [7]").mkdir()
    for name in ("p10.tif", "p2.tif", "notes.txt"):
        (folder / name).touch()
    expected = [(name, str(folder / f"{name}.tif")) for name in ("p2", "p10")]
    assert parts_of("lot [7]/*.tif") == expected
    assert parts_of("*/p[0-3].tif", "lot [7]/p2.tif") == expected[:1]
    assert "No scan matches" in refusal(parts_of, "lot [7]/*.vol")


def test_a_link_names_its_part_and_is_one_with_its_target(parts_of, tmp_path):
    for blob, link in (("3f9a", "root.tif"), ("77c1", "tip.tif")):
        (tmp_path / blob).touch()
        (tmp_path / link).symlink_to(blob)
    assert parts_of("root.tif") == [("root", str(tmp_path / "root.tif"))]
    assert parts_of("77c1") == [("77c1", str(tmp_path / "77c1"))]
    assert parts_of("tip.tif") == [("77c1", str(tmp_path / "tip.tif"))]
