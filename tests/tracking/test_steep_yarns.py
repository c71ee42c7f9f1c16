import numpy as np
from scipy import ndimage

import yarntrack
from yarntrack.io.scans import Scan
from yarntrack.yarns import Points


def test_annotated_flat_tows_are_followed_through_steep_dives(tmp_path):
    z = np.linspace(0, 199, 4000)
    scan, clicks = np.zeros((200, 120, 44), np.float32), []
    for yarn, (middle, x) in enumerate([(36, 15), (86, 28)]):
        y = middle + 28 * np.tanh(1.5 * np.sin(z / 18 + yarn / 2))
        away = np.ones(scan.shape[:2], bool)
        away[np.rint(z).astype(int), np.rint(y).astype(int)] = False
        depth = ndimage.distance_transform_edt(away)[..., None] / 2.7
        scan[depth**4 + ((np.arange(44) - x) / 11) ** 4 < 1] = 1
        clicks += [
            Points.on_one_slice(k, (np.interp(k, z, y), x), [yarn]) for k in range(0, 200, 9)
        ]
    project = yarntrack.prepare(Scan.of(ndimage.gaussian_filter(scan, 0.7)), tmp_path)
    project.save_points("annotations", Points.joined(*clicks))
    tracks = yarntrack.track(project)
    assert tracks.lengths.tolist() == [200, 200]
    assert scan[*np.rint(tracks.points().position).astype(int).T].mean() > 0.95
