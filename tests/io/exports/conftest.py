from dataclasses import replace

import numpy as np
import pytest

from tests.fixtures.drawn import line, tubes


@pytest.fixture(scope="package")
def cloth():
    """Two wavy warps, a weft that touches them, and a binder that dives; on unequal voxels.

    The first warp has lost its upper left quarter, so that a mirrored section would show.
    """
    along = np.linspace(-10, 110, 480)
    wave = np.column_stack([along, 14 + 2 * np.sin(along / 9), np.full(480, 12.0)])
    turn = np.linspace(0, np.pi / 2, 60)[:, None]
    bend = 7 * np.hstack([np.sin(turn), -np.cos(turn), 0 * turn])
    binder = [line((-10, 4, 27), (22.8, 4, 27)), bend + np.array([23, 11, 27])]
    binder += [line((30, 11.2, 27), (30, 24.8, 27)), np.array([37, 25, 27]) - bend[::-1]]
    binder += [line((37.2, 32, 27), (110, 32, 27))]
    fabric = tubes(
        (64, 38, 56),
        ("warp", wave, (0, 0, 1), 5, 9),
        ("warp", wave + np.array([0, 0, 30]), (0, 0, 1), 5, 9),
        ("weft", line((70, 20, -10), (70, 20, 70)), (1, 0, 0), 4, 10),
        ("binder", np.concatenate(binder), (0, 0, 1), 2.5, 4),
        voxel=(1.5, 1.0, 1.0),
        microns=100,
    )
    z, y, x = np.indices(fabric.labels.shape)
    notch = (fabric.labels == 1) & (x < 12) & (y < 14 + 2 * np.sin(1.5 * z / 9))
    return replace(fabric, labels=np.where(notch, 0, fabric.labels))
