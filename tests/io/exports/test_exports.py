"""Lines and tables are read back with the other side's library, and held against the true paths."""

from dataclasses import replace

import meshio
import numpy as np
import openpyxl
import pandas as pd
import pytest
import roifile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree
from vtkmodules.util.numpy_support import vtk_to_numpy

from tests.io.exports.reading import column, farthest, read_vtp
from yarntrack.errors import YarnTrackError
from yarntrack.fabric import Curve, Fabric
from yarntrack.io.exports import abaqus, origin_note, paraview, rois, spreadsheets
from yarntrack.io.exports.axes import AS_SCANNED, thickness_last
from yarntrack.io.exports.node_values import NodeValues
from yarntrack.io.exports.strands import strands_of, thinned
from yarntrack.io.points import read_points
from yarntrack.measurement import Weave
from yarntrack.measurement.inspection import Inspection

XYZ_MM = np.array([0.15, 0.1, 0.2])  # the fixture's voxel
TOLERANCE = 0.03
NOTE = origin_note("mm", TOLERANCE)


def unlabelled(curves, shape, voxel_size=None):
    return Fabric(tuple(curves), np.broadcast_to(0, shape), tuple(map(slice, shape)), 1, voxel_size)


@pytest.fixture(scope="module")
def fabric(woven):
    curves = []
    for name, family, offset in (("warp", woven.warp, 1), ("weft", woven.weft, 101)):
        for track in family.tracks:
            path = family.orientation.to_scan(track.position)
            curves.append(
                Curve(track.yarn, track.yarn + offset, name, path, track.confidence, family.radii)
            )
    return unlabelled(curves, woven.preset.shape, tuple(1000 * XYZ_MM[::-1]))


@pytest.fixture(scope="module")
def strands(fabric):
    return strands_of(fabric, TOLERANCE)


@pytest.fixture(scope="module")
def values(fabric, both):
    return NodeValues(fabric, both)


@pytest.fixture(scope="module")
def truth(woven):
    """Each yarn's (x, y, z) in millimetres, by family and id."""
    paths = {("warp", t.yarn): t.position[:, [2, 1, 0]] for t in woven.truth}
    paths |= {("weft", t.yarn): t.position[:, [0, 2, 1]] for t in woven.weft_truth}
    return {key: path * XYZ_MM for key, path in paths.items()}


@settings(max_examples=50)
@given(st.integers(1, 80), st.integers(1, 3), st.floats(0, 3), st.integers(1, 99))
def test_thinning_keeps_ends_and_tolerance(length, count, tolerance, longest):
    lines = np.random.default_rng(0).normal(size=(length, count, 3)).cumsum(axis=0)
    rows = thinned(lines, tolerance, longest)
    assert {0, length - 1} <= set(rows)
    assert np.diff(rows).max(initial=0) <= longest
    straight = np.apply_along_axis(lambda c: np.interp(np.arange(length), rows, c[rows]), 0, lines)
    assert np.linalg.norm(straight - lines, axis=2).max() <= tolerance + 1e-9


def test_centrelines_follow_the_paths_with_few_points(strands, values, truth, tmp_path):
    paraview.write_centrelines(tmp_path / "lines.vtp", strands, values, NOTE)
    data = read_vtp(tmp_path / "lines.vtp")
    points = vtk_to_numpy(data.GetPoints().GetData())
    assert data.GetNumberOfLines() == len(truth)
    assert len(points) < sum(map(len, truth.values())) / 5
    assert "Lengths are in mm" in data.GetFieldData().GetAbstractArray("about").GetValue(0)
    for index, ((family, yarn), path) in enumerate(truth.items()):
        cell = data.GetCell(index)
        nodes = [cell.GetPointId(i) for i in range(cell.GetNumberOfPoints())]
        assert set(column(data, "yarn")[nodes]) == {yarn}
        assert set(column(data, "family")[nodes]) == {family == "weft"}
        assert farthest(path, points[nodes]) <= TOLERANCE * 1.001
    warp = column(data, "family") == 0
    assert np.nanmedian(column(data, "width_mm")[warp]) == pytest.approx(1.5, rel=0.08)


@pytest.mark.parametrize("axes", [AS_SCANNED, *map(thickness_last, range(3))])
def test_a_right_handed_helix_stays_so(axes):
    turn = np.arange(60) / 5
    helix = np.column_stack([30 + 8 * np.cos(turn), 30 + 8 * np.sin(turn), 5 * turn])
    curve = Curve(0, 1, "binder", helix[:, ::-1], np.ones(60), (2, 3))
    (strand,) = strands_of(unlabelled([curve], (60, 60, 60)), 0, axes)
    assert strand.position[:, 2] == pytest.approx(curve.path[:, axes[2]])
    assert np.linalg.det(np.diff(strand.position[:4], axis=0)) > 0


def test_abaqus_beams_form_one_chain_a_yarn(strands, values, truth, tmp_path):
    abaqus.write_abaqus(tmp_path / "beams.inp", strands, values, NOTE)
    mesh = meshio.read(tmp_path / "beams.inp")
    beams = mesh.cells_dict["line"]
    for (family, yarn), path in truth.items():
        chain = beams[mesh.cell_sets[f"{family.upper()}_{yarn}"][0]]
        assert (chain[1:, 0] == chain[:-1, 1]).all()
        assert farthest(path, mesh.points[[*chain[:, 0], chain[-1, 1]]]) <= TOLERANCE * 1.001
    assert len(mesh.cell_sets["WARP"][0]) + len(mesh.cell_sets["WEFT"][0]) == len(beams)
    lines = (tmp_path / "beams.inp").read_text().splitlines()
    at = next(i for i, line in enumerate(lines) if "SECTION, ELSET=WARP_20," in line)
    (area, about_width, _, about_height, _), axis = (
        np.loadtxt(lines[at + 1 : at + 2], delimiter=","),
        lines[at + 2],
    )
    assert area == pytest.approx(np.pi * 0.35 * 0.75, rel=0.1)
    assert about_height / about_width == pytest.approx((0.75 / 0.35) ** 2, rel=0.3)
    assert abs(float(axis.split(",")[0])) > 0.99
    assert "Lengths are in mm" in lines[1] and "for Abaqus only" in lines[2]


def test_rois_hold_each_point_on_its_slice(strands, woven, tmp_path):
    rois.write_rois(tmp_path / "set.zip", strands, NOTE)
    found = {roi.name: roi for roi in roifile.roiread(tmp_path / "set.zip")}
    assert len(found) == len(woven.truth) + len(woven.weft_truth)
    for track in woven.truth:
        roi = found[f"warp_{track.yarn}"]
        rows = roi.counter_positions - 1 - track.first
        assert roi.coordinates() == pytest.approx(track.centres[rows, ::-1], abs=1e-4)
    rois.write_rois(tmp_path / "warp.zip", strands[: len(woven.truth)], NOTE)
    back = read_points(tmp_path / "warp.zip", shape=woven.scan.shape)
    assert KDTree(woven.truth.points().position).query(back.position)[0].max() < 1e-3


def test_tables_are_in_millimetres(both, strands, values, truth, tmp_path):
    spreadsheets.write_table(tmp_path / "yarns.csv", spreadsheets.yarn_table(both))
    yarns = pd.read_csv(tmp_path / "yarns.csv").set_index(["family", "yarn"])
    spreadsheets.write_table(tmp_path / "paths.xlsx", spreadsheets.path_table(strands, values))
    paths = pd.read_excel(tmp_path / "paths.xlsx").groupby(["family", "yarn"])
    for key, path in truth.items():
        end = yarns.loc[key, ["end_x_mm", "end_y_mm", "end_z_mm"]].to_numpy(float)
        assert end == pytest.approx(path[-1], abs=1e-4)
        assert (
            farthest(path, paths.get_group(key)[["x_mm", "y_mm", "z_mm"]].to_numpy())
            <= TOLERANCE * 1.001
        )
    assert yarns["label"].tolist() == [strand.curve.label for strand in strands]
    cells = spreadsheets.map_table(both).query("family == 'warp'")
    assert cells["z_mm"].max() == pytest.approx(289 * 0.2, abs=2)
    assert cells["layer_spacing_mm"].median() == pytest.approx(1.3, rel=0.05)


def test_names_stay_text(sample, tmp_path):
    names = {0: "=1+1", 1: "007", 2: "chaîne\x07"}
    table = spreadsheets.yarn_table(
        Inspection([Weave(sample.warp, sample.scan.shape, yarn_names=names)])
    )
    assert "length_voxels" in table
    spreadsheets.write_table(tmp_path / "t.csv", table)
    assert pd.read_csv(tmp_path / "t.csv")["name"][:3].tolist() == ["'=1+1", "007", "chaîne\x07"]
    spreadsheets.write_table(tmp_path / "t.xlsx", table)
    cells = openpyxl.load_workbook(tmp_path / "t.xlsx").active["C"][1:3]
    assert [(cell.value, cell.data_type) for cell in cells] == [("=1+1", "s"), ("007", "s")]


def test_a_binder_is_among_the_lines_and_an_offcut_is_not(fabric, both, tmp_path):
    corners = np.array([(0, 9, 40), (30, 9, 40), (30, 99, 40), (60, 99, 40)], float)
    path = np.concatenate([np.linspace(*corners[i : i + 2], 30, endpoint=False) for i in range(3)])
    binder = Curve(900, 901, "binder", path, np.full(90, 0.5), (2, 4))
    offcut = replace(binder, yarn=901, label=902, offcut=True)
    fabric = replace(fabric, curves=(*fabric.curves, binder, offcut))
    strands, values = strands_of(fabric, TOLERANCE), NodeValues(fabric, both)
    path = path[:, ::-1] * XYZ_MM

    rows = spreadsheets.path_table(strands, values).query("family == 'binder'")
    assert farthest(path, rows[["x_mm", "y_mm", "z_mm"]].to_numpy()) <= TOLERANCE
    assert set(rows["yarn"]) == {900} and set(rows["confidence"]) == {0.5}
    assert rows["layer_spacing_mm"].isna().all()
    paraview.write_centrelines(tmp_path / "lines.vtp", strands, values, NOTE)
    data = read_vtp(tmp_path / "lines.vtp")
    assert set(column(data, "yarn")[column(data, "family") == 2]) == {900}
    abaqus.write_abaqus(tmp_path / "beams.inp", strands, values, NOTE)
    assert len(meshio.read(tmp_path / "beams.inp").cell_sets["BINDER_900"][0]) == len(rows) - 1
    sizes, axis = (tmp_path / "beams.inp").read_text().splitlines()[-3:-1]
    assert float(sizes.split(",")[0]) == pytest.approx(np.pi * 0.2 * 0.7, rel=0.01)
    assert float(axis.split(",")[0]) == 1  # square to the dive, or Abaqus would refuse it


def test_a_track_of_one_slice_is_left_out_of_geometry(fabric, values, tmp_path):
    dot = Curve(900, 901, "weft", np.array([[9.0, 20, 20]]), np.ones(1), (2, 3))
    strands = strands_of(replace(fabric, curves=(*fabric.curves, dot)), 0.25)
    paraview.write_centrelines(tmp_path / "lines.vtp", strands, values, "")
    assert read_vtp(tmp_path / "lines.vtp").GetNumberOfLines() == len(fabric.curves)
    abaqus.write_abaqus(tmp_path / "beams.inp", strands, values, "")
    assert "WEFT_900" not in meshio.read(tmp_path / "beams.inp").cell_sets
    with pytest.raises(YarnTrackError, match="longer than one slice"):
        abaqus.write_abaqus(tmp_path / "none.inp", strands[-1:], values, "")
