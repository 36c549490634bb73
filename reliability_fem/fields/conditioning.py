"""A Gaussian field given its values at some points (simple kriging).

With values y at points X, errors of deviation s, and K = C(X, X) + s^2 I, the field has

    mean        C(x, X) K^-1 y
    covariance  C(x, x') - C(x, X) K^-1 C(X, x')

(Rasmussen and Williams 2006, section 2.2).

We condition the covariance first and expand afterwards. Every mode then vanishes at an exact
measurement, so each sample honours the data however few terms are kept.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.special import chdtrc

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError
from reliability_fem.fields.chunks import in_chunks
from reliability_fem.fields.covariance import Covariance, Windows

#: The probability with which each of the two tests rejects data that were drawn from the prior.
SIGNIFICANCE = 1e-6
# Many measurements can prove a variance slightly wrong, which does no harm. So the test of all
# together also asks for residuals of twice their deviation.
_MIN_MEAN_SQUARE = 4.0
_ADVICE_SIGNIFICANCE = 0.01  # the significance at which a suggested error of measurement passes


class Misfit(NamedTuple):
    """Why the prior cannot have given the measurements.

    Attributes
    ----------
    rows
        The measurement that is furthest from what the others predict, and the one that weighs
        most in that prediction, in order and counted from 0; only one if it is alone.
    deviations
        How far, in standard deviations of the prediction.
    noise
        A deviation of the measurements' errors under which they would be plausible.
    """

    rows: list[int]
    deviations: float
    noise: float


class Conditioned:
    """The `prior`, of mean 0, given `values` at `points` with errors of deviation `noise`.

    `points` is ``(n, dimension)`` and `values` is ``(n,)``; `noise` is one number, or one for
    each. A singular K is refused.
    """

    def __init__(
        self, prior: Covariance, points: Floats, values: Floats, noise: Floats | float = 0.0
    ) -> None:
        self.lengths = prior.lengths
        self.prior, self.points = prior, points
        self.noise = np.broadcast_to(noise, len(points))
        eigenvalues, vectors = eigh(prior(points, points) + np.diag(self.noise**2))
        if eigenvalues[0] < 1e-10 * eigenvalues[-1]:
            first, second = sorted(np.argsort(-np.abs(vectors[:, 0]))[:2] + 1)
            raise InputError(
                f"The measurements, numbers {first} and {second} above all, are too close together "
                "for this covariance to pass through them all. Give a larger measurement_std, or "
                "merge them."
            )
        self._whitening = vectors / np.sqrt(eigenvalues)
        self._values, self._least_noise = values, float(self.noise.min())
        self._eigenvalues, self._vectors = eigenvalues, vectors

    def misfit(self) -> Misfit | None:
        """Test the measurements against the prior, and return None if they are plausible.

        With Q the inverse of their covariance matrix, the leave-one-out residuals
        (Q y)_i / sqrt(Q_ii) are standard normal, and y'Q y is chi-squared (Rasmussen and Williams
        2006, section 5.4.2). The first finds one bad pair, the second a covariance that is too
        smooth for them all.
        """
        residuals, p_value = self._cross_validate(self._least_noise)
        if p_value >= SIGNIFICANCE:
            return None
        worst = int(np.abs(residuals).argmax())
        weights = np.abs(self._whitening @ self._whitening[worst])
        weights[worst] = -1.0
        noise = max(self._least_noise, 1e-3)
        while self._cross_validate(noise)[1] < _ADVICE_SIGNIFICANCE:
            noise *= 2
        return Misfit(sorted({worst, int(weights.argmax())}), abs(residuals[worst]), noise)

    def overshoot(self, points: Floats) -> float:
        """Return how far the mean at `points` passes both the measurements and the prior's mean.

        A smooth covariance that must pass through two close, unlike values swings far beyond both.
        The result is in the prior's standard deviations, and 0 if the mean stays within their
        range.
        """
        means, values = self.mean(points), np.append(self._values, 0.0)
        return float(max(means.max() - values.max(), values.min() - means.min(), 0.0))

    def __call__(self, first: Floats, second: Floats, windows: Windows = (0.0, 0.0)) -> Floats:
        """Return the covariances that remain between two sets of points."""
        covariances = self.prior(first, second, windows)
        covariances -= self._explained(first, windows[0]) @ self._explained(second, windows[1]).T
        return covariances

    def times(self, points: Floats, nodes: Floats, window: float, factors: Floats) -> Floats:
        """Return ``self(points, nodes, (0, window)) @ factors``, without holding that matrix."""
        sums = self.prior.times(points, nodes, window, factors)
        sums -= self.kriged(points, self.prior.times(self.points, nodes, window, factors))
        return sums

    def variance(self, points: Floats) -> Floats:
        """Return the variance that remains at each point.

        That is ``C(x, x) - C(x, X) K^-1 C(X, x)``: 0 at an exact measurement, and the prior's far
        from all. It does not depend on the measured values.
        """
        explained = in_chunks(lambda some: (self._explained(some) ** 2).sum(axis=1), points)
        return self.prior.variance(points) - explained

    def mean(self, points: Floats) -> Floats:
        """Return the mean at each point."""
        return self.kriged(points, self._values)

    @property
    def dual_weights(self) -> Floats:
        """K^-1 y."""
        return self._whitening @ (self._whitening.T @ self._values)

    def _cross_validate(self, noise: float) -> tuple[Floats, float]:
        """Return the leave-one-out residuals and the smaller p-value, for a least `noise`."""
        whitening = self._vectors / np.sqrt(self._eigenvalues + (noise**2 - self._least_noise**2))
        whitened, count = self._values @ whitening, len(self._values)
        residuals = whitening @ whitened / np.linalg.norm(whitening, axis=1)
        p_value = count * chdtrc(1, np.abs(residuals).max() ** 2)  # Bonferroni's bound
        if whitened @ whitened > _MIN_MEAN_SQUARE * count:
            p_value = min(p_value, chdtrc(count, whitened @ whitened))
        return residuals, float(p_value)

    def kriged(self, points: Floats, values: Floats) -> Floats:
        """Return the mean at `points` if the measurements were `values`, or each column of it.

        That is ``C(x, X) K^-1 values``. The identity matrix for `values` gives the kriging weights.

        Returns
        -------
        Floats
            ``(n_points,)``, or ``(n_points, k)`` for ``(n_measured, k)`` `values`.
        """
        weights = self._whitening @ (self._whitening.T @ values)
        return self.prior.times(points, self.points, 0.0, weights)

    def _explained(self, points: Floats, window: float = 0.0) -> Floats:
        """Return the covariances of the field with the whitened measurements."""
        return self.prior(points, self.points, (window, 0.0)) @ self._whitening


#: What an expansion needs of a covariance: `lengths`, a call, `times` and `variance`.
CovarianceKernel = Covariance | Conditioned
