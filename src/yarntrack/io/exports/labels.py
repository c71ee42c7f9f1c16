"""A label volume of the scan's own shape, written one slice at a time."""

from __future__ import annotations

import gzip
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from yarntrack.fabric import Fabric
from yarntrack.io.files import atomic
from yarntrack.yarns import Progress


class LabelVolume(NamedTuple):
    slices: Iterator[NDArray[Any]]
    shape: tuple[int, ...]
    dtype: np.dtype
    voxel: list[float] | None  # in millimetres


def write_labels(path: Path, fabric: Fabric, note: str, progress: Progress | None = None) -> None:
    """OME-TIFF, OME-Zarr or NRRD, by the suffix. 0 is the background."""
    shape = tuple(fabric.labels.shape)
    dtype = np.dtype(np.uint16 if len(fabric.index_of_label) <= 2**16 else np.uint32)

    def slices() -> Iterator[NDArray[Any]]:
        for z in range(shape[0]):
            if progress:
                progress("Writing labels", z / shape[0])
            image = fabric.labels[slice(z, z + 1), slice(0, shape[1]), slice(0, shape[2])]
            yield image[0].astype(dtype)

    voxel = fabric.voxel.tolist() if fabric.voxel_size else None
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
