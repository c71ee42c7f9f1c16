"""Closed surfaces of the yarns' own voxels, as binary STL: in one file, or one each in a zip."""

from __future__ import annotations

import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import ndimage

from yarntrack.errors import YarnTrackError
from yarntrack.fabric import Curve
from yarntrack.io.exports.level_surface import level_surface
from yarntrack.io.exports.voxel_mesh import MATRIX, VoxelMesh
from yarntrack.io.files import atomic
from yarntrack.yarns import Floats, Progress

ELEMENTS_A_HEIGHT = 6  # more than a solver's mesh has, since smoothing rounds off edges
_SMOOTHING = 0.8  # elements
_MARGIN = 3  # elements that the smoothing reaches
_GAP = 0.01  # of the field; parts yarns that touch, by a twentieth of an element
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])


def write_stl(
    path: Path, mesh: VoxelMesh, note: str, progress: Progress | None = None
) -> list[Curve]:
    """Returns the yarns written, as one that is thinner than an element has no surface."""
    # Readers take a file that starts with "solid" for text, and the header has 80 bytes.
    header = f"Yarn Tracker, in {mesh.fabric.unit}, for CAD and meshers".encode().ljust(80)
    counts = {}
    with atomic(path) as temporary, temporary.open("wb") as file:
        if path.suffix.lower() == ".zip":
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                archive.comment = note.encode()
                for curve, facets in _surfaces(mesh, progress):
                    counts[curve] = len(facets)
                    content = header + len(facets).to_bytes(4, "little") + facets.tobytes()
                    archive.writestr(f"{curve.family}_{curve.yarn}.stl", content)
        else:
            file.seek(84)
            for curve, facets in _surfaces(mesh, progress):
                counts[curve] = len(facets)
                file.write(facets.tobytes())
            file.seek(0)
            file.write(header + sum(counts.values()).to_bytes(4, "little"))
        if not counts:
            raise YarnTrackError(
                f"Every yarn is thinner than an element of {mesh.size:.3g} {mesh.fabric.unit}: "
                "give a smaller --element-size."
            )
    return list(counts)


def _surfaces(mesh: VoxelMesh, progress: Progress | None) -> Iterator[tuple[Curve, np.ndarray]]:
    yarn = _blurred(mesh.owner != MATRIX)
    # Blurring shrinks a yarn. Adding back what a second blur takes undoes that.
    solid = 2 * yarn - _blurred(yarn) - 0.5
    boxes = ndimage.find_objects(mesh.owner + 1)
    for done, index in enumerate(mesh.meshed):
        if progress:
            progress("Making surfaces", done / len(mesh.meshed))
        box = tuple(slice(max(p.start - _MARGIN, 0), p.stop + _MARGIN) for p in boxes[index])
        # Above 0 where this yarn outweighs all others together, as only one can.
        lead = _blurred(mesh.owner[box] == index) - yarn[box] / 2 - _GAP
        corners = level_surface(np.minimum(solid[box], lead).T)
        if len(corners):
            corners += [part.start + 0.5 for part in box[::-1]]
            yield mesh.fabric.curves[index], _facets(mesh.origin + corners * mesh.size)


def _blurred(values: np.ndarray) -> Floats:
    return ndimage.gaussian_filter(values.astype(np.float32), _SMOOTHING, radius=_MARGIN)


def _facets(corners: Floats) -> np.ndarray:
    facets = np.zeros(len(corners), _FACET)
    normal = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    facets["normal"] = normal / np.linalg.norm(normal, axis=1, keepdims=True).clip(1e-300)
    facets["corners"] = corners
    return facets
