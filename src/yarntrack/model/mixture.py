"""Gaussian mixtures in the plane."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from yarntrack.model.json_arrays import Array
from yarntrack.yarns import Floats, Ints

_ROUNDS = 25


@dataclass(frozen=True, eq=False)
class Mixture:
    """(k,) weights, (k, 2) means and (k, 2, 2) covariances."""

    weights: Array
    means: Array
    covariances: Array

    @cached_property
    def precisions(self) -> Floats:
        return np.linalg.inv(self.covariances)

    def density(self, vectors: Floats) -> Floats:
        return np.exp(self.log_densities(vectors)).sum(axis=1)

    def log_densities(self, vectors: Floats) -> Floats:
        """Each component's weighted density at (n, 2) vectors, as (n, k) logarithms."""
        return self._log_peaks - self._squared_distances(vectors) / 2

    def assign(self, vectors: Floats) -> tuple[Ints, Floats]:
        """Each vector's likeliest component, and its distance from it in standard deviations."""
        squared = self._squared_distances(vectors)
        component = (self._log_peaks - squared / 2).argmax(axis=1)
        return component, np.sqrt(squared[np.arange(len(vectors)), component])

    def scaled(self, factors: Floats) -> Mixture:
        """The mixture of vectors whose two coordinates are multiplied by `factors`."""
        covariances = self.covariances * np.outer(factors, factors)
        return Mixture(self.weights, self.means * factors, covariances)

    def _squared_distances(self, vectors: Floats) -> Floats:
        dy, dx = vectors[:, :1] - self.means[:, 0], vectors[:, 1:] - self.means[:, 1]
        yy, yx, _, xx = self.precisions.reshape(-1, 4).T
        return dy * (yy * dy + 2 * yx * dx) + xx * dx * dx

    @cached_property
    def _log_peaks(self) -> Floats:
        return np.log(self.weights / (2 * np.pi * np.sqrt(np.linalg.det(self.covariances))))


def fit_mixture(vectors: Floats, components: int, least_variance: float) -> Mixture:
    # Imported here, so that opening a fitted model does not wait for it.
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    vectors = np.repeat(vectors, 2 if len(vectors) == 1 else 1, axis=0).astype(float)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        fit = GaussianMixture(components, reg_covar=least_variance, random_state=0).fit(vectors)
    return Mixture(fit.weights_, fit.means_, fit.covariances_)


def fit_symmetric_mixture(vectors: Floats, means: Floats, least_variance: float) -> Mixture:
    """Expectation-maximisation with each component tied to its opposite, which scikit-learn lacks.

    `means` starts one of each pair. The result lists these, then their opposites.
    """
    half, both = len(means), np.concatenate([vectors, -vectors])
    weights = np.full(half, 0.5 / half)
    covariances = np.tile(np.eye(2) * np.mean(means**2) / 16, (half, 1, 1))
    for _ in range(_ROUNDS):
        opposed = np.vstack([means, -means])
        tied = Mixture(np.tile(weights, 2), opposed, np.vstack([covariances] * 2))
        shares = softmax(tied.log_densities(both), axis=1)[:, :half].T + 1e-12
        weights = shares.mean(axis=1)
        shares /= shares.sum(axis=1, keepdims=True)
        means = shares @ both
        gaps = both - means[:, None]
        covariances = (gaps * shares[..., None]).transpose(0, 2, 1) @ gaps
        covariances += least_variance * np.eye(2)
    return tied


def thinned(vectors: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of the rows, the same ones each time."""
    return vectors[np.random.default_rng(0).permutation(len(vectors))[:most]]
