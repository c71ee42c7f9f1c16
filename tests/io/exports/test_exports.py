"""Each format is read back with the other side's library, and held against the true paths."""

import importlib.util
from dataclasses import replace

import meshio
import numpy as np
import openpyxl
import pandas as pd
import pytest
import roifile
import tifffile
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkFeatureEdges, vtkTriangleFilter
from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

from yarntrack.io.exports import abaqus, labels, paraview, rois, spreadsheets, texgen
from yarntrack.io.exports.strands import Strands, labels_of, origin_note, thinned
from yarntrack.io.points import read_points
from yarntrack.io.scans import open_scan
from yarntrack.measurement import Weave
from yarntrack.measurement.inspection import Inspection
from yarntrack.yarns import Family, Orientation, Track, Tracks

XYZ_MM = np.array([0.15, 0.1, 0.2])  # the fixture's voxel
TOLERANCE = 0.03
NOTE = origin_note("mm", TOLERANCE)


@pytest.fixture(scope="module")
def families(both):
    return [Strands(weave, TOLERANCE) for weave in both.weaves]


@pytest.fixture(scope="module")
def truth(woven):
    """Each yarn's (x, y, z) in millimetres, by family and id."""
    paths = {("warp", t.yarn): t.position[:, [2, 1, 0]] for t in woven.truth}
    paths |= {("weft", t.yarn): t.position[:, [0, 2, 1]] for t in woven.weft_truth}
    return {key: path * XYZ_MM for key, path in paths.items()}


def farthest(path, nodes):
    """How far the path strays from the straight lines through the nodes."""
    start, step = nodes[:-1], np.diff(nodes, axis=0)
    offset = path[:, None] - start
    share = np.clip((offset * step).sum(axis=2) / (step**2).sum(axis=1), 0, 1)
    return np.linalg.norm(offset - share[..., None] * step, axis=2).min(axis=1).max()


def read_vtp(path):
    reader = vtkXMLPolyDataReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def column(data, name):
    return vtk_to_numpy(data.GetPointData().GetArray(name))


@settings(max_examples=25)
@given(st.lists(st.integers(1, 80), min_size=1, max_size=5), st.floats(0, 3), st.integers(1, 99))
def test_thinning_keeps_ends_and_tolerance(lengths, tolerance, longest):
    rng = np.random.default_rng(0)
    walks = (rng.normal(size=(length, 2)).cumsum(axis=0) for length in lengths)
    tracks = Tracks.of(Track(i, 3 * i, walk, np.ones(len(walk))) for i, walk in enumerate(walks))
    rows = thinned(tracks, np.array([1.0, 2.0]), tolerance, longest)
    assert {*tracks.offsets[:-1], *(tracks.offsets[1:] - 1)} <= set(rows)
    assert np.diff(rows).max(initial=0) <= longest
    every = np.arange(len(tracks.centres))
    off = [
        scale * (np.interp(every, rows, c[rows]) - c)
        for scale, c in zip((1, 2), tracks.centres.T, strict=True)
    ]
    assert np.hypot(*off).max() <= tolerance + 1e-5


def test_centrelines_follow_the_paths_with_few_points(families, truth, tmp_path):
    paraview.write_centrelines(tmp_path / "lines.vtp", families, NOTE)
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


def test_surfaces_are_closed_face_outwards_and_hold_the_yarns_volume(families, truth, tmp_path):
    paraview.write_surfaces(tmp_path / "surfaces.vtp", families, NOTE)
    data = read_vtp(tmp_path / "surfaces.vtp")
    edges = vtkFeatureEdges(boundary_edges=True, non_manifold_edges=True, feature_edges=False)
    assert edges(data).GetNumberOfCells() == 0
    triangles = vtk_to_numpy(vtkTriangleFilter()(data).GetPolys().GetConnectivityArray())
    points = vtk_to_numpy(data.GetPoints().GetData()).astype(float)
    volumes = np.linalg.det(points[triangles.reshape(-1, 3)]) / 6
    volume = np.bincount(column(data, "family")[triangles[::3]], volumes)
    length = sum(np.ptp(path[:, 2]) for (family, _), path in truth.items() if family == "warp")
    assert volume[0] == pytest.approx(np.pi * 0.35 * 0.75 * length, rel=0.1)
    assert volume[1] > 0
    ring = points[: paraview.AROUND]
    assert ring.mean(axis=0) == pytest.approx(truth["warp", 0][0], abs=1e-4)
    assert np.ptp(ring[:, 0]) > 1.5 * np.ptp(ring[:, 1])


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_right_handed_helix_stays_so_along_any_axis(axis, tmp_path):
    turn = np.arange(60) / 5
    helix = np.roll([30 + 8 * np.cos(turn), 30 + 8 * np.sin(turn), 5 * turn], -axis, axis=0).T
    orientation = Orientation(axis, (7, 8, 9))
    centres = helix[:, ::-1][:, orientation.order[1:]]
    family = Family(Tracks.of([Track(0, 0, centres, np.ones(60))]), orientation, np.array([2, 3]))
    strands = Strands(Weave(family, (60, 60, 60)), 0)
    paraview.write_centrelines(tmp_path / "helix.vtp", [strands], "")
    points = vtk_to_numpy(read_vtp(tmp_path / "helix.vtp").GetPoints().GetData())
    assert points == pytest.approx(helix + np.array([9, 8, 7]), abs=1e-4)
    assert np.linalg.det(np.diff(points[:4], axis=0)) > 0
    assert np.cross(strands.side, strands.up) == pytest.approx(strands.tangent)


@pytest.mark.skipif(not importlib.util.find_spec("pytexgen"), reason="no wheel for this platform")
def test_texgen_builds_the_same_yarns(families, truth, tmp_path):
    import pytexgen as tg

    def array(vectors):
        return np.array([(v.x, v.y, v.z) for v in vectors])

    texgen.write_texgen(tmp_path / "a&b.tg3", families, NOTE)
    assert tg.ReadFromXML(str(tmp_path / "a&b.tg3"))
    textile = tg.GetTextile("a&b")
    assert textile.GetGeometryScale() == "mm"
    assert textile.GetNumYarns() == len(truth)
    for index, path in enumerate(truth.values()):
        yarn = textile.GetYarn(index)
        assert (
            farthest(path, array(n.GetPosition() for n in yarn.GetMasterNodes()))
            <= TOLERANCE * 1.001
        )
        built = array(n.GetPosition() for n in yarn.GetSlaveNodes(tg.CYarn.LINE))
        assert farthest(built, path) <= TOLERANCE * 1.001
    for index, inside, outside in ((20, (0.5, 0, 0), (0, 0.55, 0)), (-5, (0, 0, 1.2), (0, 1.2, 0))):
        path, yarn = list(truth.values())[index], textile.GetYarn(index % len(truth))
        middle = path[len(path) // 2]
        assert yarn.PointInsideYarn(tg.XYZ(*(middle + inside)))
        assert not yarn.PointInsideYarn(tg.XYZ(*(middle + outside)))
    corners = array(textile.GetDomain().GetMesh().GetNodes())
    points = np.concatenate(list(truth.values()))
    assert corners.min(axis=0) == pytest.approx(points.min(axis=0) - 0.5, abs=0.51)
    assert corners.max(axis=0) == pytest.approx(points.max(axis=0) + 0.5, abs=0.51)
    tg.DeleteTextile("a&b")


def test_abaqus_beams_form_one_chain_a_yarn(families, truth, tmp_path):
    abaqus.write_abaqus(tmp_path / "beams.inp", families, NOTE)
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
    assert "Lengths are in mm" in lines[1]


@pytest.mark.parametrize("name", ["labels.tif", "labels.zarr"])
def test_labels_lie_on_the_yarns(both, woven, name, tmp_path):
    labels.write_labels(tmp_path / name, both.weaves, woven.scan.shape, NOTE)
    volume = (
        tifffile.imread(tmp_path / name) if "tif" in name else zarr.open(tmp_path / name)["0"][:]
    )
    assert open_scan(tmp_path / name).voxel_size == pytest.approx((200, 100, 150))
    for family, offset in ((woven.warp, 1), (woven.weft, 101)):
        points = family.tracks.points().to_scan(family.orientation)
        at = tuple(np.rint(points.position).astype(int).T)
        assert np.mean(volume[at] == points.yarn + offset) > 0.995
    drawn, bright = volume > 0, woven.scan > 118
    assert (drawn & bright).sum() / (drawn | bright).sum() > 0.78


def test_labels_of_a_region_along_y_land_in_the_whole_scan(tmp_path):
    track = Track(70_000, 2, np.full((10, 2), (4.0, 1.0)), np.ones(10))
    family = Family(Tracks.of([track]), Orientation(1, (3, 5, 0)), np.array([1.1, 3.1]))
    labels.write_labels(tmp_path / "l.tif", [Weave(family, (20, 9, 9))], (12, 25, 9), "")
    volume = tifffile.imread(tmp_path / "l.tif")
    where = np.argwhere(volume == 70_001)
    assert (where.min(axis=0).tolist(), where.max(axis=0).tolist()) == ([6, 7, 0], [8, 16, 4])


def test_rois_hold_each_point_on_its_slice(families, woven, tmp_path):
    rois.write_rois(tmp_path / "set.zip", families, NOTE)
    found = {roi.name: roi for roi in roifile.roiread(tmp_path / "set.zip")}
    assert len(found) == len(woven.truth) + len(woven.weft_truth)
    for track in woven.truth:
        roi = found[f"warp_{track.yarn}"]
        rows = roi.counter_positions - 1 - track.first
        assert roi.coordinates() == pytest.approx(track.centres[rows, ::-1], abs=1e-4)
    rois.write_rois(tmp_path / "warp.zip", families[:1], NOTE)
    back = read_points(tmp_path / "warp.zip", shape=woven.scan.shape)
    assert KDTree(woven.truth.points().position).query(back.position)[0].max() < 1e-3


def test_tables_are_in_millimetres(both, families, truth, tmp_path):
    spreadsheets.write_table(tmp_path / "yarns.csv", spreadsheets.yarn_table(both))
    yarns = pd.read_csv(tmp_path / "yarns.csv").set_index(["family", "yarn"])
    spreadsheets.write_table(tmp_path / "paths.xlsx", spreadsheets.path_table(families))
    paths = pd.read_excel(tmp_path / "paths.xlsx").groupby(["family", "yarn"])
    for key, path in truth.items():
        end = yarns.loc[key, ["end_x_mm", "end_y_mm", "end_z_mm"]].to_numpy(float)
        assert end == pytest.approx(path[-1], abs=1e-4)
        assert (
            farthest(path, paths.get_group(key)[["x_mm", "y_mm", "z_mm"]].to_numpy())
            <= TOLERANCE * 1.001
        )
    assert yarns["label"].tolist() == np.concatenate(labels_of(both.weaves)).tolist()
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


def test_a_track_of_one_slice_is_left_out_of_geometry(sample, tmp_path):
    dot = Track(5, 9, np.array([[20.0, 20.0]]), np.ones(1))
    family = replace(sample.warp, tracks=sample.truth.replaced([dot]))
    strands = [Strands(Weave(family, sample.scan.shape), 0.25)]
    paraview.write_centrelines(tmp_path / "lines.vtp", strands, "")
    assert read_vtp(tmp_path / "lines.vtp").GetNumberOfLines() == len(sample.truth) - 1
    abaqus.write_abaqus(tmp_path / "beams.inp", strands, "")
    assert "YARNS_5" not in meshio.read(tmp_path / "beams.inp").cell_sets
