"""Variance-inflated (scaled-sigma) samples, which find failure modes without reading g's values.

Under ``N(0, s^2 I)`` a half-space with reliability index beta has the probability
``Phi(-beta / s)``, whatever its direction and the dimension. So with ``s = beta / 1.6``, one draw
in twenty falls into each mode that is as likely as the known ones.
"""

from scipy.special import ndtri

from reliability_fem.arrays import Bools, Floats


def inflation_factor(probability: float, index: float) -> float:
    """Return the s >= 1 that gives a half-space of this probability the reliability `index`.

    That is ``max(beta / index, 1)`` with ``beta = -Phi^-1(probability)``. For a probability of 1e-6
    and an `index` of 1.6, s is about 3.
    """
    return max(float(-ndtri(probability)) / index, 1.0)


def is_unexplained(u: Floats, means: Floats) -> Bools:
    """Return which rows of `u` lie nearer to the origin than to each of the ``(K, d)`` `means`.

    Columns of `u` beyond the first d are ignored.

    A point u is nearer to the origin than to a mean m if ``u . m <= |m|^2 / 2``. A unit Gaussian at
    m is then thinner there than the prior, so a density made of such would not find the point.

    Returns
    -------
    Bools
        ``(n,)``, for ``(n, d)`` or wider `u`.
    """
    return (u[:, : means.shape[1]] @ means.T <= 0.5 * (means**2).sum(axis=1)).all(axis=1)
