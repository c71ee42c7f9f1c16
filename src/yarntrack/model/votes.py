"""From the network's votes to sections: a yarn is where many votes for a centre fall together.

Each vote carries the size of its own section, so one rule serves yarns of any size in one slab.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from yarntrack.imaging.kernels import kernel
from yarntrack.model.model_tuning import VOTES
from yarntrack.model.network_views import NetworkOutput
from yarntrack.model.reader_network import CUT, MATRIX
from yarntrack.model.slab_reader import Reading
from yarntrack.yarns import Floats, Ints, Mask

# A vote is a row of these. `FORM` is (yy, yx, xx) of the quadratic form that is 1 on its section's
# rim, and `SHARE` the part of that section which it stands for.
CENTRE, FORM, SHARE, TRUSTED, STEP = slice(0, 2), slice(2, 5), 5, 6, slice(7, 9)
_COUNTED = 0.7  # half-axes within which votes count as that section's
_SAME = 0.85  # half-axes; two centres closer than this are one section's


@dataclass(frozen=True)
class Sections(Reading):
    """Readings, with each section's quadratic form, its share of votes, and their trust."""

    forms: Floats
    shares: Floats
    trust: Floats

    def distances(self, places: Floats) -> Floats:
        """How far each place is from its section's centre, where the rim is at 1."""
        (dy, dx), (yy, yx, xx) = (places - self.centres).T, self.forms.T
        return np.asarray(np.sqrt(np.maximum(yy * dy * dy + 2 * yx * dy * dx + xx * dx * dx, 0)))

    @property
    def areas(self) -> Floats:
        return areas_of(self.forms)


def areas_of(forms: Floats) -> Floats:
    yy, yx, xx = forms.T
    return np.asarray(np.pi / np.sqrt(np.maximum(yy * xx - yx * yx, 1e-12)))


@dataclass(frozen=True)
class Votes:
    """A slab's votes, sorted by the row that they name, and where it holds yarn of any family."""

    table: Floats
    filled: Mask


def votes_of(outputs: Sequence[NetworkOutput]) -> Votes:
    """In each region only the view that is surest there votes."""
    parts = []
    for output, own in zip(outputs, regions_of(outputs), strict=True):
        cut = output.cut
        rows, cols = np.nonzero((cut > VOTES.faintest) & own)
        centres, radii, slopes = output.ballots(rows, cols)
        (a, b), (c, d) = np.linalg.inv(output.matrix)
        down, across = np.maximum(radii, 1.5).T ** -2.0
        yy, xx = down * a * a + across * c * c, down * b * b + across * d * d
        form = [yy, down * a * b + across * c * d, xx]
        share = cut[rows, cols] * 4 / np.pi * np.sqrt(down * across)
        trust = output.trust[rows, cols] / cut[rows, cols]
        parts.append(np.column_stack([centres, *form, share, trust, slopes]).astype(np.float32))
    votes = np.concatenate(parts)
    first = outputs[0]
    back = np.linalg.inv(first.matrix)
    matrix = ndimage.affine_transform(
        first.classes[MATRIX], back, -back @ first.origin, first.shape, order=0, mode="nearest"
    )
    return Votes(votes[np.argsort(votes[:, 0])], matrix < 0.5)


def regions_of(outputs: Sequence[NetworkOutput]) -> list[Mask]:
    regions = [np.ones(output.votes.shape[1:], bool) for output in outputs]
    for index, output in enumerate(outputs if len(outputs) > 1 else ()):
        places = output.to_slab(2.0 * np.indices(regions[index].shape).reshape(2, -1).T + 0.5)
        supports = [view_support(other, outputs[0], places) for other in outputs]
        regions[index] = (np.argmax(supports, axis=0) == index).reshape(regions[index].shape)
    return regions


def view_support(output: NetworkOutput, first: NetworkOutput, places: Floats) -> Floats:
    """How sure a view is around these places of the slab. The first view is hard to displace."""
    blocks = VOTES.region * np.linalg.norm(first.matrix) / np.linalg.norm(output.matrix)
    sure = ndimage.gaussian_filter(output.trust**3, blocks, truncate=2)
    at = (output.from_slab(places).T - 0.5) / 2
    found = ndimage.map_coordinates(sure, at, order=1, mode="nearest")
    return np.asarray(VOTES.favour * found + VOTES.head_start if output is first else found)


def read_votes(slab: Votes, places: Floats, slopes: Floats | None = None) -> Sections:
    """The section that each place is drawn into by the votes around it.

    With `slopes`, the votes of yarns that run another way count for less, as where a braid crosses.
    """
    votes, found = slab.table, np.zeros((len(places), 12))
    found[:, CENTRE], found[:, STEP] = places, 0 if slopes is None else slopes
    if len(votes) and len(places):
        yy, yx, xx = votes[:: len(votes) // 500 + 1, FORM].T
        reach = 1.5 * float(np.sqrt(np.quantile(xx / (yy * xx - yx * yx), 0.97)))
        picky = 0.0 if slopes is None else VOTES.askew**-2
        _gather(votes, votes[:, 0].copy(), reach, np.array(VOTES.gather), picky, found)
    forms, shares, trust = found[:, FORM], found[:, SHARE], found[:, TRUSTED]
    forms[~(forms[:, 0] > 0)] = (0.04, 0, 0.04)
    yy, yx, xx = forms.T
    extents = np.column_stack([xx, yy]) / np.maximum(yy * xx - yx * yx, 1e-12)[:, None]
    # The votes of one section err together, so their own scatter says too little.
    least, distrusted, unvoted = VOTES.doubt
    doubt = least + distrusted * (1 - trust) + unvoted * np.maximum(VOTES.full - shares, 0)
    variances = extents * doubt[:, None] ** 2 + 0.5 * found[:, 9:11]
    # A section that a side of the scan cuts has fewer votes, through no fault of its own.
    centres, last = found[:, CENTRE], np.subtract(slab.filled.shape, 1)
    inward = np.minimum(centres, last - centres) / np.sqrt(extents)
    support = np.minimum(shares / np.clip((1 + inward) / 2, 0.4, 1).prod(axis=1), 1)
    support *= VOTES.untrusted + (1 - VOTES.untrusted) * trust
    # A crossing yarn may hide one or squeeze it to nothing: that is doubt, not absence.
    hidden = slab.filled[*np.clip(np.rint(centres), 0, last).astype(int).T]
    odds = VOTES.steepness * np.log(np.maximum(support, 1e-3) / VOTES.even)
    odds = np.maximum(odds, np.where(hidden, VOTES.hidden, VOTES.absent))
    return Sections(centres, variances, found[:, STEP], odds, forms, shares, trust)


def sections_in(slab: Votes, least: float = 0.0, taken: Floats | None = None) -> Sections:
    """Every section with log-odds above `least`, but for those that hold a `taken` centre."""
    votes = slab.table
    # One start in each small cell that gathers a fair share of a section.
    cell = np.median(votes[:, [2, 4]], axis=0) ** -0.5 / 2 if len(votes) else np.ones(2)
    cells = np.floor(votes[:, CENTRE] / cell).astype(np.int64) @ (1 << 24, 1)
    _, first, index = np.unique(cells, True, True)
    starts = votes[first[np.bincount(index, votes[:, SHARE]) > 0.03], CENTRE]
    found = read_votes(slab, read_votes(slab, starts).centres)
    order = np.argsort(-found.odds - found.trust, kind="stable")
    order = order[found.odds[order] > least]
    taken = np.empty((0, 2)) if taken is None else taken
    centres = np.concatenate([taken, found.centres[order]])
    forms = np.concatenate([np.full((len(taken), 3), (1e9, 0, 1e9)), found.forms[order]])
    return found[order[_unrivalled(centres, forms, len(taken))[len(taken) :]]]


def labels_of(outputs: Sequence[NetworkOutput], centres: Floats, places: Floats) -> Ints:
    """For each place, one more than the index of the centre whose section holds it, or 0."""
    labels = np.zeros(len(places), np.int32)
    for output, own in zip(outputs, regions_of(outputs), strict=True) if len(centres) else ():
        pixels = output.from_slab(places)
        cut = ndimage.map_coordinates(output.classes[CUT], pixels.T, order=1, mode="nearest")
        blocks = np.clip(np.rint((pixels - 0.5) / 2), 0, np.subtract(own.shape, 1)).astype(int)
        chosen = np.flatnonzero((cut > 0.5) & own[*blocks.T])
        if len(chosen):
            targets, radii, _ = output.ballots(*blocks[chosen].T)
            usual = np.median(radii, axis=0)
            mine, theirs = output.from_slab(targets), output.from_slab(centres)
            nearest = KDTree(theirs / usual).query(mine / usual)[1]
            near = np.linalg.norm((theirs[nearest] - mine) / radii, axis=1) < 1.2
            labels[chosen[near]] = nearest[near] + 1
    return labels


@kernel
def _unrivalled(centres: Floats, forms: Floats, fixed: int) -> Mask:
    """Keep each centre unless it and an earlier kept one lie in one section."""
    keep, kept, count = np.zeros(len(centres), np.bool_), np.empty(len(centres), np.int64), 0
    for i in range(len(centres)):
        keep[i] = True
        for j in kept[: count if i >= fixed else 0]:
            dy, dx = centres[i, 0] - centres[j, 0], centres[i, 1] - centres[j, 1]
            mine = forms[i, 0] * dy * dy + 2 * forms[i, 1] * dy * dx + forms[i, 2] * dx * dx
            theirs = forms[j, 0] * dy * dy + 2 * forms[j, 1] * dy * dx + forms[j, 2] * dx * dx
            if min(mine, theirs) < _SAME**2:
                keep[i] = False
                break
        if keep[i]:
            kept[count] = i
            count += 1
    return keep


@kernel
def _gather(
    votes: Floats, rows: Floats, reach: float, widths: Floats, picky: float, found: Floats
) -> None:
    """Mean shift. `found` starts with the places, and ends laid out as a vote, then its scatter."""
    near, sums = np.empty(len(votes), np.int64), np.zeros(12)
    for index in range(len(found)):
        y, x, count = found[index, 0], found[index, 1], 0
        for v in range(np.searchsorted(rows, y - reach), np.searchsorted(rows, y + reach)):
            dy, dx = votes[v, 0] - y, votes[v, 1] - x
            if votes[v, 2] * dy * dy + 2 * votes[v, 3] * dy * dx + votes[v, 4] * dx * dx < 2.0:
                near[count] = v
                count += 1
        down, across = found[index, 7], found[index, 8]
        for width in widths:
            sums[:] = 0
            total, share, trust = 1e-4, 0.0, 0.0  # a stray vote or two do not move the place
            for v in near[:count]:
                dy, dx = votes[v, 0] - y, votes[v, 1] - x
                apart = votes[v, 2] * dy * dy + 2 * votes[v, 3] * dy * dx + votes[v, 4] * dx * dx
                weight = votes[v, SHARE] * (votes[v, TRUSTED] + 0.05)
                weight *= max(1 - apart / (6 * width * width), 0.0) ** 3
                askew = (votes[v, 7] - down) ** 2 + (votes[v, 8] - across) ** 2
                weight /= 1 + (picky * askew) ** 2
                total += weight
                sums[0] += weight * dy
                sums[1] += weight * dx
                sums[9] += weight * dy * dy
                sums[10] += weight * dx * dx
                for column in (2, 3, 4, 7, 8):
                    sums[column] += weight * votes[v, column]
                counted = votes[v, SHARE] * max(1 - (apart / _COUNTED**2) ** 2, 0.0)
                share += counted
                trust += counted * votes[v, TRUSTED]
            y, x = y + sums[0] / total, x + sums[1] / total
            if total > 2e-3:
                for column in range(2, 11):
                    found[index, column] = sums[column] / total
            found[index, SHARE], found[index, TRUSTED] = share, trust / (share + 1e-6)
        found[index, 0], found[index, 1] = y, x
