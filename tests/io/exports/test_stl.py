"""STL surfaces are watertight, face outwards, keep apart and hold their yarns' voxels."""

import zipfile
from dataclasses import replace

import meshio
import numpy as np
import pytest
from scipy import ndimage
from vtkmodules.vtkCommonMath import vtkMatrix4x4
from vtkmodules.vtkFiltersModeling import vtkCollisionDetectionFilter
from vtkmodules.vtkIOGeometry import vtkSTLReader

from yarntrack.errors import YarnTrackError
from yarntrack.io.exports.axes import thickness_last
from yarntrack.io.exports.stl import write_stl
from yarntrack.io.exports.voxel_mesh import VoxelMesh


def watertight(path):
    """The triangles' corners, if each edge is run along exactly once each way."""
    mesh = meshio.read(path)
    starts = mesh.cells_dict["triangle"].astype(np.int64)
    ends, count = np.roll(starts, 1, axis=1), len(mesh.points)
    edges = np.sort(starts * count + ends, axis=None)
    assert np.diff(edges).all() and (starts != ends).all()
    assert np.array_equal(edges, np.sort(ends * count + starts, axis=None))
    return mesh.points[starts].astype(float)


def read(path):
    reader = vtkSTLReader(file_name=str(path))
    reader.Update()
    return reader.GetOutput()


def test_each_yarn_is_closed_around_its_voxels_and_enters_no_other(cloth, tmp_path):
    mesh = VoxelMesh(cloth, 0.1)
    assert write_stl(tmp_path / "yarns.zip", mesh, "") == list(cloth.curves)
    zipfile.ZipFile(tmp_path / "yarns.zip").extractall(tmp_path)
    for curve in cloth.curves:
        corners = watertight(tmp_path / f"{curve.family}_{curve.yarn}.stl")
        volumes = np.linalg.det(corners) / 6
        voxels = np.argwhere(cloth.labels == curve.label) * cloth.voxel
        assert volumes.sum() == pytest.approx(len(voxels) * cloth.voxel.prod(), rel=0.04)
        centroid = volumes @ corners.sum(axis=1) / 4 / volumes.sum()
        assert centroid == pytest.approx(voxels.mean(axis=0)[::-1], abs=0.05)

    assert (ndimage.binary_dilation(cloth.labels == 2) & (cloth.labels == 3)).sum() > 50
    crossings = vtkCollisionDetectionFilter(cell_tolerance=0, box_tolerance=0)
    for port, name in enumerate(("warp_11", "weft_12")):
        crossings.SetInputData(port, read(tmp_path / f"{name}.stl"))
        crossings.SetMatrix(port, vtkMatrix4x4())
    crossings.Update()
    assert crossings.GetNumberOfBoxTests() > 1000 and crossings.GetNumberOfContacts() == 0


@pytest.mark.parametrize("seed", range(4))
def test_one_file_of_ragged_yarns_that_all_touch_is_watertight(cloth, seed, tmp_path):
    noise = np.random.default_rng(seed).normal(size=(5, 20, 20, 20))
    labels = ndimage.gaussian_filter(noise, 0.6 + 0.4 * seed, axes=(1, 2, 3)).argmax(axis=0)
    ragged = replace(cloth, labels=labels, region=np.s_[0:20, 0:20, 0:20], voxel_size=None)
    write_stl(tmp_path / "yarns.stl", VoxelMesh(ragged, 1, thickness_last(seed % 3)), "")
    corners = watertight(tmp_path / "yarns.stl")
    assert 0 < np.linalg.det(corners).sum() / 6 < np.count_nonzero(labels)
    assert (corners.min(), corners.max()) == pytest.approx((-0.5, 19.5), abs=0.05)


def test_yarns_thinner_than_an_element_are_refused(cloth, tmp_path):
    labels = np.zeros_like(cloth.labels)
    labels[tuple(15 + 6 * np.hstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)]))] = 1
    with pytest.raises(YarnTrackError, match="smaller --element-size"):
        write_stl(
            tmp_path / "yarns.stl", VoxelMesh(replace(cloth, labels=labels, voxel_size=None), 1), ""
        )
    assert not list(tmp_path.iterdir())
