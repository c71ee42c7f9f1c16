"""The crowns of binders: the links from one dive over a weft to the next."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from yarntrack.segmentation.segmentation_tuning import BINDERS
from yarntrack.tracking.linker import Links
from yarntrack.yarns import Floats, Ints


def crowns(
    pieces: list[Floats], thickness: float, material: Ints
) -> tuple[Links, dict[tuple[int, int], Floats]]:
    """The links that crowns would make, which cost under 2, and the path of each.

    Pieces and paths are rows of slice, row, column and confidence. `material` is 255 in any yarn.
    """
    ends = [end[:, :3] for piece in pieces for end in (piece, piece[::-1])]
    tips = np.array([end[0] for end in ends])
    ways = tips - np.array([end[: int(3 * thickness) + 2][-1] for end in ends])
    links, paths, rises = {}, {}, np.linspace(*BINDERS.rises, 11)
    outward = ways * (0, 1, 1)
    outward /= np.linalg.norm(outward, axis=1, keepdims=True) + 1e-9
    for a, near in enumerate(
        KDTree(tips).query_ball_point(tips, BINDERS.longest_crown * thickness)
    ):
        # The next dive along the warp, in the same plane and ending at the same surface.
        gaps = tips[near] - tips[a]
        aside = np.linalg.norm(gaps[:, 1:] - np.outer(gaps @ outward[a], outward[a, 1:]), axis=1)
        fits = (gaps[:, 0] > thickness) & (aside < thickness + 0.1 * gaps[:, 0])
        fits &= np.abs(gaps @ outward[a]) < 2 * thickness + 0.3 * gaps[:, 0]
        fits &= outward[near] @ outward[a] > BINDERS.aligned
        fits &= tips[a ^ 1, 0] - tips[a, 0] < gaps[:, 0] / 2  # never back along its own piece
        if not fits.any():
            continue
        b = near[int(np.where(fits, gaps[:, 0], np.inf).argmin())]
        span = tips[b, 0] - tips[a, 0]
        line = np.linspace(tips[a], tips[b], int(span) + 3)[1:-1]
        inner = line[len(line) // 6 : len(line) - len(line) // 6]
        tried = inner + thickness * rises[:, None, None] * outward[a]
        seen = ndimage.map_coordinates(material, tried.T, float, 1).T.mean(axis=1) / 255
        rise = thickness * np.average(rises, weights=seen**4 + 1e-12)
        beyond = line + thickness * outward[a]
        hidden = ((beyond < 0) | (beyond > np.subtract(material.shape, 1))).any(axis=1).mean() > 0.5
        if seen.max() > BINDERS.seen:
            sure = np.full(len(line), max(seen.max(), BINDERS.bridged))
            links[a, b] = 1 - seen.max()
            paths[a, b] = np.column_stack([line + rise * outward[a], sure])
        elif hidden and span < BINDERS.leaning * (tips[b ^ 1, 0] - tips[a ^ 1, 0]):
            # The crown is outside the scan, but its two dives lean towards each other.
            links[a, b] = 1 + span / (span + BINDERS.longest_crown * thickness)
            paths[a, b] = np.column_stack([beyond, np.full(len(line), BINDERS.bridged)])
    return links, paths
