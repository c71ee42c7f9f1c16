"""Measuring and exporting tracked projects, through the command line."""

import json
import shutil

import meshio
import pandas as pd
import pytest
import tifffile

from yarntrack.cli import main
from yarntrack.errors import YarnTrackError
from yarntrack.io.exports import KINDS
from yarntrack.project import Project
from yarntrack.workflow import inputs
from yarntrack.workflow.exporting import export
from yarntrack.workflow.measuring import measure


def command(*words):
    return main([str(word) for word in words])


@pytest.fixture(scope="module")
def inspection(tracked):
    return measure(tracked[1])


def test_measure_covers_both_families_in_millimetres(tracked, capsys):
    assert (
        command("measure", tracked[1].folder, "--json", "--tex", "warp=900", "--density", 1.8) == 0
    )
    warp, weft = json.loads(capsys.readouterr().out)["families"].values()
    assert warp["fibre_fraction_percent"] == pytest.approx(50 / warp["area_mm2"], rel=0.02)
    assert "fibre_fraction_percent" not in weft
    true = {"length_mm": 100.7, "layer_spacing_mm": 13, "column_spacing_mm": 12.5}
    true |= {"width_mm": 10.15, "height_mm": 6.87}
    assert {key: warp[key] / 0.14 for key in true} == pytest.approx(true, rel=0.05)
    assert (warp["columns"], warp["layers"]) == (10, 6)
    assert weft["width_mm"] == pytest.approx(18 * 0.14, rel=0.1)
    folder = tracked[1].folder / "measurements"
    counts = pd.read_csv(folder / "yarns.csv")["family"].value_counts().to_dict()
    assert counts == {"warp": warp["yarns"], "weft": weft["yarns"]}
    assert set(pd.read_csv(folder / "contacts.csv")["other_family"]) >= {"weft"}
    assert (folder / "index.html").read_text(encoding="utf-8").count("Section width. ") == 2


def test_the_report_has_maps_of_both_families(tracked):
    page = (tracked[1].folder / "report.html").read_text(encoding="utf-8")
    assert "Crimp. Rightwards z" in page and "Crimp. Rightwards x" in page


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_is_written_and_states_its_unit(tracked, inspection, kind, tmp_path):
    path = tmp_path / f"modèle 1{KINDS[kind].suffixes[-1]}"
    options = {"region": "30:70,30:70,60:100"} if "region" in KINDS[kind].options else {}
    for overwrite in (False, True):
        said = export(tracked[1], kind, path, inspection=inspection, overwrite=overwrite, **options)
    assert list(tmp_path.iterdir()) == [path]
    assert ("voxels" if kind in ("labels", "rois", "flat") else "in mm") in said
    assert "warp" in said and "weft" in said


def test_the_warps_project_takes_the_weft_along(tracked, tmp_path, capsys):
    warp, weft = (project.folder for project in tracked)
    rows = []
    for tolerance in (0.1, 0):
        options = ("--kind", "paths", "--with", weft, "--tolerance", tolerance, "--overwrite")
        assert command("export", warp, tmp_path / "paths.csv", *options) == 0
        rows.append(pd.read_csv(tmp_path / "paths.csv"))
    assert "thinned to 0.1 mm" in capsys.readouterr().out
    assert list(rows[0]["family"].unique()) == ["warp", "weft"]
    assert len(rows[1]) == sum(len(p.tracks().centres) for p in tracked) > 4 * len(rows[0])


def test_a_voxel_mesh_of_a_box_agrees_with_the_labels(tracked, tmp_path, capsys):
    weft, region = tracked[1], tracked[1].region
    options = ("--element-size", 0.14, "--region", "40:64,30:60,60:80", "--thickness-along-z")
    assert command("export", weft.folder, tmp_path / "mesh.inp", *options) == 0
    assert "14,400 elements of 0.14 mm" in capsys.readouterr().out
    assert Project.open(weft.folder).region == region
    export(weft, None, tmp_path / "labels.tif")
    labels = tifffile.imread(tmp_path / "labels.tif")
    mesh = meshio.read(tmp_path / "mesh.inp")
    z, x, y = (mesh.points[mesh.cells[0].data].mean(axis=1) / 0.14).round().astype(int).T
    assert (z.min(), y.min(), x.min()) == (40, 30, 60)
    found = {name: set(labels[z, y, x][cells[0]]) for name, cells in mesh.cell_sets.items()}
    yarns = {name: values for name, values in found.items() if name[-1].isdigit()}
    assert {name[:4] for name in yarns} == {"WARP", "WEFT"} and found["MATRIX"] == {0}
    assert yarns == {name: {int(name[5:]) + (1 if "WARP" in name else 101)} for name in yarns}


def test_a_region_of_unknown_voxel_size(tracked, sample, sample_folder, tmp_path):
    project = inputs.prepare(sample_folder / "scan.tif", tmp_path / "run", region="20:90,:,30:")
    project.save_model(tracked[0].model())
    points = sample.truth.points()
    points = points[(points.slices >= 20) & (points.slices < 90) & (points.centres[:, 1] > 32)]
    project.save_tracks(sample.truth.through(points.to_stack(project.orientation)))
    assert "voxel size is not known" in export(project, None, tmp_path / "yarns.csv")
    assert set(pd.read_csv(tmp_path / "yarns.csv")["start_z_voxels"]) == {20}
    export(project, None, tmp_path / "labels.tif")
    labels = tifffile.imread(tmp_path / "labels.tif")
    assert labels.shape == sample.scan.shape
    assert (labels[tuple(points.position.round().astype(int).T)] == points.yarn + 1).all()


def test_nothing_is_overwritten_unasked(tracked, tmp_path):
    project = tracked[0]
    mine = tmp_path / "mine.csv"
    mine.write_text("mine")
    (tmp_path / "photos.zarr").mkdir()
    with pytest.raises(YarnTrackError, match="already exists"):
        export(project, None, mine)
    assert mine.read_text() == "mine"
    for path, reason in (
        (project.scan.path, "the scan itself"),
        (project.folder / "points" / "annotations.csv", "part of a project"),
        (tracked[1].folder / "tracks.csv", "part of a project"),
        (tmp_path / "photos.zarr", "is a folder"),
    ):
        with pytest.raises(YarnTrackError, match=reason):
            export(project, None, path, overwrite=True)


@pytest.mark.parametrize(
    ("words", "cure"),
    [
        (["model.obj"], "end it in"),
        (["model.tg3", "--element-size", "1"], "export voxels or stl"),
        (["model.vti", "--element-size", "0"], "give above 0"),
        (["model.inp", "--element-size", "0.001"], "give --element-size"),
        (["model.stl", "--region", "0:999,:,:"], "within 0:101"),
        (["model.csv", "--kind", "texgen"], "end it in .tg3"),
        (["model.inp", "--tolerance", "nan"], "0 or more"),
    ],
)
def test_mistakes_get_a_sentence(tracked, words, cure, tmp_path, capsys):
    assert command("export", tracked[0].folder, tmp_path / words[0], *words[1:]) != 0
    assert cure in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_cancelled_export_leaves_no_file(tracked, inspection, tmp_path):
    def cancel(stage, share):
        if share > 0.7:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        export(tracked[1], None, tmp_path / "l.zarr", inspection=inspection, progress=cancel)
    assert not list(tmp_path.iterdir())


def test_a_weft_whose_warp_is_gone_is_measured_alone(tracked, tmp_path):
    weft = Project.open(shutil.copytree(tracked[1].folder, tmp_path / "weft"))
    weft.update(avoid=tmp_path / "gone")
    alone = measure(weft, sections=False)
    assert len(alone.weaves) == 1 and "left out" in alone.notes[0]
