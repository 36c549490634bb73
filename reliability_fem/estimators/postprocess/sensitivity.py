"""What drives failure, from the points that a run has already solved.

Let z be the inputs' correlated normal variables, and ``s = R^-1 z``. Changing a parameter of input
j moves the failure region along z_j at the rate ``v = dz_j / d(parameter)`` at fixed x, so by
Stein's identity ``dP / d(parameter) = P E[v' - v s_j | failure]``. For a normal or log-normal input
v is linear. For others it is replaced by its cubic fit over the failing points, which also serves
where the parameter moves the end of the support and the usual score function does not exist.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from reliability_fem.arrays import Floats, Ints
from reliability_fem.estimators.postprocess.field_sensitivity import field_sensitivities
from reliability_fem.inputs import Inputs
from reliability_fem.inputs.marginal import Marginal
from reliability_fem.probability.mixtures.gaussian_fit import shrunk_mean
from reliability_fem.problem import Simulator
from reliability_fem.result.estimate import Estimate
from reliability_fem.result.records import Sensitivity

#: For each set of correlated fields, its columns of u, and the Cholesky factor that mixes them.
Mixings = Sequence[tuple[Ints, Floats]]

# These keep their lower end and change their shape; all others are shifted and stretched.
_SHAPED_FAMILIES = ("lognorm", "gamma", "weibull_min")
_STEP = 1e-4
_MIN_SAMPLES = 100  # fewer place the failures' mean worse than a design point does
# R^-1 z magnifies errors by 1 / (an input's standard deviation given the inputs before it). Samples
# give z to about a twentieth, and a design point to 1e-5.
_MIN_STD_SAMPLED, _MIN_STD_SEARCHED = 0.05, 1e-4


def sensitivity(
    estimate: Estimate, inputs: Inputs, simulator: Simulator | None = None
) -> Sensitivity | None:
    """Return each input's importance, and the probability's derivatives in physical units.

    `estimate` is in standard normal space. Its draws are used, or else its failure samples, or
    else its design points; None if it has none, or is conditional on measurements. A derivative is
    NaN for an input with no density or no finite standard deviation, and for correlated inputs
    that fix one another. The copula is held fixed. A `simulator` adds its fields.
    """
    if not 0 < estimate.probability < 1 or estimate.n_measurements:
        return None
    draws, samples = estimate.draws, estimate.failure_samples
    mixings = () if simulator is None else simulator.term_mixings
    sample = None
    if draws is not None and len(draws.y) > 1 and draws.y.sum() > 0:
        sample = draws.u, draws.y / draws.y.sum()
    elif samples is not None and len(samples.g) >= (_MIN_SAMPLES if estimate.design_points else 2):
        sample = samples.x, samples.weights
    if sample is not None:
        found = _from_sample(*sample, estimate.probability, inputs, mixings)
    elif estimate.design_points:
        found = _from_design_points(estimate, inputs, mixings)
    else:
        return None
    scores = () if simulator is None else simulator.moment_scores
    return replace(
        found, fields=field_sensitivities(estimate, sample, inputs, found.importance, scores)
    )


def _from_sample(
    u: Floats, weights: Floats, probability: float, inputs: Inputs, mixings: Mixings
) -> Sensitivity:
    is_tied = _is_tied(inputs, _MIN_STD_SAMPLED)
    z, scores, precision = _correlated(u, inputs, is_tied)
    products = np.einsum("n,nj,nj->j", weights, z, scores)
    derivatives = np.array([weights @ scores, products - 1]) / _normal_stds(inputs)
    for j, marginal in _others(inputs):
        derivatives[:, j] = _stein_means(marginal, z[:, j], scores[:, j], weights)
    scores, precision = _by_field(scores, precision, mixings)
    mean = weights @ scores
    # A two-sided mode leaves an input's mean alone, and shows in its variance instead.
    squares = scores - mean  # the one copy of a sample that may take tens of megabytes
    variance, noise = np.array([weights, weights**2]) @ np.square(squares, out=squares)
    squares -= variance
    excess, error = variance - precision, np.sqrt(weights**2 @ np.square(squares, out=squares))
    marked = np.where(np.abs(excess) > 4 * error, excess, 0.0)
    shift = shrunk_mean(mean, float(np.mean(noise))) ** 2
    importance = shift + np.maximum(marked, 0)
    if importance.sum() < 0.1 * np.abs(marked).sum():  # a narrow band through the origin
        importance = np.abs(marked)
    importance = importance if importance.any() else mean**2
    return _record(importance, probability * derivatives, inputs, is_tied)


def _from_design_points(estimate: Estimate, inputs: Inputs, mixings: Mixings) -> Sensitivity:
    """Take each mode as a half-space, which moves as its design point does."""
    u = np.array([point.u for point in estimate.design_points])
    shares = np.array([point.share for point in estimate.design_points])
    lengths = np.linalg.norm(u, axis=1, keepdims=True)
    outwards = 1.0 if estimate.probability <= 0.5 else -1.0
    is_tied = _is_tied(inputs, _MIN_STD_SEARCHED)
    with np.errstate(invalid="ignore"):
        _, normals, precision = _correlated(outwards * u / lengths, inputs, is_tied)
    z = _correlated(u, inputs, is_tied)[0]
    rates = -np.array([np.ones_like(z), z]) / _normal_stds(inputs)
    for j, marginal in _others(inputs):
        rates[:, :, j] = _rates(marginal, z[:, j])[0]
    density = np.exp(-0.5 * ndtri(estimate.probability) ** 2) / np.sqrt(2 * np.pi)
    derivatives = -density * np.einsum("m,mj,kmj->kj", shares, normals, rates)
    normals = _by_field(normals, precision, mixings)[0]
    return _record(shares @ normals**2, derivatives, inputs, is_tied)


def _record(importance: Floats, derivatives: Floats, inputs: Inputs, is_tied: bool) -> Sensitivity:
    importance = np.where([bool(m and m.is_constant) for m in inputs.marginals], 0.0, importance)
    d_mean, d_std = np.where(is_tied & inputs.correlated, np.nan, derivatives)
    with np.errstate(invalid="ignore"):
        return Sensitivity(importance=importance / importance.sum(), d_mean=d_mean, d_std=d_std)


def _is_tied(inputs: Inputs, min_std: float) -> bool:
    """Return whether some inputs fix another so nearly that their effects cannot be told apart."""
    return inputs.cholesky is not None and bool(inputs.cholesky.diagonal().min() < min_std)


def _correlated(u: Floats, inputs: Inputs, is_tied: bool) -> tuple[Floats, Floats, Floats]:
    """Return z, ``R^-1 z`` and the diagonal of ``R^-1``; for tied inputs, as if R were I."""
    if inputs.cholesky is None or is_tied:
        z = u if inputs.cholesky is None else u @ inputs.cholesky.T
        return z, z, np.ones(inputs.dim)
    inverse = np.linalg.inv(inputs.cholesky)
    return u @ inputs.cholesky.T, u @ inverse, (inverse**2).sum(axis=0)


def _by_field(scores: Floats, precision: Floats, mixings: Mixings) -> tuple[Floats, Floats]:
    """Return `_correlated`'s last two with R also holding the correlation between fields.

    The first field's inputs move all the fields that are correlated with it, and would otherwise
    get the importance of those. Fields that fix one another each get how far they move.
    """
    if mixings:
        scores, precision = scores.copy(), precision.copy()
    for columns, mixing in mixings:
        is_tied = mixing.diagonal().min() < _MIN_STD_SAMPLED
        factor = mixing.T if is_tied else np.linalg.inv(mixing)
        by_term = columns.reshape(-1, len(mixing))
        scores[:, by_term] = scores[:, by_term] @ factor
        precision[by_term] = (factor**2).sum(axis=0)
    return scores, precision


def _normal_stds(inputs: Inputs) -> Floats:
    """Return the normal inputs' standard deviations, and 1 for the others."""
    normal = (m.parameters["scale"] if m and m.family == "norm" else 1.0 for m in inputs.marginals)
    return np.fromiter(normal, float)


def _others(inputs: Inputs) -> Iterator[tuple[int, Marginal]]:
    return ((j, m) for j, m in enumerate(inputs.marginals) if m and m.family != "norm")


def _stein_means(marginal: Marginal, z: Floats, scores: Floats, weights: Floats) -> Floats:
    """Return the mean of ``v' - v s`` for the cubic fit v to each of the two rates."""
    rates, stretch = _rates(marginal, z)
    usable = np.isfinite(rates).all(axis=0) & np.isfinite(stretch)
    if not np.abs(weights[usable]).sum() > 0.9 * np.abs(weights).sum():
        return np.full(2, np.nan)
    powers = np.vander(z - weights @ z, 4, increasing=True)
    # Near the end of a support v is huge, but x hardly moves with z, so failure does not depend
    # on it there. Weighting by dx / dz keeps those points from ruling the fit.
    stretch = np.minimum(stretch[usable], np.quantile(stretch[usable], 0.9))
    root = np.sqrt(np.abs(weights[usable]) * stretch)[:, None]
    fit = np.linalg.lstsq(root * powers[usable], root * rates.T[usable], rcond=None)[0]
    slopes = np.append(0.0, np.arange(1, 4) * (weights @ powers[:, :3]))
    return (slopes - (weights * scores) @ powers) @ fit


def _rates(marginal: Marginal, z: Floats) -> tuple[Floats, Floats]:
    """Return ``dz / d(mean)`` and ``dz / d(std)`` at fixed x as two rows, and ``dx / dz``."""
    mean, std = marginal.mean, marginal.std
    if marginal.has_atoms or not np.isfinite(std):
        return np.full((2, len(z)), np.nan), np.full(len(z), np.nan)
    with np.errstate(all="ignore"):
        x = marginal.to_physical(z)
        stretch = np.exp(-marginal.logpdf(x) - z**2 / 2) / np.sqrt(2 * np.pi)
        motions = np.array([np.ones_like(x), (x - mean) / std])
        if marginal.family in _SHAPED_FAMILIES:
            motions = _shaped_motions(marginal, z, x, mean, std)
        return -motions / stretch, stretch


def _shaped_motions(marginal: Marginal, z: Floats, x: Floats, mean: float, std: float) -> Floats:
    """Return ``dx / d(mean)`` and ``dx / d(std)`` at fixed z, by way of the shape and the scale."""
    family, parameters = marginal.distribution.dist, marginal.parameters
    shape, low, scale = parameters[family.shapes], parameters["loc"], parameters["scale"]
    up, down = (family(shape * (1 + step), loc=low, scale=scale) for step in (_STEP, -_STEP))
    by_shape = Marginal(up, "").to_physical(z) - Marginal(down, "").to_physical(z)
    moments = [[up.mean() - down.mean(), up.std() - down.std()], [mean - low, std]]
    return np.linalg.solve(moments, np.array([by_shape, x - low]))
