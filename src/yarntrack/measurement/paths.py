"""What a yarn's own path tells: length, crimp, undulation and misalignment."""

from __future__ import annotations

from copy import copy

import numpy as np
from scipy import fft, ndimage

from yarntrack.measurement.samples import Samples, between
from yarntrack.yarns import Floats, Tracks

SAMPLES_A_WAVE = 24
STRONG = 0.25  # the share of the main wave's power at which a shorter one counts too
RIPPLE = 2.8  # what is this many times shorter than any strong wave is tracking noise
STIFF = 4.0  # the shortest wave of a yarn: in its heights up and down, and its widths sideways
KEPT = 2.5  # a wave this many times longer than what is smoothed away keeps 99.6% of its height
FLAT = 1.25  # the width over the height from which a section shows the plane of the textile


def slope_likeness(tracks: Tracks, baseline: int, axes: Floats) -> Floats:
    """How alike the longer yarns' slopes along `axes`, over `baseline` slices, are at each lag."""
    longer = np.argsort(-tracks.lengths, kind="stable")[: -(-len(tracks) // 2)]
    chosen = longer[:: -(-len(longer) // 64)]
    reach = int(0.8 * (np.median(tracks.lengths[chosen]) - baseline))
    if reach < 4:
        return np.zeros(1)
    likeness, pairs = np.zeros(reach), np.zeros(reach)
    for index in chosen[tracks.lengths[chosen] > reach + baseline]:
        centres = tracks.centres[tracks.offsets[index] : tracks.offsets[index + 1]].astype(float)
        slope = (centres[baseline:] - centres[:-baseline]) @ axes.T
        slope -= slope.mean(axis=0)
        ramp = np.linspace(-1, 1, len(slope))
        slope -= np.outer(ramp, ramp @ slope / (ramp @ ramp))  # the curve of the part
        size = fft.next_fast_len(2 * len(slope), real=True)
        power = np.abs(fft.rfft(slope, size, axis=0)) ** 2
        lagged = fft.irfft(power.sum(axis=1), size)[:reach]
        likeness += lagged / (lagged[0] + 1e-12) * len(slope)  # a lost track must not outvote
        pairs += len(slope) - np.arange(reach)
    return likeness / np.maximum(pairs, 1)


def repeat_length(likeness: Floats, baseline: int) -> float | None:
    """The slices in one wave. None for yarns that are straight, or too short to show a wave."""
    recovery = likeness - np.minimum.accumulate(likeness)
    peaks = np.flatnonzero(
        recovery[:-1] == ndimage.maximum_filter1d(recovery, 2 * baseline + 1)[:-1]
    )
    peaks = peaks[(recovery[peaks] >= 0.5 * recovery.max()) & (peaks >= 2 * baseline)]
    peaks = peaks[likeness[peaks] > 0.3 * likeness[0]]  # wandering only seems to repeat
    if not len(peaks):
        return None
    # The first that is about as good as the best: later ones are its multiples.
    return float(peaks[np.argmax(likeness[peaks] >= likeness[peaks].max() - 0.15 * recovery.max())])


def shortest_wave(likeness: Floats, repeat: float) -> float:
    """The shortest harmonic that is strong, as in a yarn that runs flat and then dives."""
    lag = np.arange(len(likeness))
    harmonics = np.arange(1, 7)
    power = np.cos(2 * np.pi * np.outer(harmonics / repeat, lag)) @ (
        likeness * (1 - lag / len(lag))
    )
    return repeat / harmonics[power >= STRONG * power.max()].max(initial=1)


class Paths:
    """Smoothed paths in physical units. `spacing` is a voxel's (slice, row, column) size.

    `size` is the sections' height and width, and `axes` their directions in (row, column).
    A yarn's course is its path averaged over one wave: where it would run without its crimp.
    """

    def __init__(self, tracks: Tracks, spacing: Floats, size: Floats, axes: Floats) -> None:
        self.spacing = spacing
        height, width = size / spacing[0]
        baseline, flat = max(round(height), 1), width > FLAT * height
        likeness = slope_likeness(
            tracks, baseline, axes[: 1 if flat else 2] * spacing[1:] / spacing[0]
        )
        repeat = repeat_length(likeness, baseline)
        self.undulates = repeat is not None
        self.repeat = repeat or float(
            np.clip(np.median(tracks.lengths), 4 * baseline, 30 * baseline)
        )
        wave = shortest_wave(likeness, self.repeat)
        self.samples = Samples(tracks, max(int(wave / SAMPLES_A_WAVE), 1))
        # Where a neighbour squeezes a yarn, its centroid jumps and its fibres do not.
        ripple = max(wave / RIPPLE, min(STIFF * height, wave / KEPT if repeat else np.inf))
        self._axes, self.ripples = axes, (ripple, max(ripple, flat * STIFF * width))
        self._follow(self.samples.centres())

    def moved(self, shifts: Floats) -> Paths:
        """The same yarns, with each sample moved by a (row, column) in voxels."""
        other = copy(self)
        other._follow(self.samples.centres() + shifts)
        return other

    def _follow(self, centres: Floats) -> None:
        samples, spacing = self.samples, self.spacing
        place = centres * spacing[1:] @ self._axes.T
        parts = [samples.smoothed(place[:, [i]], self.ripples[i]) for i in range(2)]
        self.centres = np.hstack(parts) @ self._axes
        self.slope = samples.slope(self.centres) / spacing[0]
        self.course = self._course()
        self.course_slope = samples.slope(self.course) / spacing[0]
        self.stretch, self.course_stretch = _stretch(self.slope), _stretch(self.course_slope)

    def _course(self) -> Floats:
        samples = self.samples
        window = np.minimum(self.repeat, 0.9 * samples.steps * samples.step)
        course, middle = samples.running_mean(self.centres, window)
        # The last half wave at each end continues in a straight line.
        beyond = np.arange(len(samples)) - middle
        ends = np.flatnonzero(beyond)
        owner, outward = samples.owner[ends], np.sign(beyond[ends])
        waves = window / samples.step
        inward = np.minimum(waves, samples.steps - waves)[owner]
        trend = (course[ends] - between(course, middle[ends] - outward * inward)) / inward[:, None]
        course[ends] += trend * np.abs(beyond[ends, None])
        return course

    @property
    def length(self) -> Floats:
        return self.samples.integral(self.stretch) * self.spacing[0]

    @property
    def crimp(self) -> Floats:
        """How much longer than its course each yarn is, in percent."""
        integral = self.samples.integral
        return 100 * np.maximum(integral(self.stretch) / integral(self.course_stretch) - 1, 0)

    def local_mean(self, values: Floats) -> Floats:
        """(m, k) values averaged over half a wave, which evens out anything that goes by slope."""
        window = np.full(len(self.samples.first), self.repeat / 2)
        return self.samples.running_mean(values, window)[0]

    def main_slope(self) -> Floats:
        """The family's mean direction, as a slope."""
        return self.course_slope.mean(axis=0)

    def misalignment(self) -> Floats:
        """The angle in degrees between each sample's tangent and the family's mean direction."""
        main = self.main_slope()
        cosine = (1 + self.slope @ main) / (self.stretch * np.sqrt(1 + main @ main))
        return np.degrees(np.arccos(np.minimum(cosine, 1)))

    def wave_direction(self) -> Floats:
        """The (row, column) direction in which the family undulates most."""
        swing = self.centres - self.course
        return np.linalg.eigh(swing.T @ swing)[1][:, 1]

    def waves(self) -> tuple[Floats, Floats]:
        """Amplitude and wavelength of the half wave in which each sample lies.

        Both are NaN outside whole half waves, and on yarns shorter than one wave.
        """
        samples = self.samples
        rows, cols = (self.centres - self.course).T
        roll = np.arctan2(2 * samples.mean(rows * cols), samples.mean(rows**2 - cols**2)) / 2
        swing = rows * samples.spread(np.cos(roll)) + cols * samples.spread(np.sin(roll))
        # Samples close to the course do not count, or noise there would add crossings.
        band = np.maximum(0.4 * np.sqrt(samples.mean(swing**2)), 0.05 * self.spacing.min())
        band[(samples.steps * samples.step < self.repeat) | (not self.undulates)] = np.inf
        clear = np.flatnonzero(np.abs(swing) > samples.spread(band))
        before, after = clear[:-1], clear[1:]
        turns = (swing[before] * swing[after] < 0) & (samples.owner[before] == samples.owner[after])
        before, after = before[turns], after[turns]
        if len(after) < 2:
            return np.full(len(samples), np.nan), np.full(len(samples), np.nan)
        share = swing[before] / (swing[before] - swing[after])
        crossing = samples.slice[before] + share * (samples.slice[after] - samples.slice[before])
        whole = np.where(np.diff(samples.owner[after]) == 0, 1.0, np.nan)
        # The largest of three places: noise would raise the largest of all.
        places = crossing[:-1] + np.outer([0.3, 0.5, 0.7], np.diff(crossing))
        crests = between(swing[:, None], samples.rows(samples.owner[after[1:]], places).ravel())
        amplitude = whole * np.abs(crests).reshape(3, -1).max(axis=0)
        wavelength = (
            whole * 2 * np.diff(crossing) * self.spacing[0] * self.course_stretch[after[1:]]
        )
        counts = np.diff(after, prepend=0, append=len(samples))
        return (
            np.repeat(np.r_[np.nan, amplitude, np.nan], counts),
            np.repeat(np.r_[np.nan, wavelength, np.nan], counts),
        )


def _stretch(slope: Floats) -> Floats:
    """Length along a line for each unit along the axis."""
    return np.sqrt(1 + slope[:, 0] ** 2 + slope[:, 1] ** 2)
