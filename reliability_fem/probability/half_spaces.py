"""The standard normal probability of an intersection or a union of half-spaces.

Half-space k is ``normals[k] @ u >= betas[k]``. Genz's (1992) sequential conditioning keeps the
relative error small however rare the event is: a standard error under 1 % for four of them.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from reliability_fem.arrays import Floats

_N_POINTS = 2**14
_JITTER = 1e-10  # there may be more half-spaces than dimensions


def intersection(normals: Floats, betas: Floats, rng: np.random.Generator) -> float:
    """Return the probability that u lies in all of the half-spaces.

    `normals` are ``(m, d)`` unit vectors and `betas` their ``(m,)`` distances from the origin. With
    ``L L^T = normals normals^T``, the probability is the mean of the product over k of
    ``Phi((sum_{j<k} L_kj z_j - beta_k) / L_kk)``, each z_j being drawn within its own constraint.
    """
    order = np.argsort(-betas)
    normals, betas = normals[order], betas[order]
    factor = np.linalg.cholesky(normals @ normals.T + _JITTER * np.eye(len(betas)))
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    z, product = np.zeros((len(betas), _N_POINTS)), np.ones(_N_POINTS)
    for k, beta in enumerate(betas):
        conditional = ndtr((factor[k, :k] @ z[:k] - beta) / factor[k, k])
        product *= conditional
        strata = (rng.permutation(_N_POINTS) + 0.5) / _N_POINTS
        z[k] = -ndtri(np.maximum(strata * conditional, 1e-300))
    return float(product.mean())


def union_terms(normals: Floats, betas: Floats, rng: np.random.Generator) -> Floats:
    """Return for each half-space the probability of lying in it and in no likelier one.

    The ``(m,)`` terms sum to the union's probability, with no cancellation. One that could add
    less than a millionth is left at 0. The arguments are those of `intersection`.

    With the half-spaces H_k in order of rising beta,

        P(H_1 or ... or H_m) = sum over k of P(H_k and not H_1 and ... and not H_(k-1)),

    and the complement of a half-space is one too, so each term is an `intersection`.
    """
    order, terms = np.argsort(betas), np.zeros(len(betas))
    for count, k in enumerate(order):
        if ndtr(-betas[k]) > 1e-6 * terms.sum():
            signs, rows = np.append(-np.ones(count), 1.0), order[: count + 1]
            terms[k] = intersection(signs[:, None] * normals[rows], signs * betas[rows], rng)
    return terms
