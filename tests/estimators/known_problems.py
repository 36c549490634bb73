"""Problems with exactly known failure probabilities, each of a shape that fools some sampler.

`SHAPES` are written for that purpose. `LITERATURE` follows test functions that are common in
structural reliability; their answers are computed here, not quoted. Each entry is a function that
returns the problem and its probability.
"""

from dataclasses import dataclass

import numpy as np
from scipy import integrate, stats
from scipy.special import ndtr

import reliability_fem as rf


def normal_mean(function):
    """E[function(u)] for one standard normal u."""
    u = np.linspace(-12, 12, 48_001)
    return float(integrate.trapezoid(function(u) * stats.norm.pdf(u), u))


def by_rays(g, inputs=2):
    """A problem of two inputs, with its probability from the failing stretches of 1500 rays."""
    problem = rf.Problem(g, inputs)
    angles, r = (np.arange(1500) + 0.37) * 2 * np.pi / 1500, np.linspace(0, 9, 901)
    rays = np.column_stack([np.cos(angles), np.sin(angles)])
    values = problem.evaluate((rays[:, None] * r[:, None]).reshape(-1, 2)).reshape(len(rays), -1)
    ray, step = np.nonzero(np.diff(values <= 0, axis=1))
    low, high, leaves = r[step], r[step + 1], values[ray, step] <= 0
    for _ in range(20):
        middle = (low + high) / 2
        same = (problem.evaluate(rays[ray] * middle[:, None]) <= 0) == leaves
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    crossings = np.where(leaves, -1, 1) @ np.exp(-(low**2) / 2)
    return problem, float(values[0, 0] <= 0) + crossings / len(rays)


@dataclass(frozen=True)
class Score:
    """How runs of the default method compare with the truth. `work` is W."""

    mean: float
    rmse: float
    cost: float
    work: float
    coverage: float


def score(problem, truth, seeds):
    runs = (rf.estimate(problem, rf.AdaptiveIS(target_cov=0.05), seed=seed) for seed in seeds)
    rows = [(r.probability / truth, r.cost, r.interval[0] <= truth <= r.interval[1]) for r in runs]
    ratios, costs, covered = np.array(rows).T
    error = np.mean((ratios - 1) ** 2)
    return Score(ratios.mean(), error**0.5, costs.mean(), error * costs.mean(), covered.mean())


def directions(n, dim):
    """Orthonormal rows in which every input has a part."""
    return np.linalg.qr(np.random.default_rng(dim).standard_normal((dim, n)))[0].T


def rotated(g, n, dim):
    """A function of n standard normals, as a problem of `dim` inputs."""
    basis = directions(n, dim)
    return rf.Problem(lambda u: g(*(basis @ u.T)), dim)


def either(*probabilities):
    return float(-np.expm1(np.log1p(-np.array(probabilities)).sum()))


def benchmark(name, probability):
    return getattr(rf.benchmarks, name)(), probability


def hidden(u1, u2):
    return np.minimum(5 - u1, 100 * (4 - u2))


def paraboloid(dim, beta, curvature):
    problem = rf.Problem(lambda u: beta - u[:, 0] + curvature * (u[:, 1:] ** 2).sum(axis=1), dim)
    squares = stats.chi2(dim - 1)
    q = np.linspace(1e-9, squares.isf(1e-25), 200_001)
    return problem, integrate.trapezoid(squares.pdf(q) * ndtr(-beta - curvature * q), q)


def lognormal_product():
    sigmas = np.linspace(0.1, 0.4, 6)
    problem = rf.Problem(lambda x: 20 - x.prod(axis=1), [stats.lognorm(s) for s in sigmas])
    return problem, ndtr(-np.log(20) / np.linalg.norm(sigmas))


def wrong_levels(*coarse):
    """Coarse limit states that mislead about the finest, 4.2 - u1."""
    levels = [*coarse, lambda u: 4.2 - u[:, 0]]
    return rf.Problem(levels, 6, costs=[8.0**i for i in range(len(levels))]), ndtr(-4.2)


def mode_on_finest_only():
    levels = [lambda u: 5 - u[:, 0]] * 2 + [lambda u: hidden(u[:, 0], u[:, 1])]
    return rf.Problem(levels, 4, costs=[1, 8, 64]), HIDDEN


def converging(order, size, n_levels=5, dim=10):
    """Levels with the error ``size h^order``, and the probability on each and in the limit."""
    errors = size * 2.0 ** (-order * np.arange(n_levels))
    levels = [lambda u, e=e: 4 - u[:, 0] + e * (1 + 0.3 * u[:, 1]) for e in errors]
    problem = rf.Problem(levels, dim, costs=[4**level for level in range(n_levels)])
    return problem, ndtr(-(4 + errors) / np.hypot(1, 0.3 * errors)), ndtr(-4)


HIDDEN = either(ndtr(-5), ndtr(-4))

# By long runs of importance sampling; their standard errors are 0.8 % and 0.13 %.
FINITE_ELEMENTS = {
    "flow_cell": lambda: benchmark("flow_cell", 4.78e-7),
    "diffusion_1d": lambda: benchmark("diffusion_1d", 1.577e-4),
}

SHAPES = {
    "linear_1": lambda: (rf.Problem(lambda u: 3.5 - u[:, 0], 1), ndtr(-3.5)),
    "linear_10_far": lambda: (rotated(lambda a: 7.3 - a, 1, 10), ndtr(-7.3)),
    "linear_100": lambda: (rotated(lambda a: 4.5 - a, 1, 100), ndtr(-4.5)),
    "linear_300": lambda: (rotated(lambda a: 4 - a, 1, 300), ndtr(-4)),
    "hidden_mode": lambda: (rf.Problem(lambda u: hidden(*u.T), 2), HIDDEN),
    "hidden_mode_50": lambda: (rotated(hidden, 2, 50), HIDDEN),
    "hidden_minor_mode": lambda: (
        rotated(lambda a, b: np.minimum(4 - a, 1e3 * (4.3 - b)), 2, 8),
        either(ndtr(-4), ndtr(-4.3)),
    ),
    "hidden_leaning_mode": lambda: (
        rotated(lambda a, b: np.minimum(4 - a, 1e3 * (4 - 0.6 * a - 0.8 * b)), 2, 30),
        normal_mean(lambda v: np.where(v >= 4, 1, ndtr((0.6 * v - 4) / 0.8))),
    ),
    "hidden_corner": lambda: (
        rf.Problem(lambda u: np.minimum(4.5 - u[:, 0], 100 * (2 - u[:, 1:4].min(axis=1))), 6),
        either(ndtr(-4.5), ndtr(-2) ** 3),
    ),
    "false_valley": lambda: (
        rf.Problem(lambda u: np.minimum(1 + np.exp(-u[:, 0]), 50 * (4.5 - u[:, 1])), 10),
        ndtr(-4.5),
    ),
    "small_ball": lambda: (
        rf.Problem(lambda u: ((u - 1) ** 2).sum(axis=1) - 1, 10),
        stats.ncx2.cdf(1, 10, 10),
    ),
    "two_discs": lambda: benchmark("two_discs", 2 * stats.ncx2.cdf(1, 2, 68)),
    "chi_square": lambda: benchmark("chi_square", stats.chi2.sf(75, 10)),
    "ring": lambda: (rf.Problem(lambda u: 5 - np.hypot(*u.T), 2), np.exp(-12.5)),
    "two_sided_100": lambda: (rotated(lambda a: 4.5 - abs(a), 1, 100), 2 * ndtr(-4.5)),
    "twelve_modes": lambda: (
        rf.Problem(lambda u: 4.5 - u.max(axis=1), 12),
        either(*[ndtr(-4.5)] * 12),
    ),
    "parallel_5": lambda: (rf.Problem(lambda u: 1.8 - u, 5, system="parallel"), ndtr(-1.8) ** 5),
    "thin_slab": lambda: (
        rotated(lambda a: abs(a - 3) - 0.005, 1, 5),
        ndtr(-2.995) - ndtr(-3.005),
    ),
    "thin_arc": lambda: (
        rf.Problem(lambda u: abs(3.5 - 0.1 * u[:, 1] ** 2 - u[:, 0]) - 0.02, 2),
        normal_mean(lambda v: ndtr(0.1 * v**2 - 3.48) - ndtr(0.1 * v**2 - 3.52)),
    ),
    "concave_10": lambda: paraboloid(10, 5.5, -0.1),
    "convex_20": lambda: paraboloid(20, 2.5, 0.15),
    "staircase": lambda: (rf.Problem(lambda u: 4 - np.floor(u[:, 0]), 3), ndtr(-4)),
    "pass_or_fail": lambda: (rotated(lambda a: np.where(a > 4, -1.0, 1.0), 1, 6), ndtr(-4)),
    "infinite": lambda: (
        rotated(lambda a, b: np.where(b < 0, np.inf, np.where(a > 4.2, -np.inf, 4 - a)), 2, 4),
        ndtr(-4) / 2,
    ),
    "origin_fails": lambda: (rf.Problem(lambda u: u[:, 0] - 1, 2), ndtr(1)),
    "exponential_tail": lambda: (rf.Problem(lambda x: 30 - x[:, 0], [stats.expon()]), np.exp(-30)),
    "lognormal_product": lognormal_product,
    "coarse_overstates": lambda: wrong_levels(lambda u: 2 - u[:, 0], lambda u: 3 - u[:, 0]),
    "coarse_points_away": lambda: wrong_levels(lambda u: 4 + u[:, 0], lambda u: 4 - u[:, 1]),
    "coarse_never_fails": lambda: wrong_levels(lambda u: 1 + u[:, 0] ** 2, lambda u: 9 - u[:, 0]),
    "coarse_lacks_a_mode": mode_on_finest_only,
}


def four_branches(u, k):
    bowl, diagonal = 3 + 0.1 * (u[:, 0] - u[:, 1]) ** 2, u.sum(axis=1) / np.sqrt(2)
    return np.minimum(bowl - abs(diagonal), k / np.sqrt(2) - abs(u[:, 0] - u[:, 1]))


def kinked(u):
    first = np.where(u[:, 0] <= 3.5, 0.85 - 0.1 * u[:, 0], 4 - u[:, 0])
    return np.minimum(first, np.where(u[:, 1] <= 2, 2.3 - u[:, 1], 0.5 - 0.1 * u[:, 1]))


def plane(g, inputs=2):
    return lambda: by_rays(lambda x: g(*x.T), inputs)


def switching():
    """Three normal inputs; the limit state changes its form where the third passes 5."""
    inputs = [stats.norm(10, 0.5), stats.norm(0, 1), stats.norm(4, 1)]
    problem = rf.Problem(
        lambda x: np.where(x[:, 2] <= 5, x[:, 0] - x[:, 1] - x[:, 2], x[:, 2] - x[:, 1]), inputs
    )
    return problem, normal_mean(lambda v: ndtr(np.where(v <= 1, (v - 6) / 1.25**0.5, -4 - v)))


def two_planes():
    problem = rf.Problem(lambda u: np.minimum(3 - u.sum(axis=1) / 3**0.5, 3 - u[:, 2]), 3)
    return problem, normal_mean(lambda v: np.where(v >= 3, 1, ndtr((v - 27**0.5) / 2**0.5)))


LITERATURE = {
    "four_branch_6": lambda: by_rays(lambda u: four_branches(u, 6)),
    "four_branch_rare": lambda: by_rays(lambda u: four_branches(u, 7) + 3),
    "kinked": lambda: by_rays(kinked),
    "hyperbola": plane(lambda a, b: 3 - a * b),
    "four_hyperbolas": plane(lambda a, b: 12.5 - abs(a * b)),
    "product": plane(
        lambda a, b: a * b - 146.14, [stats.norm(78064, 11710), stats.norm(0.0104, 0.00156)]
    ),
    "quartic": plane(lambda a, b: 2 - b + 256 * a**4),
    "wedge": plane(lambda a, b: np.maximum(a**2 - 8 * b + 16, -16 * a + b + 32)),
    "three_modes": plane(
        lambda a, b: np.minimum(2 - b + np.exp(-0.1 * a**2) + (0.2 * a) ** 4, 4.5 - a * b)
    ),
    "parabola_and_line": plane(lambda a, b: np.minimum(8 - a**2 - b, 6 - a / 5 - b)),
    "sine": plane(
        lambda a, b: np.sin(2.5 * a) + 2 - (a**2 + 4) * (b - 1) / 20,
        [stats.norm(1.5, 1), stats.norm(2.5, 1)],
    ),
    "ripples": plane(lambda a, b: 4.5 - b + np.sin(5 * a)),
    "rastrigin": plane(
        lambda a, b: 10 - a**2 - b**2 + 5 * np.cos(2 * np.pi * a) + 5 * np.cos(2 * np.pi * b)
    ),
    "island": plane(
        lambda a, b: np.minimum(
            np.maximum(3 - a**2 + b**3, 2 - a - 8 * b), (a + 3) ** 2 + (b + 3) ** 2 - 4
        )
    ),
    "small_island": plane(lambda a, b: np.minimum(4.5 - a, 3 * np.hypot(a + 2.5, b - 3) - 1.5)),
    "uniform_strip": plane(
        lambda a, b: 0.2 + 0.6 * (a - b) ** 4 - abs(a - b) / 2**0.5, [stats.uniform(-1, 2)] * 2
    ),
    "weibull_gumbel": plane(
        lambda r, s: r - s, [stats.weibull_min(12, scale=30), stats.gumbel_r(6, 1)]
    ),
    "switching": switching,
    "two_planes": two_planes,
    "exponential_sum": lambda: (
        rf.Problem(lambda x: x.sum(axis=1) - 8.951, [stats.expon()] * 20),
        stats.gamma.cdf(8.951, 20),
    ),
    "exponential_sum_high": lambda: (
        rf.Problem(lambda x: 35 - x.sum(axis=1), [stats.expon()] * 10),
        stats.gamma.sf(35, 10),
    ),
    "shrunken_100": lambda: paraboloid(100, -4.5, 0.1),
    "saddle_100": lambda: (
        rotated(lambda a, b: 4 - a + 2.5 * b**2, 2, 100),
        normal_mean(lambda v: ndtr(-4 - 2.5 * v**2)),
    ),
    "two_horns_40": lambda: (
        rotated(lambda a, b: 6 - a - 0.3 * (b - 0.1) ** 2, 2, 40),
        normal_mean(lambda v: ndtr(0.3 * (v - 0.1) ** 2 - 6)),
    ),
}


def on_finest(order, size, n_levels, dim):
    problem, probabilities, _ = converging(order, size, n_levels, dim)
    return problem, probabilities[-1]


def noisy_levels(dim, beta, noise):
    """A curved limit state whose coarse levels err along other inputs, as a random field's do."""
    basis = directions(6, dim)

    def level(index):
        def g(u):
            a, b, *others = basis @ u.T
            error = noise * 2.0**-index * (0.5 + others[index]) if index < 4 else 0.0
            return beta - a - 0.05 * b**2 + error

        return g

    problem = rf.Problem([level(index) for index in range(5)], dim, costs=4.0 ** np.arange(5))
    return problem, normal_mean(lambda v: ndtr(0.05 * v**2 - beta))


# Levels that converge, as meshes do. The suite's own coarse levels are made to mislead.
MULTILEVEL = {
    "second_order": lambda: on_finest(2, 1, 5, 10),
    "first_order": lambda: on_finest(1, 1, 4, 4),
    "noisy_levels": lambda: noisy_levels(8, 4, 0.3),
    "noisier_levels": lambda: noisy_levels(30, 4.5, 0.8),
    "common_on_levels": lambda: noisy_levels(6, 0.3, 0.5),
}
