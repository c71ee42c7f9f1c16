"""The directions of the layers and of the two families, at nodes spread through the textile."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, sparse

from yarntrack.part.texture import Texture, products, square
from yarntrack.part.tuning import FRAME
from yarntrack.yarns import Floats, Ints, Mask

_PAIRS = np.triu_indices(6)
_TWICE = np.array([1, 2, 2, 1, 2, 1])  # how often each of a tensor's six numbers occurs in it


@dataclass(frozen=True, eq=False)
class DirectionField:
    """Nodes at `index` in a lattice, each of which sums up a block of the textile's cells.

    `cell_node`, `fibres` and `weights` have a row for each cell, and the others for each node.
    `layering` is a tensor that is largest across the layers, and `moments` the fibres' fourth ones.
    """

    index: Ints
    places: Floats
    layering: Floats
    moments: Floats
    cell_node: Ints
    fibres: Floats
    weights: Floats
    spacing: float

    @classmethod
    def of(cls, texture: Texture, cells: Mask) -> DirectionField:
        block = _block(texture, int(cells.sum()))
        at = np.argwhere(cells) // block
        shape = at.max(axis=0) + 1
        used, cell_node = np.unique(np.ravel_multi_index(at.T, shape), return_inverse=True)
        spacing = float(block[1] * texture.side)
        deviations = max(FRAME.reach * texture.side, spacing) / (block * texture.pitch)
        members = sparse.csr_array((np.ones(len(at), "f4"), (cell_node, np.arange(len(at)))))

        def around(values: Floats) -> Floats:
            grid = np.zeros((math.prod(shape), values.shape[1]), np.float32)
            grid[used] = members @ values
            grid = grid.reshape(*shape, -1)
            grid = ndimage.gaussian_filter(grid, deviations, mode="constant", axes=(0, 1, 2))
            return np.asarray(grid.reshape(-1, values.shape[1])[used], float)

        # Faces and voids count no more than yarns, and the noise in the gaps less.
        scale = 1 / np.maximum(texture.energy[cells], np.median(texture.energy[cells]) + 1e-30)
        fibres, weights = texture.fibres[cells], texture.fibrous[cells] * scale
        outer = products(fibres)
        slopes = square(around(texture.tensors[cells] * scale[:, None]))
        along = square(around(outer * weights[:, None]))
        moments = np.empty((len(used), 6, 6))
        moments[:, *_PAIRS] = moments[:, *_PAIRS[::-1]] = around(
            (outer * weights[:, None])[:, _PAIRS[0]] * outer[:, _PAIRS[1]]
        )
        return cls(
            np.column_stack(np.unravel_index(used, shape)),
            members @ texture.places(cells) / members.sum(axis=1)[:, None],
            slopes / _trace(slopes) - along / _trace(along),
            moments / _trace(along),
            cell_node,
            fibres,
            weights,
            spacing,
        )

    @cached_property
    def _layers(self) -> tuple[Floats, Floats]:
        values, vectors = np.linalg.eigh(self.layering)
        return vectors[..., 2], values[:, 2] - values[:, 1]

    @property
    def normals(self) -> Floats:
        """Of the layers, pointing either way."""
        return self._layers[0]

    @cached_property
    def sureness(self) -> Floats:
        """How far each normal stands out from other directions, times the node's fullness."""
        held = np.bincount(self.cell_node, self.weights)
        return np.asarray(self._layers[1] * np.minimum(held / (np.median(held) + 1e-30), 1))

    @cached_property
    def links(self) -> sparse.csr_array:
        """Which nodes are side by side."""
        number = np.full(self.index.max(axis=0) + 2, -1)
        number[*self.index.T] = np.arange(len(self.index))
        after = np.array([number[*(self.index + step).T] for step in np.eye(3, dtype=int)])
        pairs = np.nonzero(after >= 0)[1], after[after >= 0]
        forward = sparse.csr_array((np.ones(len(pairs[0])), pairs), (len(self.index),) * 2)
        return sparse.csr_array(forward + forward.T)

    def families(self, frames: Floats, nodes: Mask | None = None) -> Floats:
        """The two families' angles from z towards x in each node's frame.

        A second one that is too faint to show is taken to be square to the first.
        """
        cells = (
            np.arange(len(self.fibres)) if nodes is None else np.flatnonzero(nodes[self.cell_node])
        )
        cells = cells[:: len(cells) // 100_000 + 1]
        z, _, x = np.einsum("nab,nb->an", frames[self.cell_node[cells]], self.fibres[cells])
        degrees = np.rint(np.degrees(np.arctan2(x, z))).astype(int) % 180
        counts = np.bincount(degrees, self.weights[cells] * (z * z + x * x) ** 2, 180)
        counts = ndimage.gaussian_filter1d(counts, 5, mode="wrap")
        first = int(counts.argmax())
        counts = np.roll(counts, -first)
        # A peak counts for as much as it rises above the valleys between it and the first.
        valleys = np.maximum(
            np.minimum.accumulate(counts), np.minimum.accumulate(counts[::-1])[::-1]
        )
        rise = (counts - valleys) * (np.abs(np.arange(180) - 90) <= 90 - FRAME.apart)
        apart = rise.argmax() if rise.max() > FRAME.minor * counts[0] else 90
        return np.radians([first, first + apart])

    def lies_square(self) -> bool:
        """Whether layers and yarns are near enough the scan's axes to be tracked as they are."""
        sure = self.sureness > FRAME.layered
        if sure.mean() < 0.5:
            return True
        normals = self.normals[sure]
        axis = int(np.square(normals).sum(axis=0).argmax())
        # Stacks of round yarns may pass for layers, but not for clear ones.
        clear = self.sureness[sure] > FRAME.clearly_layered
        nearest = np.where(clear, np.abs(normals[:, axis]), np.abs(normals).max(axis=1))
        tilted = nearest < math.cos(math.radians(FRAME.tilt))
        if tilted.mean() > FRAME.tilted:
            return False
        frame = np.roll(np.eye(3), 1 - axis, axis=0)
        angles = self.families(np.broadcast_to(frame, (len(sure), 3, 3)))
        off = np.abs((np.degrees(angles) + 90) % 180 - 90)
        braided = min(off.max(), (90 - off).max()) <= FRAME.braid
        return bool(braided or np.minimum(off, 90 - off).min() <= FRAME.turn)

    def frames(self) -> tuple[Floats, Ints]:
        """Each node's rows of z, normal and x, and the node from which it took them over.

        A node alone cannot tell warp from weft, or up from down. So the frame of the surest one is
        handed on from neighbour to neighbour, and at each it turns to fit the fibres.
        """
        sureness = self.sureness
        for _ in range(4):
            sureness = (sureness + self.links @ sureness) / 7
        seed = int(sureness.argmax())
        frames = np.tile(_frame_about(self.normals[seed]), (len(sureness), 1, 1))
        near = np.linalg.norm(self.places - self.places[seed], axis=1) < 4 * self.spacing
        angles = self.families(frames, near)

        parents, front = np.full(len(frames), -1), np.array([seed])
        parents[seed] = seed
        while len(front):
            frames[front] = self._fitted(frames[parents[front]], front, angles, 4)
            front = front[np.argsort(-sureness[front], kind="stable")]
            rows, reached = self.links[front].nonzero()
            fresh = parents[reached] < 0
            reached, first = np.unique(reached[fresh], return_index=True)
            parents[reached], front = front[rows[fresh][first]], reached
        for _ in range(3):
            mean = (self.links @ frames.reshape(-1, 9)).reshape(-1, 3, 3) + frames
            frames = self._fitted(_nearest_rotation(mean), np.arange(len(frames)), angles, 1)
        return frames, parents

    def interwoven(self, frames: Floats, angles: Floats) -> bool:
        """Whether both families show around most nodes, as they do not among a few large tows."""
        ways = products(_pair(angles) @ frames) * _TWICE
        first, second = np.einsum("nka,nab,nkb->kn", ways, self.moments, ways) + 1e-6
        low, high = np.quantile(first / second, [0.1, 0.9])
        return bool(high < FRAME.uneven * low)

    def _fitted(self, frames: Floats, nodes: Ints, angles: Floats, rounds: int) -> Floats:
        """Turn `frames` so that the families at `angles` in them come nearer the nodes' fibres.

        The two turn as one, or a faint weft would fall onto the warp.
        """
        pair = _pair(angles)
        for _ in range(rounds):
            ways = pair @ frames
            tensors = square((products(ways) * _TWICE) @ self.moments[nodes])
            pull = pair.T @ np.einsum("nkab,nkb->nka", tensors, ways) + 0.05 * frames
            pull[:, 1] += 0.3 * (
                np.einsum("nab,nb->na", self.layering[nodes], frames[:, 1]) + frames[:, 1]
            )
            frames = _nearest_rotation(pull)
        return frames


def _block(texture: Texture, cells: int) -> Ints:
    """The cells to a node along each axis."""
    side = max(
        2,
        math.ceil((cells * max(texture.pitch[0] / texture.side, 1) / FRAME.most_nodes) ** (1 / 3)),
    )
    return np.array([max(round(side * texture.side / texture.pitch[0]), 1), side, side])


def _pair(angles: Floats) -> Floats:
    return np.column_stack([np.cos(angles), np.zeros(2), np.sin(angles)])


def _trace(tensors: Floats) -> Floats:
    return np.asarray(np.trace(tensors, axis1=1, axis2=2)[:, None, None] + 1e-30)


def _frame_about(normal: Floats) -> Floats:
    across = np.cross(np.eye(3)[np.abs(normal).argmin()], normal)
    across /= np.linalg.norm(across)
    return np.array([np.cross(normal, across), normal, across])


def _nearest_rotation(matrices: Floats) -> Floats:
    left, _, right = np.linalg.svd(matrices)
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    return np.asarray(left @ right)
