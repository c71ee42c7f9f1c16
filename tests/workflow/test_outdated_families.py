"""No family outlives its scan, and nothing stale or unfinished is handed on in silence."""

import numpy as np
import pytest
import tifffile

import yarntrack
from yarntrack import Points, workflow
from yarntrack.errors import RunWarning


def said_by_measure_and_export(command, project):
    measured = command("measure", project.folder, "--no-sections", "--json")
    exported = command("export", project.folder, project.folder.parent / "y.vtp", "--overwrite")
    assert measured.status == exported.status == 0
    return measured.err, exported.err


def test_a_replaced_scan_takes_its_weft_with_it(command, seeded_weft_project):
    project, scan = seeded_weft_project, seeded_weft_project.scan
    tifffile.imwrite(scan.path.with_name("new.tif"), np.asarray(scan.array)[::-1])
    scan.path.with_name("new.tif").replace(scan.path)
    done = command("run", scan.path, "-o", project.folder)
    assert done.status == 0 and "run with --all to find them again" in done.err
    project = yarntrack.Project.open(project.folder)
    assert "family" not in yarntrack.read_points(project.folder / "tracks.csv").extra
    assert project.weft().tracks() is None and not project.is_whole
    assert not (project.weft().folder / "tracks.csv").exists()
    assert "model" in project.weft().stale() and len(project.weft().points("pins")) == 1


def test_so_does_one_that_differs_only_towards_its_end(seeded_weft_project):
    project, scan = seeded_weft_project, seeded_weft_project.scan
    yarntrack.track(project)
    voxels = np.array(scan.array)
    voxels[-5:] = voxels[-6]
    tifffile.imwrite(scan.path.with_name("new.tif"), voxels)
    scan.path.with_name("new.tif").replace(scan.path)
    project = yarntrack.Project.open(project.folder)
    assert project.scan.fingerprint == scan.fingerprint and project.weft().tracks()
    yarntrack.track(project)
    assert project.weft().tracks() is None and "model" in project.weft().stale()


def test_tracking_the_warp_again_keeps_the_other_families(seeded_weft_project):
    project, weft = seeded_weft_project, seeded_weft_project.weft().tracks()
    yarntrack.track(project)
    assert project.is_whole and np.array_equal(project.weft().tracks().centres, weft.centres)
    assert not project.weft().stale()


def test_a_stale_weft_and_a_runs_doubts_are_told_of(command, seeded_weft_project):
    project = seeded_weft_project
    assert not any("Warning" in said for said in said_by_measure_and_export(command, project))
    project.weft().save_points("seeds", Points())
    project.save_warnings([RunWarning("The reader is unsure.", "Annotate.")])
    for said in said_by_measure_and_export(command, project):
        assert "Warning: Weft: The tracks are out of date" in said and "reader is unsure" in said


@pytest.mark.parametrize("stage", [workflow.TRACKING, "Looking for other families"])
def test_a_run_that_was_killed_is_told_of_until_it_is_finished(command, seeded_weft_project, stage):
    def killed(title, share):
        if title == stage:
            raise KeyboardInterrupt

    project = seeded_weft_project
    with pytest.raises(KeyboardInterrupt):
        yarntrack.run(project, killed, project.model(), all_families=True)
    for said in said_by_measure_and_export(command, project):
        assert "was not finished" in said and "with --all" in said
    yarntrack.run(project, model=project.model(), all_families=True)
    assert not any("Warning" in said for said in said_by_measure_and_export(command, project))


def test_a_batch_gives_each_part_the_families_of_its_model(seeded_weft_project, tmp_path):
    from yarntrack.workflow.batch.ledger import Part
    from yarntrack.workflow.batch.part import Recipe, is_finished, process

    recipe, scan = Recipe.of(seeded_weft_project.folder, None), seeded_weft_project.scan.path
    part = process(recipe, Part("one", str(scan)), tmp_path / "parts")
    made = yarntrack.Project.open(tmp_path / "parts" / "one")
    assert made.is_whole and made.fabric().families == ("warp", "weft")
    assert made.weft().model().to_dict() == seeded_weft_project.weft().model().to_dict()
    assert part.figures["weft_yarns"] >= 2 and is_finished(recipe, part, tmp_path / "parts")
