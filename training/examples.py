"""From a scene to one example: what a scanner adds, and the answers wanted for each pixel."""

from __future__ import annotations

from functools import cache

import numpy as np
from scenes import SHAPE, TAUGHT, Dice, Scene
from scipy import ndimage

from yarntrack.model.reader_network import CONTEXT, CUT, grey_scale

CROP = (80, 144)
_MIDDLE = len(CONTEXT) // 2
_READABLE = (4.5, 27.0)  # heights of a section, in pixels, at which votes are to be trusted


@cache
def noises() -> list[np.ndarray]:
    """Banks of noise: white, blurred, and ramp-filtered as a reconstruction leaves it."""
    rng = np.random.default_rng(0)
    frequency = np.hypot(np.fft.fftfreq(SHAPE[1])[:, None], np.fft.rfftfreq(SHAPE[2]))
    spectra = [np.exp(-20 * (sigma * frequency) ** 2) for sigma in (0, 0.3, 0.5, 0.7, 1.0)]
    spectra += [np.sqrt(frequency) * np.exp(-((frequency / cut) ** 2)) for cut in (0.25, 0.3, 0.6)]
    banks = [np.fft.irfft2(np.fft.rfft2(rng.normal(size=(64, *SHAPE[1:]))) * s) for s in spectra]
    return [(bank / bank.std()).astype(np.float32) for bank in banks]


def example(scene: Scene, dice: Dice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Slabs, the mask of what is inside the scan, and the answers.

    These are the class, the offset to the centre, the half-axes, the slope, whether the size
    is readable, and how much smaller than the usual the section is.
    """
    rng = dice.rng
    k, way = rng.integers(len(TAUGHT)), rng.choice([-1, 1])
    top, left = (rng.integers(full - part + 1) for full, part in zip(SHAPE[1:], CROP, strict=True))
    window = np.s_[top : top + CROP[0], left : left + CROP[1]]
    # A single image, or a slab near an end of the scan, has less context.
    reach = np.array(CONTEXT)
    single = dice.chance(0.16)
    if single:
        reach = 0 * reach
    elif dice.chance(0.14):
        reach = np.minimum(reach, rng.integers(5))[:: rng.choice([-1, 1])]
        reach = reach if reach[0] <= reach[-1] else -reach
    planes, order = np.unique(np.clip(TAUGHT[k] + way * reach, 0, SHAPE[0] - 1), False, True)
    slabs = scene.density[planes, *window].astype(np.float32)

    labels = scene.labels[k][window]
    answers = np.empty((9, *CROP), np.float32)
    answers[[*range(7), 8]] = np.moveaxis(scene.sections[k][labels], -1, 0)
    y, x = np.ogrid[window]
    answers[1] -= y
    answers[2] -= x
    answers[5:7] *= way * (not single)
    answers[7] = _READABLE[0] < scene.height < _READABLE[1]

    y, x = y - top - CROP[0] / 2, x - left - CROP[1] / 2
    if dice.chance(0.035):
        unreadable = _from_afar if dice.chance(0.7) else _scrambled
        slabs, answers[0] = unreadable(scene, planes, dice), 0
    if dice.chance(0.1):  # a cut coupon or a round field of view, with air or nothing beyond
        outside = _beyond(y, x, dice)
        slabs[:, outside], answers[0, outside] = dice.maybe(0.4, -0.6, 0.3), 0
    slabs = _scanned(slabs, y, x, scene.contrast, dice)[order]
    inside = np.ones(CROP, np.float32)
    if dice.chance(0.12):  # the corner of a turned slice, or a very small one
        inside[_beyond(y, x, dice)] = 0
        if dice.chance(0.5):
            inside[rng.integers(40, CROP[0]) :], inside[:, rng.integers(48, CROP[1]) :] = 0, 0
    if inside.sum() < 1000:
        inside[:] = 1
    middle, spread = grey_scale(slabs[_MIDDLE][inside > 0][::5])
    slabs = (slabs - middle) / spread * dice.log(0.6, 1.4) + dice.flat(-0.3, 0.3)
    for axis in (1, 2):
        if dice.chance(0.5):
            slabs, answers = np.flip(slabs, axis), np.flip(answers, axis)
            inside = np.flip(inside, axis - 1)
            answers[[axis, axis + 4]] *= -1
    answers[1:7] *= answers[0] == CUT
    return slabs.astype(np.float32, copy=False), inside[None], answers


def _from_afar(scene: Scene, planes: np.ndarray, dice: Dice) -> np.ndarray:
    """A thick part binned until its tows are gone, as the search for a scale will show it."""
    factor = int(np.clip(scene.height / dice.log(0.8, 3) + 1, 2, 14))
    slabs = scene.density[planes * 3 % SHAPE[0]].astype(np.float32)
    slabs = ndimage.uniform_filter(slabs, (1, factor, factor))[:, ::factor, ::factor]
    slabs = np.pad(slabs, ((0, 0), *((0, side) for side in CROP)), "symmetric")
    y, x = np.ogrid[: CROP[0], : CROP[1]]
    level = dice.flat(10, 70) + dice.flat(0, 8) * np.sin(x / 40 + dice.flat(0, 6))
    part = np.abs(y - level) < dice.log(8, 60)
    return slabs[:, : CROP[0], : CROP[1]] * part


def _scrambled(scene: Scene, planes: np.ndarray, dice: Dice) -> np.ndarray:
    """The voxels read with a wrong length of row."""
    width, rows = int(dice.flat(CROP[1], SHAPE[2] - 6)), int(dice.flat(CROP[0], SHAPE[1]))
    voxels = scene.density.ravel()[: SHAPE[0] * rows * width].reshape(SHAPE[0], rows, width)
    return voxels[planes, : CROP[0], : CROP[1]].astype(np.float32)


def _beyond(y: np.ndarray, x: np.ndarray, dice: Dice) -> np.ndarray:
    radius, angle = dice.log(60, 2000), dice.flat(0, 2 * np.pi)
    angle = round(angle / np.pi * 2) * np.pi / 2 if dice.chance(0.4) else angle
    centre = radius - dice.flat(15, 55)
    return np.hypot(y + centre * np.sin(angle), x + centre * np.cos(angle)) > radius


def _scanned(
    slabs: np.ndarray, y: np.ndarray, x: np.ndarray, contrast: float, dice: Dice
) -> np.ndarray:
    rng = dice.rng
    bank = noises()[rng.integers(len(noises()))]
    top, left = rng.integers(SHAPE[1] - CROP[0]), rng.integers(SHAPE[2] - CROP[1])
    noise = bank[
        rng.permutation(len(bank))[: len(slabs)], top : top + CROP[0], left : left + CROP[1]
    ]
    if dice.chance(0.2):  # the bright and dark fringes of phase contrast
        size = int(rng.choice([3, 5, 7]))
        slabs += dice.flat(0.5, 2.5) * (slabs - ndimage.uniform_filter(slabs, (1, size, size)))
    slabs += np.float32(contrast * (0.01 + 0.24 * rng.random() ** 1.6)) * noise
    if dice.chance(0.5):  # cupping
        lean = dice.flat(-0.003, 0.003, 2) * (contrast + 0.1)
        slabs *= (1 + lean[0] * y + lean[1] * x).astype(np.float32)
    if dice.chance(0.25):  # rings, or from far away streaks
        centre = rng.normal(0, dice.log(40, 600), 2)
        radius = np.hypot(y - centre[0], x - centre[1]).astype(int)
        slabs += dice.flat(0, 0.07) * contrast * bank[0].ravel()[radius]
    if dice.chance(0.08):  # specks of metal or filler
        for row, col in rng.integers(0, CROP, (rng.integers(1, 12), 2)):
            slabs[rng.integers(len(slabs)), row : row + 2, col : col + 2] += dice.flat(0.5, 3)
    if dice.chance(0.15):  # greys clipped to eight bits
        shares = dice.maybe(0.7, 0, 0.15), 1 - dice.maybe(0.7, 0, 0.15)
        slabs = slabs.clip(*np.quantile(slabs[0, ::3, ::3], shares).astype(np.float32))
    return -slabs if dice.chance(0.06) else slabs
