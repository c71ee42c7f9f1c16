"""Fit again the weights of `ConfidenceTuning` to the failures in noisy simulated scans.

It prints them beside the present ones, and changes no file. Check new ones with
`benchmarks/accuracy.py confidence`.
"""

from __future__ import annotations

import argparse
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from scipy.spatial import KDTree
from sklearn.linear_model import LogisticRegression

from yarntrack.fitting import fit_model
from yarntrack.imaging.slabs import Slabs
from yarntrack.settings import Settings
from yarntrack.simulation import PRESETS, simulate
from yarntrack.simulation.truth import EXIT_SLACK
from yarntrack.tracking import Tracker, confidence, default_method
from yarntrack.tracking.tracking_tuning import CONFIDENCE
from yarntrack.yarns import NO_ID, Points

NOISES = (0.2, 0.3, 0.4)


def cases(seed: int) -> tuple[list, list]:
    """Rows of signs, each followed by whether it went wrong: for slabs, and for tracks' ends."""
    sample = simulate(replace(PRESETS["airfoil"], noise=NOISES[seed % len(NOISES)]), seed)
    model = fit_model(sample.scan, Points(), Settings())
    slabs, radii = Slabs(sample.scan, model.sampling), np.array(sample.preset.radii)
    steps, ends, was_on = [], [], {}

    def true_yarns(k: int, centres: np.ndarray) -> np.ndarray:
        frame = sample.truth.on_slice(int(slabs.middle(k)))
        apart, nearest = KDTree(frame.centres / radii).query(slabs.to_voxels(centres) / radii)
        return np.where(apart <= 1, frame.yarn[nearest], NO_ID)

    def advance(rules, k, direction, heads, settled):
        with patch.object(default_method, "risk_of", wraps=confidence.risk_of) as risk:
            evidence = plain_advance(rules, k, direction, heads, settled)
        signs, now = risk.call_args.args, true_yarns(k, heads["centre"])
        before = np.array([was_on.get((piece, direction), NO_ID) for piece in heads["piece"]])
        was_on.update(((p, direction), yarn) for p, yarn in zip(heads["piece"], now, strict=True))
        if len(signs) == len(CONFIDENCE.slab) - 1:
            # A track that runs on past a cut is trimmed later, and is no failure.
            alive = np.isin(before, sample.truth.on_slice(int(slabs.middle(k))).yarn)
            steps.append(np.column_stack([*signs, now != before])[alive])
        return evidence

    def weigh_ends(table, *others):
        with patch.object(confidence, "risk_of_ending", wraps=confidence.risk_of_ending) as risk:
            plain_ends(table, *others)
        signs = (call.args for call in risk.call_args_list)
        for track in table.tracks():  # in the order of the calls: a start, and then an end
            if track.first > 0:
                next(signs)
            if track.last + 1 < slabs.shape[0]:
                own, (yarn,) = next(signs), true_yarns(track.last, track.rows["centre"][-1:])
                if yarn != NO_ID:
                    short = sample.truth[yarn].last - slabs.slices(track.last)[-1]
                    ends.append([*own, short > EXIT_SLACK])

    plain_advance, plain_ends = default_method.DefaultRules.advance, confidence.weigh_ends
    with (
        patch.object(default_method.DefaultRules, "advance", advance),
        patch.object(confidence, "weigh_ends", weigh_ends),
    ):
        tracker = Tracker(sample.scan, model, sample.seeds, Settings())
        list(tracker)
        tracker.tracks()
    return steps, ends


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, nargs="+", default=list(range(41, 50)))
    found = [cases(seed) for seed in parser.parse_args().seeds]
    for index, name in enumerate(("slab", "ending")):
        rows = np.vstack([row for both in found for row in both[index]])
        fit = LogisticRegression(C=100, max_iter=1000).fit(rows[:, :-1], rows[:, -1])
        weights = tuple(np.append(fit.intercept_, fit.coef_).round(1).tolist())
        print(f"{name} = {weights}  # now {getattr(CONFIDENCE, name)}; {rows[:, -1].sum():g} cases")


if __name__ == "__main__":
    main()
