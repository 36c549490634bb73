"""The weighted histogram analysis method (WHAM): one estimate from many biased samples.

Sample k was drawn from the prior times ``exp(log_biases[k, b])``, where b is the bin of a point's
value. Kumar et al., J. Comput. Chem. 13 (1992); in the convex form of Zhu and Hummer, J. Comput.
Chem. 33 (2012).
"""

import numpy as np
from scipy.special import logsumexp

from reliability_fem.arrays import Bools, Floats

_MAX_NEWTON_STEPS = 100
_TOLERANCE = 1e-9


class Wham:
    """The pooled estimate from K samples, given their ``(K, B)`` `counts` in the bins.

    With H_b points of all samples in bin b, n_k points in sample k, and its bias c_kb, the
    probabilities p and the normalising constants Z solve

        p_b = H_b / sum_k (n_k c_kb / Z_k),    Z_k = sum_b c_kb p_b.

    Attributes
    ----------
    weights
        The prior probability that one point in each bin stands for.
    probabilities
        The prior probability of each bin.
    log_normalizers
        The logarithm of each biased density's normalising constant.
    """

    def __init__(self, counts: Floats, log_biases: Floats, log_normalizers: Floats) -> None:
        """Solve by Newton's method, starting from the guess `log_normalizers`."""
        self._totals, sizes = counts.sum(axis=0), counts.sum(axis=1)
        for _ in range(_MAX_NEWTON_STEPS):
            log_rates = log_biases + (np.log(sizes) - log_normalizers)[:, None]
            log_pooled = logsumexp(log_rates, axis=0)
            # The share of a bin's points that each sample is expected to have given.
            self._shares = np.exp(log_rates - log_pooled)
            step = self._solve(self._shares @ self._totals - sizes)
            largest = np.abs(step).max()
            if largest < _TOLERANCE:
                break
            log_normalizers = log_normalizers + step / max(1.0, largest)
        log_total = logsumexp(-log_pooled, b=self._totals)
        self.weights = np.exp(-log_pooled - log_total)
        self.probabilities = self.weights * self._totals
        self.log_normalizers = log_normalizers - log_total

    def influence(self, event: Bools) -> Floats:
        """Return what one more point in each bin adds to the log-probability of the bins `event`.

        It acts both directly and through the normalising constants.

        Returns
        -------
        Floats
            ``(B,)``, for the ``(B,)`` mask `event`. Summed along lineages, these give the standard
            error.
        """
        direct = self.weights * (event / self.probabilities[event].sum() - 1)
        return direct + self._solve(self._shares @ (self._totals * direct)) @ self._shares

    def _solve(self, right: Floats) -> Floats:
        """Solve with the Hessian. A common shift changes nothing, so the first unknown stays 0."""
        expected = self._shares * self._totals
        hessian = np.diag(expected.sum(axis=1)) - expected @ self._shares.T
        ridge = 1e-12 * self._totals.sum() * np.eye(len(right) - 1)
        return np.concatenate([[0.0], np.linalg.solve(hessian[1:, 1:] + ridge, right[1:])])
