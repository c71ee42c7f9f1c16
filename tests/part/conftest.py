"""Plain weaves drawn straight into any form, which is quicker than simulating them."""

import numpy as np
import pytest
from scipy import ndimage


def weave(z, y, x):
    """Layers of flat tows, 8 voxels high and 20 wide, that run along z and x in turn."""
    layer, height = np.divmod(y, 9)
    across = np.where(layer % 2, z, x) + 7 * layer
    return np.clip(3 * (1 - ((height - 4.5) / 4.2) ** 2 - ((across % 24 - 12) / 10) ** 2), 0, 1)


@pytest.fixture(scope="session")
def draw():
    """From a shape and a form to a scan and its yarn. Forms go from its middle to flat places."""

    def make(shape, form=lambda *at: at, sides=(999, 54, 999), holder=None):
        at = np.indices(shape, "f4") - (np.array(shape, "f4")[:, None, None, None] - 1) / 2
        flat = form(*at)
        inside = np.all([abs(a) < side / 2 for a, side in zip(flat, sides, strict=True)], axis=0)
        yarn = weave(*flat) * inside
        density = np.where(inside, yarn, holder(*at) if holder else 0).astype("f4")
        noise = np.random.default_rng(0).standard_normal(shape, "f4")
        scan = 9000 + 20000 * (ndimage.gaussian_filter(density, 0.8) + 0.06 * noise)
        return scan.astype("u2"), yarn > 0.5

    return make


@pytest.fixture(scope="session")
def coupon(draw):
    return draw((96, 80, 160))
