"""Approximately optimal L-kernels: the backward law of a fit to the pairs (before, after).

Equation numbers are those of Green, Devlin, Moore, Jackson, Li and Maskell, "Increasing the
efficiency of sequential Monte Carlo samplers through the use of approximately optimal L-kernels".
The conditional densities of Eq. 42-49 are taken as joint over marginal, which is the same, and
shorter.
"""

import numpy as np

from reliability_fem.arrays import Floats

_RIDGE = 1e-9  # of each coordinate's variance
_MAX_STEPS = 50
_TOLERANCE = 1e-3  # on a point's mean log likelihood


def log_backward(before: Floats, after: Floats, n_components: int) -> Floats:
    """Return ``log L(before | after)`` for each row, under a Gaussian mixture fitted to them.

    The optimal kernel is ``L(x | x') = q(x, x') / q(x')``, with q the joint law of a point before
    and after its move. Here q is fitted by EM; one component suits a target with one mode.

    Parameters
    ----------
    before, after
        ``(n, d)``: the same points on either side of a move.

    Returns
    -------
    Floats
        ``(n,)`` log densities.
    """
    dim = before.shape[1]
    # With `after` first, the leading block of a Cholesky factor is that of its marginal. The step
    # stands in for `before`, with which it shares its density, and is better conditioned.
    pairs = np.hstack([after, before - after]).T
    scales = np.maximum(pairs.std(axis=1), np.finfo(float).tiny)
    pairs = (pairs - pairs.mean(axis=1, keepdims=True)) / scales[:, None]
    memberships = _k_means(pairs[:dim], n_components)
    previous = -np.inf
    for _ in range(_MAX_STEPS):  # expectation-maximisation
        log_shares, terms = _fit_components(pairs, memberships)
        joint = log_shares + terms.sum(axis=1)
        log_joint = np.logaddexp.reduce(joint)
        if len(joint) == 1 or log_joint.mean() < previous + _TOLERANCE:
            break
        previous, memberships = log_joint.mean(), np.exp(joint - log_joint)
    log_marginal = np.logaddexp.reduce(log_shares + terms[:, :dim].sum(axis=1))
    return log_joint - log_marginal - np.log(scales[dim:]).sum()


def _k_means(points: Floats, n_components: int) -> Floats:
    """Return ``(k, n)`` memberships of the columns, started from slices along their main axis."""
    n = points.shape[1]
    if n_components == 1:
        return np.ones((1, n))
    axis = np.linalg.eigh(points @ points.T)[1][:, -1]
    labels = np.argsort(np.argsort(axis @ points)) * n_components // n
    for _ in range(_MAX_STEPS):
        members = (labels == np.unique(labels)[:, None]).astype(float)
        centres = members @ points.T / members.sum(axis=1, keepdims=True)
        closeness = centres @ points - 0.5 * (centres**2).sum(axis=1, keepdims=True)
        nearest = np.argmax(closeness, axis=0)
        if np.array_equal(nearest, labels):
            break
        labels = nearest
    return members


def _fit_components(pairs: Floats, memberships: Floats) -> tuple[Floats, Floats]:
    """Return ``(k, 1)`` log shares, and ``(k, coordinate, n)`` terms that sum to log densities."""
    size = len(pairs)
    counts = memberships.sum(axis=1, keepdims=True)
    # A component with too few points to span the space would be a spike on them.
    viable = counts[:, 0] >= min(2 * size, counts.max())
    weights, counts = memberships[viable] / counts[viable], counts[viable]
    deviations = pairs - (weights @ pairs.T)[:, :, None]
    covariances = (deviations * weights[:, None]) @ deviations.transpose(0, 2, 1)
    factors = np.linalg.cholesky(covariances + _RIDGE * np.eye(size))
    whitened = np.linalg.inv(factors) @ deviations
    log_scales = np.log(np.sqrt(2 * np.pi) * np.diagonal(factors, axis1=1, axis2=2))
    return np.log(counts / counts.sum()), -0.5 * whitened**2 - log_scales[:, :, None]
