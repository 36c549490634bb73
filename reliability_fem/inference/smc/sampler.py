"""A sequential Monte Carlo sampler with random-walk moves, L-kernels and recycling.

Equation numbers are those of Green et al.; see `l_kernels`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError, SolveError
from reliability_fem.inference.densities import Density
from reliability_fem.inference.smc.l_kernels import log_backward
from reliability_fem.options import Options, check_choice, check_int
from reliability_fem.probability.weights import effective_size, normalize

MAX_NUMBERS = 10**8  # in all iterations' samples, which are kept
_RESAMPLE_BELOW = 0.5
_COLLAPSED_BELOW = 0.03  # the typical effective share of the samples
_MANY_DIMENSIONS = 10
_OUTSIDE_ABOVE = 0.01  # the share of moves that leave the target's support


@dataclass(frozen=True, kw_only=True, eq=False)
class SMCRun:
    """Estimates of a target's moments, recycled over all iterations (Eq. 15).

    There is no estimate of the evidence: with a fitted L-kernel the mean weight is far from it.

    Attributes
    ----------
    mean, covariance
        ``(d,)`` and ``(d, d)``.
    n_resamplings
        How many iterations ended with an effective sample size below half the samples.
    ess
        Each iteration's effective sample size, before resampling.
    samples, weights
        The ``(n_iterations * n_samples, d)`` points of all iterations, and their recycled weights,
        which sum to 1: ``weights @ f(samples)`` estimates the mean of any f.
    warnings
        Sentences on anything that makes the estimates doubtful.
    """

    mean: Floats
    covariance: Floats
    n_resamplings: int
    ess: Floats
    samples: Floats
    weights: Floats
    warnings: tuple[str, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class Sampler(Options):
    """The checked arguments of `rf.smc`, which describes them."""

    initial: Density
    proposal_cov: ArrayLike
    l_kernel: str
    n_components: int
    n_samples: int
    n_iterations: int

    def __post_init__(self) -> None:
        dim = self.initial.dim
        check_choice("l_kernel", self.l_kernel, ("forward", "gaussian", "mixture"))
        n_components = check_int("n_components", self.n_components, at_least=1, at_most=100)
        n_fitted = {"forward": 0, "gaussian": 1, "mixture": n_components}[self.l_kernel]
        checked = {
            "proposal_cov": _checked_covariance(self.proposal_cov, dim),
            "n_components": n_fitted,
            "n_samples": check_int("n_samples", self.n_samples, at_least=2 + 2 * dim * n_fitted),
            "n_iterations": check_int("n_iterations", self.n_iterations, at_least=1),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        size = self.n_samples * self.n_iterations * dim
        check_int("n_samples x n_iterations x dimension", size, at_most=MAX_NUMBERS)

    def run(self, log_target: Callable[[Floats], Floats], rng: np.random.Generator) -> SMCRun:
        """Sample the target, with one batch of it an iteration.

        An iteration moves the points, weights them, and resamples if their effective size is below
        half their number. At the end each iteration counts in proportion to its effective size (Eq.
        18).

        Parameters
        ----------
        log_target
            From ``(n, d)`` points to their ``(n,)`` log densities, up to a constant.
        """
        n = self.n_samples
        samples = np.empty((self.n_iterations, n, self.initial.dim))
        weights = np.empty((self.n_iterations, n))
        x = self.initial.sample(n, rng)
        # A weight is the target at the point times all else (Eq. 11, with the ratios cancelled),
        # so a point may pass through a region of zero density and live on.
        log_rest = -self.initial.logpdf(x)
        n_resamplings, outside = 0, []
        for k in range(self.n_iterations):
            if k > 0:
                x, log_kernels = self._move(x, rng)
                log_rest = log_rest + log_kernels
            log_density = _checked_values(log_target(x), x, k)
            samples[k], weights[k] = x, normalize(log_density + log_rest)
            outside.append(np.mean(log_density == -np.inf))
            if effective_size(weights[k]) < _RESAMPLE_BELOW * n:
                chosen = rng.choice(n, n, p=weights[k])
                x, log_rest = x[chosen], -log_density[chosen]
                n_resamplings += 1
        return _recycle(samples, weights, n_resamplings, self._warnings(float(np.median(outside))))

    def _move(self, x: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return the moved points, and the log of L-kernel over proposal density."""
        factor = np.linalg.cholesky(np.asarray(self.proposal_cov, dtype=float))
        noise = rng.standard_normal(x.shape)
        moved = x + noise @ factor.T
        if self.l_kernel == "forward":
            return moved, np.zeros(len(x))  # the walk is symmetric (Eq. 20)
        log_scale = np.log(np.sqrt(2 * np.pi) * factor.diagonal()).sum()
        log_forward = -0.5 * (noise**2).sum(axis=1) - log_scale
        return moved, log_backward(x, moved, self.n_components) - log_forward

    def _warnings(self, outside: float) -> list[str]:
        warnings = []
        if self.l_kernel == "forward" and self.initial.dim >= _MANY_DIMENSIONS:
            # Its effective sample size can look healthy all the while.
            warnings.append(
                f"In {self.initial.dim} dimensions the forward L-kernel's samples collapse towards "
                "the mode: expect variances that are a quarter to a half too small."
            )
        if outside > _OUTSIDE_ABOVE:
            warnings.append(
                f"{outside:.0%} of the points lie outside the target's support. The L-kernel knows "
                "no bounds, so the estimates lean away from them. Sample a logarithm or a logit."
            )
        return warnings


def _checked_covariance(value: ArrayLike, dim: int) -> Floats:
    try:
        given = np.asarray(value, dtype=float)
        matrix = given if given.ndim == 2 else np.diag(np.broadcast_to(given, dim))
        np.linalg.cholesky(matrix)
        symmetric = matrix.shape == (dim, dim) and np.allclose(matrix, matrix.T)
        if symmetric and np.isfinite(matrix).all():
            return matrix
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"proposal_cov must be a variance above 0, {dim} such variances, or a symmetric positive "
        f"definite {dim} x {dim} matrix, not {value!r}."
    )


def _checked_values(values: Floats, x: Floats, iteration: int) -> Floats:
    for index in np.flatnonzero(~(values < np.inf)):
        raise SolveError(
            f"log_target gave {values[index]} at {x[index]}. Return -inf where the density is zero."
        )
    if values.max() == -np.inf:
        remedy = "Lower proposal_cov" if iteration else "Choose an `initial` that covers the target"
        raise InputError(
            f"log_target is -inf at every point of iteration {iteration + 1}. {remedy}."
        )
    return values


def _recycle(samples: Floats, weights: Floats, n_resamplings: int, warnings: list[str]) -> SMCRun:
    n, dim = samples.shape[1:]
    ess = 1 / (weights**2).sum(axis=1)
    shares = ess / ess.sum()  # Eq. 18
    means = np.einsum("kn,knd->kd", weights, samples)
    recycled = (shares[:, None] * weights).ravel()
    # About each iteration's own mean, so that the drift from `initial` does not count as spread.
    deviations = (samples - means[:, None]).reshape(-1, dim)
    covariance = (deviations.T * recycled) @ deviations
    return SMCRun(
        mean=shares @ means,
        covariance=covariance,
        n_resamplings=n_resamplings,
        ess=ess,
        samples=samples.reshape(-1, dim),
        weights=recycled,
        warnings=(*_diagnose(ess / n, means, covariance), *warnings),
    )


def _diagnose(shares: Floats, means: Floats, covariance: Floats) -> list[str]:
    warnings = []
    if (typical := np.median(shares[len(shares) // 2 :])) < _COLLAPSED_BELOW:
        warnings.append(
            f"The sampler has collapsed: its effective sample size is {typical:.1%} of the "
            "samples, so the estimates are unreliable and the covariance too small. Lower "
            "proposal_cov. From about 20 dimensions that does not help; see rf.Posterior."
        )
    elif len(means) >= 2:
        early, late = (
            np.average(means[half], axis=0, weights=shares[half])
            for half in np.array_split(np.arange(len(means)), 2)
        )
        if np.any(np.abs(late - early) > 0.5 * np.sqrt(covariance.diagonal())):
            warnings.append(
                "The mean moved by over half a standard deviation between the halves of the run. "
                "Raise n_iterations, or start from an `initial` nearer the target."
            )
    return warnings
