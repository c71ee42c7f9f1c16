"""trackpy's locate and link, the general-purpose tracker that ours is compared with.

It is told what ours has to learn: the yarns' size, spacing and shade.
"""

from __future__ import annotations

import time

import numpy as np
import tifffile
import trackpy
from common import Simulated

from yarntrack.yarns import Points, Tracks

SEPARATION = 0.6  # of the weave's pitch
SEARCH = 1.0  # of the section's smaller half-axis
MEMORY = 10  # slices over which a lost yarn is remembered
LEAST_MASS = 0.4  # of a typical yarn's on the first slice
SHORTEST = 20  # slices


def track(scan: Simulated, slices: int | None = None, processes: int = 1) -> tuple[Tracks, float]:
    """The tracks on the first `slices` slices, and the seconds that locate and link took."""
    trackpy.quiet()
    preset, frames = scan.preset, tifffile.memmap(scan.scan, mode="r")[:slices]
    options = {
        "diameter": tuple(2 * int(radius) + 1 for radius in preset.radii),
        "separation": tuple(SEPARATION * pitch for pitch in preset.pitch),
        "noise_size": tuple(radius / 3 for radius in preset.radii),
        "smoothing_size": tuple(2 * round(0.7 * pitch) + 1 for pitch in preset.pitch),
        "invert": preset.dark,
        "characterize": False,
    }
    reach = SEARCH * min(preset.radii)

    def locate_and_link(images: np.ndarray, processes: int):
        found = trackpy.batch(images, processes=processes, **options)
        return trackpy.link(found, reach, memory=MEMORY, adaptive_stop=0.5, adaptive_step=0.9)

    # This also compiles trackpy's kernels, which is not timed.
    masses = trackpy.locate(frames[0], **options)["mass"].to_numpy()
    options["minmass"] = LEAST_MASS * np.median(np.sort(masses)[-len(scan.points("seeds")) :])
    locate_and_link(frames[:3], 1)

    began = time.perf_counter()
    linked = locate_and_link(frames, processes)
    seconds = time.perf_counter() - began
    linked = trackpy.filter_stubs(linked, min(SHORTEST, len(frames)))
    points = Points(linked["particle"].to_numpy(np.int64), linked[["frame", "y", "x"]].to_numpy())
    return Tracks.through(points), seconds


def cached(scan: Simulated) -> Tracks:
    """The whole scan's tracks, which are kept beside it since they take minutes."""
    path = scan.folder / f"trackpy-{trackpy.__version__}.npz"
    if not path.exists():
        tracks, _ = track(scan)
        np.savez(path.with_suffix(".part.npz"), **vars(tracks))
        path.with_suffix(".part.npz").replace(path)
    with np.load(path) as arrays:
        return Tracks(**arrays)
