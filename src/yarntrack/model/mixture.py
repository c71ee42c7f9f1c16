"""Gaussian mixtures in the plane."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from yarntrack.model.arrays import Array
from yarntrack.yarns import Floats, Ints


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
        return np.exp(self._log_densities(self._squared_distances(vectors))).sum(axis=1)

    def assign(self, vectors: Floats) -> tuple[Ints, Floats]:
        """Each vector's likeliest component, and its distance from it in standard deviations."""
        squared = self._squared_distances(vectors)
        component = self._log_densities(squared).argmax(axis=1)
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

    def _log_densities(self, squared: Floats) -> Floats:
        return self._log_peaks - squared / 2


def fit_mixture(
    vectors: Floats, components: int, least_variance: float, means: Floats | None = None
) -> Mixture:
    """Fit by expectation-maximisation, from `means` if they are given."""
    if components == 1:
        covariance = np.cov(vectors.T, bias=True) + least_variance * np.eye(2)
        return Mixture(np.ones(1), vectors.mean(axis=0)[None], covariance[None])
    # Imported here because it takes longer to load than a small scan takes to track.
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    fit = GaussianMixture(components, reg_covar=least_variance, random_state=0)
    if means is not None:
        spread = np.eye(2) * 16 / np.mean(means**2)
        fit.set_params(
            init_params="random_from_data",
            means_init=means,
            weights_init=np.full(components, 1 / components),
            precisions_init=np.tile(spread, (components, 1, 1)),
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        fit.fit(vectors)
    return Mixture(fit.weights_, fit.means_, fit.covariances_)


def thinned(vectors: Floats, most: int) -> Floats:
    """At most `most` of the rows, the same ones each time."""
    return vectors[np.random.default_rng(0).permutation(len(vectors))[:most]]
