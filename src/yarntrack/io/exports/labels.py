"""A label volume of the scan's own shape, drawn and written one slice at a time."""

from __future__ import annotations

import gzip
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from yarntrack.io.exports.strands import labels_of, section_sizes
from yarntrack.io.files import atomic
from yarntrack.measurement import Weave
from yarntrack.yarns import Ints, Progress

FREE = np.uint64(2**63)  # farther than any yarn, with label 0
VOXELS_AT_ONCE = 2_000_000


class LabelVolume(NamedTuple):
    slices: Iterator[NDArray[Any]]
    shape: tuple[int, ...]
    dtype: np.dtype
    voxel: list[float] | None  # in millimetres


class Painter:
    """Draws one family's sections where they meet a slice across the scan's z."""

    def __init__(self, weave: Weave, labels: Ints) -> None:
        self.weave, self.labels = weave, labels.astype(np.uint64)
        # A slice cuts a sloping yarn obliquely, which lengthens its section.
        across = np.hypot(1, weave.paths.slope @ weave.axes[::-1].T)
        radii = section_sizes(weave) / 2 * weave.paths.stretch[:, None] / across
        self.radii = np.minimum(radii, 3 * weave.size.max()).astype(np.float32)
        self.reach = np.hypot(*(self.radii.T[..., None] * weave.axes[:, None])) / weave.spacing[1:]
        self.axes = (weave.axes * weave.spacing[1:]).astype(np.float32)
        if weave.orientation.axis != 0:  # then the stack's rows run along z
            self.by_row = np.argsort(weave.tracks.centres[:, 0])
            self.heights = weave.tracks.centres[self.by_row, 0]
            self.tallest = np.float32(self.reach[:, 0].max())

    def paint(self, image: NDArray[np.uint64], z: int) -> None:
        """Lower `image` to distance << 32 | label, so that the nearest yarn gets each voxel."""
        tracks, orientation = self.weave.tracks, self.weave.orientation
        z -= orientation.origin[0]
        if orientation.axis == 0:
            owner = np.flatnonzero((tracks.first <= z) & (z <= tracks.last))
            rows, slices = tracks.offsets[owner] + z - tracks.first[owner], np.full(len(owner), z)
        else:
            band = np.searchsorted(self.heights, np.array([z - self.tallest, z + self.tallest]))
            rows = self.by_row[band[0] : band[1]]
            owner = np.searchsorted(tracks.offsets, rows, side="right") - 1
            slices = rows - tracks.offsets[owner] + tracks.first[owner]
        if not len(rows):
            return
        sample = self.weave.samples.nearest(owner, slices)
        tall, wide = np.ceil(self.reach[sample].max(axis=0)).astype(int)
        down = np.arange(-tall, tall + 1) if orientation.axis == 0 else np.zeros(1, int)
        right = np.arange(-wide, wide + 1)
        for part in np.array_split(
            np.arange(len(rows)), len(rows) * down.size * right.size // VOXELS_AT_ONCE + 1
        ):
            centres = tracks.centres[rows[part]]
            middle = np.rint(centres).astype(int)
            if orientation.axis != 0:
                middle[:, 0] = z
            row, col = middle[:, :1] + down, middle[:, 1:] + right
            dr = (row - centres[:, :1]).astype(np.float32)[:, :, None]
            dc = (col - centres[:, 1:]).astype(np.float32)[:, None]
            metric = (self.axes / self.radii[sample[part], :, None])[..., None, None]
            up, side = (metric[:, i, 0] * dr + metric[:, i, 1] * dc for i in (0, 1))
            distance = up**2 + side**2
            which, i, j = inside = np.nonzero(distance <= 1)
            place = (slices[part][which], row[which, i], col[which, j])
            y, x = (place[orientation.order.index(a)] + orientation.origin[a] for a in (1, 2))
            key = (distance[inside] * 2**20).astype(np.uint64) << np.uint64(32)
            key |= self.labels[owner[part]][which]
            seen = (y >= 0) & (y < image.shape[0]) & (x >= 0) & (x < image.shape[1])
            np.minimum.at(image.reshape(-1), (y * image.shape[1] + x)[seen], key[seen])


def write_labels(
    path: Path,
    weaves: Sequence[Weave],
    shape: tuple[int, ...],
    note: str,
    progress: Progress | None = None,
) -> None:
    """OME-TIFF, OME-Zarr or NRRD, by the suffix. 0 is the background."""
    labels = labels_of(weaves)
    dtype = np.dtype(np.uint16 if labels[-1].max() < 2**16 else np.uint32)
    painters = [Painter(weave, own) for weave, own in zip(weaves, labels, strict=True)]

    def slices() -> Iterator[NDArray[Any]]:
        for z in range(shape[0]):
            if progress:
                progress("Drawing labels", z / shape[0])
            image = np.full(shape[1:], FREE)
            for painter in painters:
                painter.paint(image, z)
            yield image.astype(dtype)

    voxel = weaves[0].voxel.tolist() if weaves[0].unit == "mm" else None
    write = {".zarr": _write_zarr, ".nrrd": _write_nrrd}.get(path.suffix.lower(), _write_tiff)
    with atomic(path) as temporary:
        write(temporary, LabelVolume(slices(), shape, dtype, voxel), note)


def _write_tiff(path: Path, volume: LabelVolume, note: str) -> None:
    import tifffile

    slices, shape, dtype, voxel = volume
    metadata: dict[str, Any] = {"axes": "ZYX", "Description": note}
    for axis, side in zip("ZYX", voxel or (), strict=False):
        metadata |= {f"PhysicalSize{axis}": side, f"PhysicalSize{axis}Unit": "mm"}
    ome = tifffile.OmeXml()
    ome.addimage(dtype, shape, (shape[0], 1, 1, shape[1], shape[2], 1), **metadata)
    # ImageJ finds the slice spacing only in a description of its own, in the unit of the pixels.
    # It reads a file's last description, where readers of OME read the first.
    imagej = f"ImageJ=1.11a\nslices={shape[0]}\n"
    imagej += f"unit=cm\nspacing={voxel[0] / 10:.12g}\n" if voxel else ""
    large = np.prod(shape, dtype=float) * dtype.itemsize > 2**32 - 2**25
    with tifffile.TiffWriter(path, bigtiff=bool(large), ome=False) as tiff:
        tiff.write(
            slices,
            shape=shape,
            dtype=dtype,
            photometric="minisblack",
            compression="zlib",
            compressionargs={"level": 1},
            resolution=(10 / voxel[2], 10 / voxel[1]) if voxel else None,
            resolutionunit="CENTIMETER" if voxel else None,
            description=ome.tostring(declaration=True).encode(),
            extratags=[("ImageDescription", "s", 0, imagej, True)],
            metadata=None,
        )


def _write_nrrd(path: Path, volume: LabelVolume, note: str) -> None:
    """For ITK and the programs built on it, which take no slice spacing from a TIFF."""
    slices, shape, dtype, voxel = volume
    lines = ["NRRD0004", f"# {' '.join(note.split())}", f"type: {dtype.name}", "dimension: 3"]
    lines += ["sizes: {2} {1} {0}".format(*shape), "endian: little", "encoding: gzip"]
    if voxel:
        lines += ["space dimension: 3", "space origin: (0,0,0)", 'space units: "mm" "mm" "mm"']
        lines += ["space directions: ({2},0,0) (0,{1},0) (0,0,{0})".format(*voxel)]
    with path.open("wb") as file:
        file.write("\n".join([*lines, "", ""]).encode())
        with gzip.GzipFile("", "wb", 1, file, mtime=0) as stream:
            for image in slices:
                stream.write(image.astype(dtype.newbyteorder("<")).tobytes())


def _write_zarr(path: Path, volume: LabelVolume, note: str) -> None:
    import zarr

    slices, shape, dtype, voxel = volume
    unit = {"unit": "millimeter"} if voxel else {}
    scale = {"type": "scale", "scale": voxel or [1.0, 1.0, 1.0]}
    multiscale = {
        "axes": [{"name": axis, "type": "space", **unit} for axis in "zyx"],
        "datasets": [{"path": "0", "coordinateTransformations": [scale]}],
    }
    ome = {"version": "0.5", "multiscales": [multiscale], "image-label": {"version": "0.5"}}
    group = zarr.create_group(path, attributes={"ome": ome, "about": note})
    chunks = (1, min(shape[1], 2048), min(shape[2], 2048))
    array = group.create_array(
        "0", shape=shape, dtype=dtype, chunks=chunks, dimension_names=list("zyx")
    )
    for z, image in enumerate(slices):
        array[z] = image
