import json
import re

import numpy as np
import pytest

from yarntrack import Project, Settings, Tracks, read_points, write_points
from yarntrack.simulation.truth import counts_on, score
from yarntrack.yarns import Points


def valid(folder, sample):
    tracks = Tracks.through(read_points(folder / "tracks.csv"))
    return score(tracks, sample.truth, sample.preset.shape[0], sample.warp.radii)["valid"]


def test_run_gives_what_the_library_gives(command, inputs, finished, sample, tmp_path):
    folder = tmp_path / "pièce 1"
    done = command("run", *inputs, "-o", folder)
    assert done.status == 0
    assert "Tracking" in done.err and "Tracking" not in done.out
    assert "Valid: 100.0%" in done.out and str(folder / "report.html") in done.out
    table = (folder / "tracks.csv").read_text()
    assert table.startswith("yarn,z,y,x,confidence\n")
    assert table == (finished / "tracks.csv").read_text()
    assert valid(folder, sample) == 1


def test_the_steps_alone_with_the_papers_method(command, sample_folder, sample, tmp_path):
    scan, annotations = sample_folder / "scan.tif", sample_folder / "annotations.csv"
    fitted = command("fit", scan, "-o", tmp_path, "--annotations", annotations, "--method", "paper")
    assert "Bright yarns" in fitted.out
    assert "centres on slice 0" in command("detect", tmp_path, "--slice", 0).out
    assert command("track", tmp_path).status == 0
    assert Project.open(tmp_path).model().method == "paper"
    assert valid(tmp_path, sample) >= 0.9


def test_detect_to_a_file_leaves_the_start_alone(command, copied, sample, tmp_path):
    assert command("detect", copied, "--slice", 70, "--to", tmp_path / "found.csv").status == 0
    found = read_points(tmp_path / "found.csv")
    assert set(found.slices) == {70}
    assert counts_on(70, found.centres, sample.truth, sample.warp.radii).f1 > 0.97
    assert not len(Project.open(copied).detected())


def test_evaluate_counts_false_positives_on_complete_slices_only(command, copied, sample, tmp_path):
    write_points(tmp_path / "some.csv", sample.reference[sample.reference.yarn >= 6])
    given = ("--reference", tmp_path / "some.csv", "--complete", "25,50")
    figures = json.loads(command("evaluate", copied, *given, "--json").out)
    rows = {row["slice"]: (row["tp"], row["fp"], row["fn"]) for row in figures["slices"]}
    assert (rows[25], rows[75]) == ((54, 6, 0), (54, None, 0))
    assert (figures["valid"], len(figures["yarns"])) == (1, 54)
    assert re.search(r"^ +50 +54 +6 +0 +1.000 +0.947", command("evaluate", copied).out, re.M)


def test_a_region_of_a_raw_file_along_another_axis(command, sample, tmp_path):
    np.ascontiguousarray(sample.scan.transpose(1, 2, 0), ">u2").tofile(tmp_path / "scan.raw")
    turned = Points(sample.annotations.yarn, sample.annotations.position[:, [1, 2, 0]])
    write_points(tmp_path / "clicks.csv", turned)
    done = command(
        *("run", tmp_path / "scan.raw", "-o", tmp_path / "run", "--shape", "110,160,101"),
        *("--dtype", ">u2", "--axis", 2, "--region", "3:,5:,20:81", "--start-slice", 40),
        *("--direction", "forward", "--annotations", tmp_path / "clicks.csv"),
        *("--voxel-size", "140,140,200"),
    )
    assert done.status == 0, done.err
    y, x, z = read_points(tmp_path / "run" / "tracks.csv").position.T
    assert (z.min(), z.max()) == (40, 80)
    assert counts_on(60, np.c_[y, x][z == 60], sample.truth, sample.warp.radii).f1 > 0.97
    assert json.loads(command("evaluate", tmp_path / "run", "--json").out)["start_slice"] == 40
    assert Project.open(tmp_path / "run").voxel_size == (140, 140, 200)


def test_every_setting_has_an_option_and_a_project_keeps_it(command, copied):
    chosen = Settings(
        method="paper",
        start_slice=3,
        direction="forward",
        yarn_size=(7, 10),
        threshold=0.4,
        only_seeds=True,
        pin_annotations=True,
        as_it_lies=True,
        patch_size=(11, 15),
        neighbour_radius=17,
        neighbour_count=4,
        step_components=2,
        alpha=0.004,
        beta=0.05,
    )
    assert chosen.model_fields_set == set(Settings.model_fields)
    words = []
    for name, value in chosen:
        words += [f"--{name.replace('_', '-')}", *([] if value is True else np.ravel(value))]
    assert command("fit", copied, *words).status == 0
    assert command("detect", copied).status == 0
    project = Project.open(copied)
    assert project.settings == chosen
    assert (project.model().alpha, project.model().beta) == (0.004, 0.05)


def test_a_saved_model_is_applied_and_not_refitted(command, finished, tmp_path):
    from yarntrack import simulate

    other = simulate("small", 2)
    scan = other.write(tmp_path / "other") / "scan.tif"
    assert command("run", scan, "--model", finished, "-o", tmp_path / "run").status == 0
    assert (
        Project.open(tmp_path / "run").model().to_dict() == Project.open(finished).model().to_dict()
    )
    assert valid(tmp_path / "run", other) >= 0.98


def test_new_annotations_leave_a_backup_of_the_old(command, copied, sample, tmp_path):
    before = (copied / "points" / "annotations.csv").read_bytes()
    write_points(tmp_path / "fewer.csv", sample.annotations[sample.annotations.slices < 40])
    done = command("fit", copied, "--annotations", tmp_path / "fewer.csv")
    (backup,) = (copied / "backups").iterdir()
    assert backup.read_bytes() == before and str(backup) in done.err
    assert "has changed since it was tracked" in command("evaluate", copied).err


def test_the_study_shows_errors_falling_with_more_annotation(command, copied):
    assert "study.png" in command("study", copied).out
    assert (copied / "computed" / "study.png").read_bytes().startswith(b"\x89PNG")
    rows = np.genfromtxt(copied / "computed" / "study.csv", None, delimiter=",", names=True)
    for varied in ("yarns", "slices"):
        for name in ("section", "motion", "arrangement"):
            errors = rows[rows["varied"] == varied][name]
            assert errors[0] > errors[-2] > errors[-1] == 0


def test_measure_and_export(command, copied, tmp_path):
    assert json.loads(command("measure", copied, "--voxel-size", 140, "--json").out)
    assert "mm" in command("measure", copied, "--no-sections").out
    assert command("export", copied, tmp_path / "yarns.vtp", "--tolerance", 0.05).status == 0
    assert b"<VTKFile" in (tmp_path / "yarns.vtp").read_bytes()
    assert command("export", copied, tmp_path / "yarns.vtp").status == 1
    assert command("export", copied, tmp_path / "yarns.vtp", "--overwrite").status == 0


def test_the_demo_tracks_both_families(command, tmp_path, monkeypatch):
    monkeypatch.setattr("yarntrack.cli.commands._has_screen", lambda: False)
    done = command("demo", "-o", tmp_path)
    assert done.status == 0 and "no screen" in done.err
    warp, weft = map(float, re.findall(r"F1: ([\d.]+)", done.out))
    assert warp >= 0.99 and weft >= 0.95
    assert "Both families" in (tmp_path / "weft" / "report.html").read_text(encoding="utf-8")
    assert re.search(r"\d+ warp, \d+ weft, \d+ binder", done.out)
    assert "was laid flat" in done.err


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("run nowhere.tif -o OUT", "does not exist"),
        ("run SCAN", "-o DIR"),
        ("run SCAN -o OUT --axis 3", "--axis"),
        ("run SCAN -o OUT --yarn-size 0 5", "yarn size"),
        ("run SCAN -o OUT --alpha nan", "alpha"),
        ("run SCAN -o OUT --start-slice 101", "0 to 100"),
        ("run SCAN -o OUT --voxel-size big", "--voxel-size"),
        ("run SCAN -o OUT --voxel-size -1", "voxel"),
        ("run SCAN -o OUT --region 0:500,:,:", "0:101"),
        ("run SCAN -o OUT --seeds nothing.csv", "nothing.csv"),
        ("run SCAN -o OUT --complete all", "--reference"),
        ("run SCAN -o OUT --avoid DONE", "--axis"),
        ("run SCAN -o OUT --model EMPTY", "not a project"),
        ("run SCAN -o OUT --model DONE --yarn-size 5 5", "--yarn-size"),
        ("run SCAN -o OUT --model DONE --method paper", "--method"),
        ("run SCAN -o SCAN", "folder"),
        ("run SCAN -o DONE --axis 2", "another folder"),
        ("run DONE -o OUT", "leave out -o"),
        ("run DONE --axis 1", "its own axis"),
        ("detect DONE --slice -1", "0 to 100"),
        ("detect DONE --to SCAN", "already exists"),
        ("evaluate EMPTY", "not a project"),
        ("evaluate DONE --complete 3", "Slice 3"),
        ("study SCAN -o OUT", "at least"),
        ("export DONE OUT --kind cloth", "cloth"),
        ("view nowhere", "does not exist"),
        ("unravel", "unravel"),
    ],
)
def test_a_mistake_gives_one_sentence(command, inputs, copied, tmp_path, words, named):
    before = (copied / "tracks.csv").read_bytes()
    paths = {"SCAN": inputs[0], "OUT": tmp_path / "out", "DONE": copied, "EMPTY": tmp_path}
    done = command(*(paths.get(word, word) for word in words.split()))
    assert done.status in (1, 2) and not done.out
    assert re.fullmatch(r"yarntrack: .*\.\n", done.err) and named in done.err
    assert (copied / "tracks.csv").read_bytes() == before


def test_a_busy_project_is_refused_but_can_be_evaluated(command, copied):
    with Project.open(copied).lock():
        assert "in use" in command("run", copied).err
        assert command("evaluate", copied).status == 0


def test_the_demo_spares_other_peoples_files(command, tmp_path):
    (tmp_path / "scan").mkdir()
    assert "would overwrite" in command("demo", "--no-gui", "-o", tmp_path).err
    assert [path.name for path in tmp_path.rglob("*")] == ["scan"]
