"""A Gaussian field given its values at some points (simple kriging).

We condition the covariance first and expand afterwards. Every mode then vanishes at an exact
measurement, so each sample honours the data however few terms are kept.
"""

import numpy as np
from scipy.linalg import eigh

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError
from reliability_fem.fields.chunks import in_chunks
from reliability_fem.fields.covariance import Blurs, Kernel


class Conditioned(Kernel):
    """The `prior`, of mean 0, given `values` at `points` with errors of deviation `noise`."""

    def __init__(self, prior: Kernel, points: Floats, values: Floats, noise: float = 0.0) -> None:
        self.lengths = prior.lengths
        self._prior, self._points = prior, points
        eigenvalues, vectors = eigh(prior(points, points) + noise**2 * np.eye(len(points)))
        if eigenvalues[0] < 1e-10 * eigenvalues[-1]:
            first, second = sorted(np.argsort(-np.abs(vectors[:, 0]))[:2] + 1)
            raise InputError(
                f"The measurements, numbers {first} and {second} above all, are too close together "
                "for this covariance to pass through them all. Give a larger measurement_std, or "
                "merge them."
            )
        self._whitening = vectors / np.sqrt(eigenvalues)
        self._values = values

    def __call__(self, first: Floats, second: Floats, blurs: Blurs = (0.0, 0.0)) -> Floats:
        """Return the covariances that remain between two sets of points."""
        covariances = self._prior(first, second, blurs)
        covariances -= self._explained(first, blurs[0]) @ self._explained(second, blurs[1]).T
        return covariances

    def times(self, points: Floats, nodes: Floats, blur: float, factors: Floats) -> Floats:
        """Return ``self(points, nodes, (0, blur)) @ factors``, without holding that matrix."""
        sums = self._prior.times(points, nodes, blur, factors)
        sums -= self._kriged(points, self._prior.times(self._points, nodes, blur, factors))
        return sums

    def variance(self, points: Floats) -> Floats:
        """Return the variance that remains at each point."""
        explained = in_chunks(lambda some: (self._explained(some) ** 2).sum(axis=1), points)
        return self._prior.variance(points) - explained

    def mean(self, points: Floats) -> Floats:
        """Return the mean at each point."""
        return self._kriged(points, self._values)

    def _kriged(self, points: Floats, values: Floats) -> Floats:
        """Return the mean at `points` if the measurements were `values`, or each column of it."""
        weights = self._whitening @ (self._whitening.T @ values)
        return self._prior.times(points, self._points, 0.0, weights)

    def _explained(self, points: Floats, blur: float = 0.0) -> Floats:
        """Return the covariances of the field with the whitened measurements."""
        return self._prior(points, self._points, (blur, 0.0)) @ self._whitening
