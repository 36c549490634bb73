"""A Gaussian field given its values at some points (simple kriging).

We condition the covariance first and expand afterwards. Every mode then vanishes at an exact
measurement, so each sample honours the data however few terms are kept.
"""

import numpy as np
from scipy.linalg import eigh

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError
from reliability_fem.fields.covariance import Kernel


class Conditioned:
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
        self._whitened_values = values @ self._whitening

    def __call__(self, first: Floats, second: Floats) -> Floats:
        """Return the covariances that remain between two sets of points."""
        covariances = self._prior(first, second)
        covariances -= self._explained(first) @ self._explained(second).T
        return covariances

    def variance(self, points: Floats) -> Floats:
        """Return the variance that remains at each point."""
        return self._prior.variance(points) - (self._explained(points) ** 2).sum(axis=1)

    def mean(self, points: Floats) -> Floats:
        """Return the mean at each point."""
        return self._explained(points) @ self._whitened_values

    def _explained(self, points: Floats) -> Floats:
        """Return the covariances of the field with the whitened measurements."""
        return self._prior(points, self._points) @ self._whitening
