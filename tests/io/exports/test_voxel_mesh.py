"""The voxel mesh is the labels, with the fibres along the yarns, and a solver can pull it."""

import re
import shutil
import subprocess
from dataclasses import replace

import meshio
import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkCellCenters
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

from tests.fixtures.drawn import line, tubes
from yarntrack.errors import YarnTrackError
from yarntrack.io.exports import voxel_input, voxel_mesh
from yarntrack.io.exports.axes import AS_SCANNED, thickness_last
from yarntrack.io.exports.voxel_image import write_voxel_image
from yarntrack.io.exports.voxel_input import write_voxel_input
from yarntrack.io.exports.voxel_mesh import MATRIX, VoxelMesh

PULL = """\
*INCLUDE, INPUT=mesh.inp
*STEP
*STATIC
*BOUNDARY
{letter}MIN, {axis}, {axis}
{letter}MAX, {axis}, {axis}, {stretch:.9f}
1, 1, 3
{second}, {held}, {held}
*NODE PRINT, NSET={letter}MAX, TOTALS=ONLY
RF
*END STEP
"""


def numbers(text, keyword, skip=0):
    """The data lines of a keyword."""
    lines = text.split(keyword)[1].split("*")[0].splitlines()[1 + skip :]
    return [[float(word) for word in line.split(",")] for line in lines]


@pytest.mark.parametrize("axes", [AS_SCANNED, thickness_last(1)])
def test_both_files_hold_the_labels_and_the_fibre_directions(cloth, axes, tmp_path, monkeypatch):
    for module in (voxel_mesh, voxel_input):
        monkeypatch.setattr(module, "ELEMENTS_AT_ONCE", 1000)
    mesh = VoxelMesh(cloth, 0.3, axes)
    write_voxel_input(tmp_path / "mesh.inp", mesh, "A note.")
    write_voxel_image(tmp_path / "mesh.vti", mesh, "A note.")

    read = meshio.read(tmp_path / "mesh.inp")
    corners = read.points[read.cells_dict["hexahedron"]]
    assert np.allclose(corners[:, [1, 3, 4]] - corners[:, :1], 0.3 * np.eye(3))
    assert np.allclose(
        corners[:, [2, 5, 6, 7]] - corners[:, [1, 4, 5, 4]], 0.3 * np.eye(3)[[1, 0, 1, 1]]
    )
    centres = corners.mean(axis=1)
    places = centres[:, np.argsort(axes)]
    labels = cloth.labels[tuple((places / cloth.voxel + 0.501).astype(int).T)]
    for label, name in enumerate(["MATRIX", "WARP_10", "WARP_11", "WEFT_12", "BINDER_13"]):
        assert read.cell_sets[name][0].tolist() == np.flatnonzero(labels == label).tolist()
    for name, own in (("WARP", (1, 2)), ("BINDER", (4,)), ("ALL_YARNS", (1, 2, 3, 4))):
        assert read.cell_sets[name][0].tolist() == np.flatnonzero(np.isin(labels, own)).tolist()
    volume = np.count_nonzero(cloth.labels) * cloth.voxel.prod()
    assert np.count_nonzero(labels) * 0.3**3 == pytest.approx(volume, rel=0.05)
    for axis, letter in enumerate("XYZ"):
        for end, at in (("MIN", read.points.min(axis=0)), ("MAX", read.points.max(axis=0))):
            on_face = np.flatnonzero(read.points[:, axis] == at[axis])
            assert read.point_sets[letter + end].tolist() == on_face.tolist()

    rows = np.array(numbers((tmp_path / "mesh.inp").read_text(), "*DISTRIBUTION,", skip=1))
    assert (rows[:, 0] - 1).tolist() == np.flatnonzero(labels).tolist()
    assert np.abs((rows[:, 1:4] * rows[:, 4:]).sum(axis=1)).max() < 1e-3
    fibres = np.zeros((len(labels), 3))
    fibres[labels > 0] = rows[:, 1:4]
    z, y, x = fibres[:, np.argsort(axes)].T
    warp, slope = labels == 2, 2 / 9 * np.cos(places[:, 0] / 0.9)
    assert np.median(np.abs(y[warp] / z[warp] - slope[warp])) < 0.02
    assert x[labels == 3].min() > 0.999
    diving = (labels == 4) & (np.abs(places[:, 1] - 1.8) < 0.5)
    assert diving.any() and y[diving].min() > 0.99

    reader = vtkXMLImageDataReader(file_name=str(tmp_path / "mesh.vti"))
    reader.Update()
    image = reader.GetOutput()
    cells = image.GetCellData()
    assert np.allclose(
        vtk_to_numpy(vtkCellCenters()(image).GetPoints().GetData()), centres, atol=1e-5
    )
    assert np.allclose(vtk_to_numpy(cells.GetVectors()), fibres, atol=1e-4)
    for name, table in (
        ("label", range(5)),
        ("yarn", (-1, 10, 11, 12, 13)),
        ("family", (-1, 0, 0, 1, 2)),
    ):
        assert (vtk_to_numpy(cells.GetArray(name)) == np.take(table, labels)).all()


def compliance(e1, e2, e3, nu12, nu13, nu23, g12, g13, g23):
    """In Mandel's notation, in which it turns like any matrix."""
    matrix = np.diag(1 / np.array([e1, e2, e3, 2 * g23, 2 * g13, 2 * g12]))
    matrix[[0, 0, 1], [1, 2, 2]] = matrix[[1, 2, 2], [0, 0, 1]] = -nu12 / e1, -nu13 / e1, -nu23 / e2
    return matrix


def bounds(text, count):
    """Reuss's and Voigt's Young's moduli along X, Y and Z, from the file's materials and axes."""
    ((young, poisson),) = numbers(text, "NAME=RESIN\n*ELASTIC")
    resin = compliance(*[young] * 3, *[poisson] * 3, *[young / 2 / (1 + poisson)] * 3)
    yarn = compliance(*np.concatenate(numbers(text, "ENGINEERING CONSTANTS")))
    rows = np.array(numbers(text, "*DISTRIBUTION,", skip=1))
    local = np.stack([rows[:, 1:4], rows[:, 4:], np.cross(rows[:, 1:4], rows[:, 4:])], axis=2)
    basis = np.zeros((6, 3, 3))
    for index, (i, j) in enumerate([(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]):
        basis[index, i, j] = basis[index, j, i] = 1 if i == j else 0.5**0.5
    turn = np.einsum("aij,nik,njl,bkl->nab", basis, local, local, basis, optimize=True)
    every = np.concatenate([turn @ yarn @ turn.mT, np.tile(resin, (count - len(rows), 1, 1))])
    means = every.mean(axis=0), np.linalg.inv(np.linalg.inv(every).mean(axis=0))
    return [1 / np.diag(mean)[:3] for mean in means]


def test_calculix_finds_a_stiffness_within_bounds_and_greatest_along_the_yarns(cloth, tmp_path):
    assert shutil.which("ccx"), "Install CalculiX: python start.py test does so on Debian."
    mesh = VoxelMesh(cloth, 0.4)
    write_voxel_input(tmp_path / "mesh.inp", mesh, "")
    counts = np.array(mesh.owner.shape[::-1])
    strides, moduli = np.cumprod([1, *(counts + 1)]), []
    for axis, letter in enumerate("XYZ"):
        # Beyond the two pulled faces, two nodes are held, only so that it cannot drift or spin.
        second, held = 1 + (counts * strides[:3])[(axis + 1) % 3], (axis + 2) % 3 + 1
        stretch = 1e-3 * counts[axis] * mesh.size
        step = PULL.format(letter=letter, axis=axis + 1, stretch=stretch, second=second, held=held)
        (tmp_path / "pull.inp").write_text(step)
        said = subprocess.check_output(["ccx", "pull"], cwd=tmp_path, text=True, timeout=300)
        assert "*ERROR" not in said and "Job finished" in said
        assert said.count("*WARNING") <= 2 * said.count("COORD3D")  # as the file foretells
        force = float((tmp_path / "pull.dat").read_text().split()[axis - 3])
        moduli.append(force / np.prod(np.delete(counts, axis) * mesh.size) / 1e-3)
    reuss, voigt = bounds((tmp_path / "mesh.inp").read_text(), mesh.owner.size)
    assert (reuss < moduli).all() and (moduli < voigt).all()
    through, weft, warp = np.take(moduli, [1, 0, 2])
    assert warp > 1.5 * weft > 1.5**2 * through
    assert warp > 0.5 * voigt[2]  # which fibres that lay any other way could not give


def test_the_default_puts_several_elements_through_the_thinnest_family():
    fabric = tubes(
        (12, 60, 60),
        ("warp", line((-5, 16, 30), (20, 16, 30)), (0, 0, 1), 14, 20),
        ("weft", line((6, 42, -5), (6, 42, 70)), (1, 0, 0), 6, 6),
    )
    mesh = VoxelMesh(fabric)
    assert (mesh.size, mesh.warning()) == (3, "")
    assert mesh.origin[1] + 3 * mesh.owner.shape[1] < 50  # the air beyond the weft is left out
    boxed = VoxelMesh(fabric, box=np.s_[0:12, 0:57, 0:60])
    assert boxed.origin[1] + 3 * boxed.owner.shape[1] == 56.5  # unless it is asked for
    assert "smaller --element-size" in VoxelMesh(fabric, 7).warning()


class Unread:
    shape, dtype = (9000, 900, 9000), np.dtype(np.uint16)

    def __getitem__(self, box):
        raise LookupError(box)


def test_too_large_a_mesh_is_refused_unread_with_a_size_that_would_do(cloth):
    path = line((0, 0, 0), (90, 9, 90)) * 99
    curve = replace(cloth.curves[0], path=path, radii=(40, 80))
    huge = replace(
        cloth, curves=(curve,), labels=Unread(), region=tuple(slice(0, n) for n in Unread.shape)
    )
    for size in (0.2, 1e-300):
        with pytest.raises(YarnTrackError, match="past the limit") as error:
            VoxelMesh(huge, size)
    enough = float(re.search(r"--element-size ([\d.]+) or more", str(error.value))[1])
    with pytest.raises(YarnTrackError, match="past the limit"):
        VoxelMesh(huge, 0.9 * enough)
    with pytest.raises(LookupError) as read:
        VoxelMesh(huge, enough)
    assert read.value.args[0][0].stop - read.value.args[0][0].start == 1
    with pytest.raises(YarnTrackError, match=r"give a smaller box .* too coarse"):
        VoxelMesh(replace(huge, curves=(replace(curve, radii=(4, 8)),)))


def test_a_mesh_with_nothing_in_it_is_refused(cloth):
    with pytest.raises(YarnTrackError, match="larger than the textile"):
        VoxelMesh(cloth, 5)
    with pytest.raises(YarnTrackError, match="another --region"):
        VoxelMesh(cloth, box=np.s_[0:9, 30:38, 0:9])


def test_a_box_within_one_yarn_has_no_section_for_matrix(cloth, tmp_path):
    mesh = VoxelMesh(cloth, 0.1, box=np.s_[0:4, 13:16, 40:45])
    write_voxel_input(tmp_path / "mesh.inp", mesh, "")
    assert MATRIX not in mesh.owner
    assert re.findall(r"SECTION, ELSET=(\w+)", (tmp_path / "mesh.inp").read_text()) == ["WARP"]
