"""ParaView's surfaces and TexGen's yarns have the labels' own outlines."""

import importlib.util
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkFeatureEdges, vtkTriangleFilter

from tests.io.exports.reading import column, read_vtp
from yarntrack.errors import YarnTrackError
from yarntrack.io.exports import paraview, texgen, tubes
from yarntrack.io.exports.axes import AS_SCANNED, thickness_last
from yarntrack.io.exports.node_values import NodeValues
from yarntrack.io.exports.tubes import box_corners, tubes_of
from yarntrack.measurement import Weave
from yarntrack.measurement.diving import curve_table
from yarntrack.measurement.inspection import Inspection
from yarntrack.measurement.solids import Solids
from yarntrack.yarns import Family, Orientation, Track, Tracks

needs_texgen = pytest.mark.skipif(
    not importlib.util.find_spec("pytexgen"), reason="no wheel for this platform"
)


def areas(tube):
    side, up = tube.outline.T
    return (side * np.roll(up, -1, axis=0) - up * np.roll(side, -1, axis=0)).sum(axis=0) / 2


@pytest.fixture
def textile(tmp_path):
    import pytexgen as tg

    def opened(fabric, axes, box=None):
        yarns, corners = (
            tubes_of(fabric, 0.025, axes, box),
            box_corners(fabric, box or fabric.region, axes),
        )
        texgen.write_texgen(tmp_path / "a&b.tg3", yarns, corners, "A note.")
        assert tg.ReadFromXML(str(tmp_path / "a&b.tg3"))
        return tg.GetTextile("a&b")

    yield opened
    tg.DeleteTextile("a&b")


def test_surfaces_are_closed_face_outwards_and_hold_each_yarns_volume(cloth, tmp_path):
    tracks = Tracks.of([Track(11, 0, np.tile(cloth.curves[1].path[0, 1:], (64, 1)), np.ones(64))])
    family = Family(tracks, Orientation(), np.array([5, 9]))
    weave = Weave(family, cloth.labels.shape, cloth.voxel_size, name="warp", labels=np.array([2]))
    solids = Solids(cloth)
    solids.describe(weave)
    values = NodeValues(
        cloth, Inspection([weave], (), solids, {"binder": curve_table(cloth, "binder")})
    )
    paraview.write_surfaces(tmp_path / "surfaces.vtp", tubes_of(cloth, 0.025), values, "")
    data = read_vtp(tmp_path / "surfaces.vtp")
    edges = vtkFeatureEdges(boundary_edges=True, non_manifold_edges=True, feature_edges=False)
    assert edges(data).GetNumberOfCells() == 0
    triangles = vtk_to_numpy(vtkTriangleFilter()(data).GetPolys().GetConnectivityArray())
    points = vtk_to_numpy(data.GetPoints().GetData()).astype(float)
    volumes = np.linalg.det(points[triangles.reshape(-1, 3)]) / 6
    found = np.bincount(column(data, "yarn")[triangles[::3]] - 10, volumes)
    # Paths end at the centres of the outer voxels.
    counts = [np.bincount(v.ravel())[1:] for v in (cloth.labels, cloth.labels[1:-1, :, 1:-1])]
    assert found == pytest.approx(np.mean(counts, axis=0) * cloth.voxel.prod(), rel=0.06)
    binder = column(data, "yarn") == 13
    assert set(column(data, "family")[binder]) == {2}
    assert np.nanmedian(column(data, "width_mm")[binder]) == pytest.approx(0.8, abs=0.1)
    assert column(data, "yarn_length_mm")[binder] == pytest.approx(11.65, rel=0.03)


def test_a_missing_outline_takes_its_neighbours_and_a_missing_yarn_an_ellipse(cloth):
    labels = np.where(cloth.labels == 3, 0, cloth.labels)
    labels[20:30] = 0
    _, warp, weft, _ = tubes_of(replace(cloth, labels=labels), 0)
    gap = (warp.voxels[:, 0] > 21) & (warp.voxels[:, 0] < 28)
    assert gap.any() and areas(warp)[gap] == pytest.approx(np.pi * 0.5 * 0.9, rel=0.06)
    assert warp.position[gap, 1] == pytest.approx(
        1.4 + 0.2 * np.sin(warp.position[gap, 2] / 0.9), abs=0.05
    )
    assert np.ptp(weft.outline[..., 1], axis=1) == pytest.approx(0.8)


def test_a_huge_textile_is_cut_at_longer_steps(cloth, monkeypatch):
    monkeypatch.setattr(tubes, "MOST_STATIONS", 20)
    assert sum(len(tube.position) for tube in tubes_of(cloth, 0)) <= 20 + 2 * len(cloth.curves)


def test_a_box_keeps_the_yarns_that_enter_it(cloth):
    assert [t.curve.yarn for t in tubes_of(cloth, 0, box=np.s_[5:25, 0:38, 22:56])] == [11, 13]
    with pytest.raises(YarnTrackError, match="holds no yarn"):
        tubes_of(cloth, 0, box=np.s_[0:9, 30:38, 0:9])


@needs_texgen
@pytest.mark.parametrize("axes", [AS_SCANNED, thickness_last(1)])
def test_texgen_puts_each_place_in_the_yarn_that_the_labels_do(cloth, textile, axes):
    import pytexgen as tg

    model = textile(cloth, axes)
    assert (model.GetGeometryScale(), model.GetNumYarns()) == ("mm", 4)
    rng, inner = np.random.default_rng(0), np.zeros(cloth.labels.shape, bool)
    inner[2:-2, 2:-2, 2:-2] = True
    for index, curve in enumerate(cloth.curves):
        own = cloth.labels == curve.label
        near = np.argwhere(ndimage.binary_dilation(own, iterations=2) & inner)
        near = rng.choice(near, 400, replace=False)
        yarn = model.GetYarn(index)
        inside = [yarn.PointInsideYarn(tg.XYZ(*place)) for place in (near * cloth.voxel)[:, axes]]
        true = own[tuple(near.T)]
        assert 2 * (true & inside).sum() / (true.sum() + sum(inside)) > 0.93
    corners = np.array([(v.x, v.y, v.z) for v in model.GetDomain().GetMesh().GetNodes()])
    voxels = (np.argwhere(cloth.labels) * cloth.voxel)[:, axes]
    assert corners.min(axis=0) == pytest.approx(voxels.min(axis=0), abs=0.1)
    assert corners.max(axis=0) == pytest.approx(voxels.max(axis=0), abs=0.1)


@needs_texgen
def test_texgen_meshes_a_box_whose_thickness_is_along_z(cloth, textile):
    import pytexgen as tg

    box = np.s_[36:58, 0:38, 4:52]
    mesher = tg.CMesher(tg.NO_BOUNDARY_CONDITIONS)
    mesher.SetSeed(0.4)
    assert mesher.CreateMesh(textile(cloth, thickness_last(1), box))
    assert mesher.GetMesh().GetNumElements(tg.CMesh.TET) > 1000
    assert {each.iYarnIndex for each in mesher.GetElementData(tg.CMesh.TET)} == {-1, 0, 1, 2, 3}
