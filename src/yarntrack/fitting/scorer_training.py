"""Training the scorer's network.

It is written out here because scikit-learn's networks have no loss that learns how sure each
answer is, and a deep-learning framework takes longer to import than this takes to train.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from yarntrack.fitting.fitting_tuning import SCORER_FIT
from yarntrack.model.scorer import LOG_SPREAD, ODDS, OFFSET, SLOPE, SPREAD, activations
from yarntrack.yarns import Floats


@dataclass(frozen=True)
class Examples:
    """Flat patches with the answers wanted for them, each (n, ...) float32.

    `present` is 1, 0 or NaN when unknown. Offsets and slopes count only where `located` is 1.
    """

    patches: Floats
    offsets: Floats
    slopes: Floats
    located: Floats
    present: Floats


class Network:
    """Whitened principal components of a patch, then two hidden layers, trained by Adam."""

    def __init__(self, patches: Floats, rng: np.random.Generator) -> None:
        self._rng = rng
        # scikit-learn's PCA signs its components otherwise, which would retrain every scorer
        # differently and move the tracks of scans that were already run.
        sample = patches[:: len(patches) // SCORER_FIT.pca_patches + 1]
        self._mean = sample.mean(axis=0)
        sample = sample - self._mean
        variances, components = np.linalg.eigh(sample.T @ sample / len(sample))
        strongest = slice(-1, -1 - SCORER_FIT.features, -1)
        variances, components = variances[strongest], components[:, strongest]
        # The weakest components are mostly noise, so they are not raised to the others' size.
        floor = max(variances[len(variances) // 8], 1e-6)
        self._whitening = (components / np.sqrt(np.abs(variances) + floor)).astype(np.float32)

        widths = [len(variances), *SCORER_FIT.hidden, ODDS + 1]
        self._shapes = [(a + 1, b) for a, b in pairwise(widths)]
        self._weights = np.zeros(sum(a * b for a, b in self._shapes), np.float32)
        self._layers = self._split(self._weights)
        for layer in self._layers:
            layer[:-1] = rng.normal(size=layer[:-1].shape) * np.sqrt(1.5 / len(layer))
        self._layers[-1] *= 0.1

    def layers(self) -> tuple[Floats, ...]:
        """The layers for raw patches: the whitening is folded into the first."""
        first = self._whitening @ self._layers[0][:-1]
        bias = self._layers[0][-1] - self._mean @ first
        return (np.vstack([first, bias]), *(layer.copy() for layer in self._layers[1:]))

    def train(self, examples: Examples, updates: int) -> None:
        features = examples.patches @ self._whitening - self._mean @ self._whitening
        gradient, mean, square = np.zeros((3, len(self._weights)), np.float32)
        gradients = self._split(gradient)
        for update in range(updates):
            rows = self._rng.integers(len(features), size=SCORER_FIT.batch)
            values = activations(self._layers, features[rows])
            error = _error(values[-1], examples, rows) / np.float32(SCORER_FIT.batch)
            for depth in reversed(range(len(self._layers))):
                np.matmul(values[depth].T, error, out=gradients[depth][:-1])
                gradients[depth][-1] = np.ones(SCORER_FIT.batch, np.float32) @ error
                if depth:
                    error = error @ self._layers[depth][:-1].T
                    error *= values[depth] > 0
            # The small constants keep idle weights from decaying into slow subnormal numbers.
            mean += 0.1 * (gradient - mean + 1e-20)
            square += 0.02 * (gradient * gradient - square + 1e-16)
            rate = SCORER_FIT.rate * min((update + 1) / 30, 1) * (1 - update / updates)
            self._weights -= rate * (mean / np.sqrt(square) + SCORER_FIT.decay * self._weights)

    def _split(self, flat: Floats) -> list[Floats]:
        parts = np.split(flat, np.cumsum([a * b for a, b in self._shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]


def _error(output: Floats, examples: Examples, rows: np.ndarray) -> Floats:
    """The loss's gradient by each output. Every part is bounded, as some labels are wrong."""
    error = np.zeros_like(output)
    spread = np.exp(np.minimum(np.maximum(output[:, SPREAD] + LOG_SPREAD, -4), 2))
    miss = (output[:, OFFSET] - examples.offsets[rows]) / spread
    error[:, OFFSET] = 0.5 * np.tanh(miss)
    error[:, SPREAD] = 0.15 * np.maximum(1 - miss * miss, -6)
    error[:, SLOPE] = 0.2 * np.tanh(3 * (output[:, SLOPE] - examples.slopes[rows]))
    error *= examples.located[rows, None]
    wrong = 0.5 + 0.5 * np.tanh(output[:, ODDS] / 2) - examples.present[rows]
    error[:, ODDS] = np.where(np.isnan(wrong), 0, 1.5 * wrong)
    return error
