"""The Gaussian copula that gives inputs a stated Pearson correlation.

Liu & Der Kiureghian (1986). With ``a_k`` the coefficients of a standardised input in the
orthonormal Hermite polynomials of its normal variable, Mehler's formula gives the correlation of
two inputs as ``sum_k a_k b_k r^k`` for the Gaussian correlation r. That rises with r.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError

_N_NODES = 128
_N_TERMS = 64


def checked_correlation(matrix: Any, names: Sequence[str]) -> Floats:
    """Return `matrix` as an array, if it is a correlation matrix of these inputs."""
    d = len(names)
    try:
        rho = np.array(matrix, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"correlation must be a {d} x {d} matrix of numbers.") from None
    if rho.shape != (d, d):
        raise InputError(f"correlation must be a {d} x {d} matrix, not of shape {rho.shape}.")
    for wrong, rule in (
        (np.diag(~np.isclose(np.diag(rho), 1)), "the diagonal must be 1"),
        (~(np.abs(rho) < 1) & ~np.eye(d, dtype=bool), "it must lie strictly between -1 and 1"),
        (~np.isclose(rho, rho.T), "the matrix must be symmetric"),
    ):
        if wrong.any():
            i, j = np.argwhere(wrong)[0]
            raise InputError(
                f"The correlation of {names[i]!r} and {names[j]!r} is {rho[i, j]:g}, but {rule}."
            )
    rho = (rho + rho.T) / 2
    np.fill_diagonal(rho, 1.0)
    _check_definite(rho, "The correlation matrix")
    return rho


def gaussian_correlation(
    rho: Floats, to_physical: Callable[[Floats], Floats], names: Sequence[str]
) -> Floats:
    """Return the correlation of the normal variables that `to_physical` maps, column by column."""
    coefficients = _hermite_coefficients(to_physical, len(names))
    i, j = np.nonzero(np.triu(rho, 1))
    series = coefficients[:, i] * coefficients[:, j]
    target = rho[i, j]

    def pearson(r: Floats) -> Floats:
        return r * np.polynomial.polynomial.polyval(r, series, tensor=False)

    low, high = np.full(len(i), -1.0), np.full(len(i), 1.0)
    least, most = pearson(low), pearson(high)
    for k in np.flatnonzero((target <= least) | (target >= most)):
        limit = f"least possible is {least[k]:.4g}"
        if target[k] > 0:
            limit = f"most possible is {most[k]:.4g}"
        raise InputError(
            f"Inputs {names[i[k]]!r} and {names[j[k]]!r} cannot have correlation {target[k]:g}: "
            f"with their distributions the {limit}."
        )
    for _ in range(52):
        middle = (low + high) / 2
        short = pearson(middle) < target
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    gaussian = np.eye(len(names))
    gaussian[i, j] = gaussian[j, i] = (low + high) / 2
    _check_definite(gaussian, "The Gaussian correlation matrix that these distributions need")
    return gaussian


def _hermite_coefficients(to_physical: Callable[[Floats], Floats], dim: int) -> Floats:
    """Return ``a_1 ... a_K`` for each input, scaled to unit variance."""
    z, weights = np.polynomial.hermite_e.hermegauss(_N_NODES)
    inside = np.abs(z) < 12  # the other nodes weigh under 1e-31
    z, weights = z[inside], weights[inside]
    polynomials = [np.ones_like(z), z]
    for k in range(1, _N_TERMS):
        polynomials.append((z * polynomials[k] - np.sqrt(k) * polynomials[k - 1]) / np.sqrt(k + 1))
    x = to_physical(np.repeat(z[:, None], dim, axis=1))
    coefficients = (np.array(polynomials[1:]) * weights) @ (x - x[len(z) // 2])
    return coefficients / np.linalg.norm(coefficients, axis=0)


def _check_definite(matrix: Floats, what: str) -> None:
    least = np.linalg.eigvalsh(matrix)[0]
    if least < 1e-12:
        raise InputError(
            f"{what} is not positive definite (least eigenvalue {least:.3g}): the correlations "
            "contradict each other. Weaken the strongest ones."
        )
