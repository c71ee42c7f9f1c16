"""One tracking of one simulated scan, scored against its truth. Cases run in worker processes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from ablation import LATER_IDEAS, leaving_out, model_without
from common import Simulated
from scipy import ndimage

from yarntrack.errors import YarnTrackError
from yarntrack.evaluation.yarn_confidence import weakest
from yarntrack.fitting import fit_model
from yarntrack.io.scans import Scan, open_scan
from yarntrack.settings import Settings
from yarntrack.simulation import truth
from yarntrack.simulation.packed import PACKED_PRESETS, PackedSample
from yarntrack.tracking import Occupied, Tracker
from yarntrack.yarns import Family, Orientation, Points, Stack, Tracks

CHANGES = ("inverted", "uint16", "float", "transposed", "rotated")
TURN = np.radians(20)
WEFT = Orientation(axis=2)


@dataclass(frozen=True)
class Case:
    scan: Simulated
    method: str = "default"  # or "paper" or "trackpy"
    given: str = "annotations and seeds"  # or "scan alone" or "10 yarns on 3 slices"
    change: str = ""  # one of CHANGES
    without: str = ""  # one of ablation.IDEAS
    weft: str = ""  # "alone" or "avoiding the warp"


def follow(
    stack: Stack, annotations: Points, seeds: Points, method: str = "default", without: str = ""
) -> Family:
    """What `yarntrack run` does, without the files."""
    settings = Settings(method=method)
    with leaving_out(without):
        model = fit_model(stack, annotations, settings, seeds=seeds or None)
        tracker = Tracker(stack, model_without(model, without), seeds, settings)
        for _ in tracker:
            pass
        return Family(tracker.tracks(), Orientation(), model.section.radii)


def figures(case: Case) -> dict[str, float]:
    """A case that the product refuses scores as one with no tracks."""
    preset = case.scan.preset
    try:
        tracks = _weft(case) if case.weft else _warp(case)
    except YarnTrackError as error:
        print(f"\n{case} was refused: {error}\n", flush=True)
        tracks = Tracks.of()
    if case.weft:
        return truth.score_weft(tracks, case.scan.truth(True), np.array(preset.weft_radii[::-1]))
    against = case.scan.truth(), preset.shape[0], np.array(preset.radii)
    valid = truth.validity(tracks, *against)
    failed = ~np.array(list(valid.values()), bool)
    sure = weakest(tracks)[0][np.searchsorted(tracks.yarn, list(valid))]
    doubted = np.argsort(sure, kind="stable")[: len(sure) // 10]
    counts = {"yarns": len(sure), "failures": failed.sum(), "caught": failed[doubted].sum()}
    return truth.score(tracks, *against) | counts


def later_ablation(weave: str, seed: int) -> dict[str, dict[str, float]]:
    """A compacted textile's scores without each step that follows the sweep, and with them all."""
    sample = PackedSample(replace(PACKED_PRESETS[weave], seed=seed))
    tracker = Tracker(
        sample.scan, fit_model(sample.scan, Points(), Settings()), Points(), Settings()
    )
    for _ in tracker:
        pass
    found = {}
    for idea in ("", *LATER_IDEAS):
        with leaving_out(idea):
            tracks = tracker.tracks()
        found[idea] = sample.score(tracks) | {"tracks": len(tracks)}
    return found


def _warp(case: Case) -> Tracks:
    if case.method == "trackpy":
        import peer

        return peer.cached(case.scan)
    scan, matrix, shift = _changed(open_scan(case.scan.scan), case.change)

    def moved(points: Points) -> Points:
        centres = points.centres @ matrix.T + shift
        return Points(points.yarn, np.column_stack([points.slices, centres]))

    annotations, seeds = map(moved, _given(case))
    tracks = follow(scan.along(0), annotations, seeds, case.method, case.without).tracks
    return replace(tracks, centres=(tracks.centres - shift) @ matrix)


def _weft(case: Case) -> Tracks:
    scan = open_scan(case.scan.scan)
    stack = scan.along(WEFT.axis)
    if case.weft != "alone":
        stack = Occupied(stack, follow(scan.along(0), *_given(case)), WEFT)
    clicks = Points() if case.given == "scan alone" else case.scan.points("weft_annotations")
    return follow(stack, clicks.to_stack(WEFT), Points(), without=case.without).tracks


def _given(case: Case) -> tuple[Points, Points]:
    if case.given == "scan alone":
        return Points(), Points()
    annotations = case.scan.points("annotations")
    if case.given == "annotations and seeds":
        return annotations, case.scan.points("seeds")
    annotations = annotations[np.isin(annotations.slices, np.unique(annotations.slices)[:3])]
    rng = np.random.default_rng(case.scan.preset.seed)
    yarns = rng.permutation(np.unique(annotations.yarn))[:10]
    return annotations[np.isin(annotations.yarn, yarns)], Points()


def _changed(scan: Scan, change: str) -> tuple[Scan, np.ndarray, np.ndarray]:
    """The scan after a change, and the orthogonal matrix and shift that carry centres along."""
    matrix, shift = np.eye(2), np.zeros(2)
    if not change:
        return scan, matrix, shift
    voxels = np.asarray(scan.array[:])
    if change == "inverted":
        voxels = 255 - voxels
    elif change == "uint16":
        voxels = 9000 + 37 * voxels.astype(np.uint16)
    elif change == "float":
        voxels = (voxels.astype(np.float32) - 100) * 1e-4
    elif change == "transposed":
        voxels, matrix = np.ascontiguousarray(voxels.transpose(0, 2, 1)), matrix[::-1]
    else:
        matrix = np.array([[np.cos(TURN), -np.sin(TURN)], [np.sin(TURN), np.cos(TURN)]])
        shape = np.ceil(np.abs(matrix) @ voxels.shape[1:]).astype(int)
        shift = (shape - 1) / 2 - matrix @ (np.array(voxels.shape[1:]) - 1) / 2
        # The corners are left at zero, as an image editor leaves them.
        back = (matrix.T, -matrix.T @ shift, tuple(shape))
        voxels = np.stack([ndimage.affine_transform(image, *back, order=1) for image in voxels])
    return Scan.of(voxels), matrix, shift
