"""Correlated fields of one covariance, given measurements of any of them (simple cokriging).

The fields have Cov(Z_i(x), Z_j(y)) = R_ij C(x, y), the intrinsic model of coregionalisation
(Wackernagel 2003). If each were measured at every point X, with errors of covariance t^2 R, each
could be kriged alone, and all would keep one conditioned covariance and one expansion.

So we complete the data. Those p m values d are Gaussian given the real measurements y,

    d = G y + H v,

with further standard normals v: one for each value that the measurements leave open.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError
from reliability_fem.fields.covariance import Covariance

MAX_VALUES = 1500  # of the completed data: each may be an input, and the estimators take 2000
_MIN_VARIANCE = 1e-9  # a value with less, given those before it, is known but for rounding


class CompletedData(NamedTuple):
    """Field j is ``gain[j] @ y + spread[j] @ v`` at `points`, with errors of deviation `noise`."""

    points: Floats
    noise: float
    gain: Floats
    spread: Floats


def complete(
    prior: Covariance,
    correlation: Floats,
    points: Sequence[Floats],
    errors: Sequence[Floats],
    nugget: float,
) -> CompletedData:
    """Return the values of all fields at all measured points, given the measurements y.

    With S the covariance of d, S_dy its covariance with y, and K that of y,

        G = S_dy K^-1,    H H' = S - G S_dy'.

    Parameters
    ----------
    prior, correlation
        C, and the ``(p, p)`` matrix R.
    points, errors
        For each field, where it is measured, and the deviations of those measurements' errors. y
        lists the measurements in this order.
    nugget
        The variance of a further error, which is correlated as the fields are.

    Returns
    -------
    CompletedData
        For m points: `gain` is ``(p, m, len(y))``, and `spread` is ``(p, m, len(v))``.
    """
    slots: dict[tuple[tuple[float, ...], int], int] = {}
    measured = []
    for field, own in enumerate(points):
        repeats: Counter[tuple[float, ...]] = Counter()
        for point in map(tuple, own.tolist()):
            repeats[point] += 1
            measured.append((field, slots.setdefault((point, repeats[point]), len(slots))))
    p, m = len(correlation), len(slots)
    if p * m > MAX_VALUES:
        raise InputError(
            f"{p} correlated fields may be measured at {MAX_VALUES // p} points in all, not {m}: "
            "average those that are close together."
        )
    everywhere = np.array([point for point, _ in slots])
    rows, variances = [field * m + slot for field, slot in measured], np.concatenate(errors) ** 2
    # As much of the independent errors as can be, is taken to be correlated like the fields.
    shared = variances.min() / np.linalg.eigvalsh(correlation)[-1]
    of_fields = np.kron(correlation, prior(everywhere, everywhere) + nugget * np.eye(m))
    of_values = of_fields + shared * np.kron(correlation, np.eye(m))
    try:
        factor = cho_factor(of_fields[np.ix_(rows, rows)] + np.diag(variances))
    except np.linalg.LinAlgError:
        raise InputError(
            "The measurements of the correlated fields fix one another. Give a measurement_std, "
            "or a weaker correlation."
        ) from None
    gain = cho_solve(factor, of_values[rows]).T
    spread = _root(of_values - gain @ of_values[rows])
    noise = float(np.sqrt(nugget + shared))
    return CompletedData(everywhere, noise, gain.reshape(p, m, -1), spread.reshape(p, m, -1))


def _root(covariance: Floats) -> Floats:
    """Return Cholesky's factor of a singular matrix, without its columns of zeros."""
    factor, rank = np.zeros(covariance.shape), 0
    for row in range(len(covariance)):
        column = covariance[row:, row] - factor[row:, :rank] @ factor[row, :rank]
        if column[0] > _MIN_VARIANCE:
            factor[row:, rank] = column / np.sqrt(column[0])
            rank += 1
    return factor[:, :rank]
