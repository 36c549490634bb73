"""Karhunen-Loeve expansions, and where to truncate them.

A field is the sum over k of sqrt(eigenvalue_k) mode_k(x) u_k, with orthonormal modes and
independent standard normal u_k. We call sqrt(eigenvalue_k) mode_k a *term*.
"""

from typing import Protocol

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError
from reliability_fem.fields import numerical, separable
from reliability_fem.fields.conditioning import CovarianceKernel
from reliability_fem.fields.covariance import Covariance
from reliability_fem.fields.domain import Domain

DEFAULT_SHARE, DEFAULT_MAX_TERMS = 0.95, 200


class Expansion(Protocol):
    """The leading eigenpairs of a covariance; all its eigenvalues sum to `total_variance`."""

    eigenvalues: Floats
    total_variance: float

    def terms(self, points: Floats, count: int) -> Floats:
        """Return the ``(n, count)`` terms sqrt(lambda_k) phi_k at ``(n, dimension)`` points."""


class SingleTerm:
    """The expansion of a field that is one random value all over `domain`."""

    def __init__(self, kernel: CovarianceKernel, domain: Domain) -> None:
        self._variance = float(kernel.variance(domain.corners[0, :1])[0])
        self.total_variance = self._variance * float(domain.volumes.sum())
        self.eigenvalues = np.array([self.total_variance])

    def terms(self, points: Floats, count: int) -> Floats:
        """Return the standard deviation at each point, as one column."""
        return np.full((len(points), count), np.sqrt(self._variance))


def variance_share(expansion: Expansion, count: int) -> float:
    """Return the share of the variance, over the whole domain, that `count` terms keep.

    That is the sum of the first `count` eigenvalues over the integral of C(x, x). It says little of
    the error in a failure probability: a quantity that averages the field hardly feels the lost
    terms, and a local one may feel them much.
    """
    return min(float(expansion.eigenvalues[:count].sum()) / expansion.total_variance, 1.0)


def term_limit(kernel: CovarianceKernel, domain: Domain) -> int:
    """Return the most terms that `expand` finds."""
    return separable.MAX_TERMS if _has_closed_form(kernel, domain) else numerical.MAX_TERMS


def _has_closed_form(kernel: CovarianceKernel, domain: Domain) -> bool:
    return isinstance(kernel, Covariance) and kernel.is_separable and domain.is_box


def expand(
    kernel: CovarianceKernel,
    domain: Domain,
    *,
    n_terms: int | None = None,
    share: float | None = None,
) -> tuple[Expansion, int]:
    """Return an expansion, and how many terms to keep: `n_terms`, or the fewest that hold `share`.

    With neither, keep `DEFAULT_SHARE` of the variance, but at most `DEFAULT_MAX_TERMS` terms.

    Returns
    -------
    expansion
        In closed form for a separable exponential on a box, and numerical otherwise. It may hold
        more terms than are to be kept.
    count
        How many of them to keep.
    """
    analytic, limit = _has_closed_form(kernel, domain), term_limit(kernel, domain)

    def first(count: int) -> Expansion:
        if analytic:
            return separable.SeparableExpansion(*domain.bounds, kernel.lengths, count)
        return numerical.NumericalExpansion(kernel, domain, count)

    if n_terms is not None:
        if n_terms > limit:
            raise InputError(f"n_terms must be at most {limit} for this field, not {n_terms}.")
        return first(n_terms), n_terms

    max_terms = limit if share else DEFAULT_MAX_TERMS
    for count in sorted({min(count, max_terms) for count in (100, 200, 400, max_terms)}):
        expansion = first(count)
        shares = np.cumsum(expansion.eigenvalues) / expansion.total_variance
        enough = np.flatnonzero(shares >= (share or DEFAULT_SHARE))
        if len(enough):
            return expansion, int(enough[0]) + 1
        # Eigenvalues fall, so this bounds what any number of terms up to the limit can hold.
        rest = (max_terms - count) * expansion.eigenvalues[-1] / expansion.total_variance
        if share and shares[-1] + rest < share:
            raise InputError(
                f"variance_share = {share} needs more than the limit of {limit} terms: {count} "
                f"terms keep {shares[-1]:.2%} of the variance. Ask for less, give n_terms, or take "
                "a smoother covariance or a longer length."
            )
    return expansion, max_terms
