"""The weaves that can be simulated, and the defects that can be planted in them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal


@dataclass(frozen=True)
class Preset:
    """A dry 3D-woven preform and its imaging. Lengths are in voxels; the warp runs along z."""

    shape: tuple[int, int, int] = (600, 300, 460)
    columns: int = 30
    layers: int = 14
    pitch: tuple[float, float] = (13.0, 12.5)  # between layers, between columns
    radii: tuple[float, float] = (3.5, 5.0)  # the warp's half-axes in y and x
    stagger: float = 0.5  # offset between neighbouring columns, in layers
    crimp: float = 3.5  # amplitude of the warp's undulation
    period: float = 140.0  # its wavelength
    wander: float = 0.6  # each yarn's own smooth deviation
    merging: float = 1.0  # sideways drift of whole columns, reached on the last slice
    flattening: float = 0.15  # change of the section's aspect from first slice to last
    tilt: float = 0.14  # spread of the sections' angle, in radians
    trimmed: float = 0.35  # share of the thickness that is cut away on the last slice
    late_columns: int = 2  # columns on each edge that start part-way
    camber: float = 14.0
    twist: float = 10.0
    weft_pitch: float = 35.0
    weft_radii: tuple[float, float] = (2.6, 9.0)  # half-axes in y and z
    blur: float = 1.1
    noise: float = 0.10  # standard deviation, as a share of the contrast between yarn and air
    cupping: float = 0.15
    rings: float = 0.02
    dark: bool = False  # yarns are darker than what surrounds them
    annotated_every: int = 35
    seed: int = 1

    def yarn(self, column: int, layer: int) -> int:
        """The id of the warp yarn at this place in the weave."""
        return column * self.layers + layer


@dataclass(frozen=True)
class Defect:
    """A fault in one warp yarn, on slices `first` to `last` (the scan's last one if None).

    A missing yarn is absent from the whole scan. A broken one is absent from those slices, and
    what follows the gap is a new yarn. A displaced one moves by `offset` (y, x), and a wavy one
    swings by `offset` with the wavelength `period`.
    """

    kind: Literal["missing", "broken", "wavy", "displaced"]
    column: int
    layer: int
    first: int = 0
    last: int | None = None
    offset: tuple[float, float] = (0.0, 3.0)
    period: float = 40.0


_ROOT = Preset()

# fmt: off
PRESETS = {
    "root": _ROOT,
    "airfoil": replace(
        _ROOT, crimp=6.0, period=210.0, pitch=(12.0, 11.5), wander=0.9, merging=2.2,
        flattening=0.3, weft_radii=(2.8, 11.0), blur=1.4, noise=0.2, cupping=0.3, rings=0.05,
    ),
    "steep": replace(
        _ROOT, shape=(400, 260, 380), columns=24, layers=12, crimp=7.0, period=72.0,
        weft_pitch=18.0, weft_radii=(2.6, 6.0), noise=0.15, annotated_every=10,
    ),
    "coupon": replace(
        _ROOT, shape=(500, 300, 520), columns=10, layers=8, pitch=(27.0, 45.0), radii=(7.0, 19.0),
        stagger=0.0, crimp=6.0, period=320.0, wander=1.0, merging=2.0, trimmed=0.0,
        late_columns=0, camber=4.0, twist=3.0, weft_pitch=80.0, weft_radii=(5.5, 20.0),
        noise=0.35, dark=True,
    ),
    "blade": replace(
        _ROOT, shape=(1501, 796, 1848), columns=123, layers=27, late_columns=5, crimp=5.0,
        period=175.0, wander=0.8, merging=2.0, flattening=0.25, trimmed=0.42, camber=120.0,
        twist=70.0, blur=1.3, noise=0.16, cupping=0.25, rings=0.04,
    ),
    "demo": replace(
        _ROOT, shape=(276, 190, 310), columns=20, layers=10, late_columns=1, trimmed=0.25,
        camber=8.0, twist=5.0, annotated_every=25,
    ),
    "small": replace(
        _ROOT, shape=(101, 110, 160), columns=10, layers=6, late_columns=0, trimmed=0.0,
        camber=3.0, twist=2.0, annotated_every=10,
    ),
}
# fmt: on
