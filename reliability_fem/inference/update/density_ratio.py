"""How large the ratio of two densities gets, found far beyond the reach of any sample.

A sample's own weights do not show that q has mass where p has none, or that q/p has no bound or no
variance (Zhang & Shields' Eq. 11 gives 95 % for beta -> normal, with 3 % of q never sampled). So
both densities are probed along rays into q's tails, down to where q is e^-600 of its peak. What
still grows there is taken to have no bound.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from reliability_fem.arrays import Floats
from reliability_fem.inference.densities import Density

_MAX_LOG_DROP, _NEAR_LOG_DROP = 600.0, 150.0  # of log q below its bulk
_MAX_LOG_RATIO_GROWTH = 0.01  # in log(q/p), from the near tail to the far one
_N_DRAWS = 4000
_N_RAYS = 100
_POPULATION_SIZE, _N_GENERATIONS = 100, 300


@dataclass(frozen=True)
class DensityRatio:
    """Facts about w = q/p.

    Attributes
    ----------
    wider_support
        q has mass where p has none.
    log_max
        The log of w's supremum; inf if it has no bound.
    log_mean_square
        The log of E_p[w^2]; inf if w has no variance. ``N exp(-log_mean_square)`` is the limit of
        the effective sample size.
    """

    wider_support: bool
    log_max: float
    log_mean_square: float


def survey_ratio(q: Density, p: Density) -> DensityRatio:
    """Return the supremum and the second moment of q/p, and whether q has the wider support.

    For independent factors both are products, so each pair is probed alone: one dimension on a
    grid, and several along rays and by a search. The result depends on no seed.

    The second moment is ``E_p[(q/p)^2] = E_q[q/p]``: one more than the chi-squared divergence.

    Returns
    -------
    DensityRatio
        Reweighting needs a finite second moment, and filtering a finite supremum.
    """
    rng = np.random.default_rng(0)
    pairs = [(q, p)]
    if [factor.dim for factor in q.factors] == [factor.dim for factor in p.factors]:
        matched = zip(q.factors, p.factors, strict=True)
        pairs = [(a, b) for a, b in matched if a.source is not b.source]
    ratios = [(_on_line if a.dim == 1 else _in_space)(a, b, rng) for a, b in pairs]
    return DensityRatio(
        any(ratio.wider_support for ratio in ratios),
        sum(ratio.log_max for ratio in ratios),
        sum(ratio.log_mean_square for ratio in ratios),
    )


class _Probes:
    """Points at which q is not negligible, with q's depth below its bulk and log(q/p) there."""

    def __init__(self, q: Density, p: Density, x: Floats, bulk: float) -> None:
        log_q = q.logpdf(x)
        kept = (log_q > bulk - _MAX_LOG_DROP) & (log_q < np.inf)
        self.x, self.log_q, self.depth = x[kept], log_q[kept], bulk - log_q[kept]
        self.log_ratio = self.log_q - p.logpdf(self.x)

    def ratio(self, log_mean_square: float) -> DensityRatio:
        top = float(self.log_ratio.max())
        near_top = self.log_ratio[self.depth < _NEAR_LOG_DROP].max()
        # Deep in the tail a density of 0 is more likely to be an underflow than an edge.
        wider = bool(near_top == np.inf)
        grows = wider or top > near_top + _MAX_LOG_RATIO_GROWTH
        heavy = wider or self.depth[np.argmax(self.log_q + self.log_ratio)] > _NEAR_LOG_DROP
        return DensityRatio(wider, np.inf if grows else top, np.inf if heavy else log_mean_square)


def _on_line(q: Density, p: Density, rng: np.random.Generator) -> DensityRatio:
    """Survey one dimension: on a discrete q's values, or a grid that crowds towards each end."""
    if q.steps is not None:
        probes = _Probes(q, p, q.steps.values[:, None], float(q.steps.log_masses.max()))
        return probes.ratio(max(0.0, float(logsumexp(probes.log_q + probes.log_ratio))))
    draws = np.sort(q.sample(_N_DRAWS, rng), axis=0)
    low, high = draws[0, 0], draws[-1, 0]
    spread = draws[3 * _N_DRAWS // 4, 0] - draws[_N_DRAWS // 4, 0]
    outward = spread * np.concatenate([np.linspace(0, 40, 2000), np.geomspace(40, 1e100, 2000)])
    steps = spread * np.geomspace(1e-100, 10, 2000)
    around_ends = [end + side * steps for end in q.bounds() + p.bounds() for side in (-1, 1)]
    # Where p is least inside q's bulk, only a regular grid is sure to look.
    line = [draws[:, 0], np.linspace(low, high, 4000), low - outward, high + outward, *around_ends]
    x = np.setdiff1d(np.concatenate(line), q.bounds() + p.bounds())
    probes = _Probes(q, p, x[:, None], float(np.median(q.logpdf(draws))))
    widths = np.gradient(probes.x[:, 0])
    log_mean_square = logsumexp(probes.log_q + probes.log_ratio, b=widths)
    return probes.ratio(max(0.0, float(log_mean_square - logsumexp(probes.log_q, b=widths))))


def _in_space(q: Density, p: Density, rng: np.random.Generator) -> DensityRatio:
    """Survey several dimensions: at q's draws, along rays through them, and by a search."""
    draws = q.sample(_N_DRAWS, rng)
    bulk = float(np.median(q.logpdf(draws)))
    drawn = _Probes(q, p, draws, bulk)
    centre, order = np.median(draws, axis=0), np.argsort(-drawn.log_ratio)
    axes = np.diag(np.ptp(draws, axis=0) / 4)[:_N_RAYS]
    directions = np.vstack([drawn.x[order[:_N_RAYS]] - centre, axes, -axes])
    rays = centre + np.geomspace(1, 1e4, 40)[:, None, None] * directions
    found = [draws, rays.reshape(-1, q.dim)]
    probes = _Probes(q, p, np.vstack(found), bulk)
    if np.isfinite(probes.log_ratio.max()):
        found += [_maximise(q, p, drawn, bulk, power, rng) for power in (0, 1)]
        probes = _Probes(q, p, np.vstack(found), bulk)
    return probes.ratio(max(0.0, float(logsumexp(drawn.log_ratio) - np.log(len(drawn.x)))))


def _maximise(
    q: Density, p: Density, start: _Probes, bulk: float, power: int, rng: np.random.Generator
) -> Floats:
    """Return points at which ``q^power q/p`` is greatest, by differential evolution."""
    objective = start.log_ratio + power * start.log_q
    best = np.argsort(-objective)[:_POPULATION_SIZE]
    x, objective = start.x[best], objective[best]
    for _ in range(_N_GENERATIONS):
        first, second = rng.integers(len(x), size=(2, len(x)))
        elite = rng.choice(np.argsort(-objective)[: len(x) // 5], len(x))
        pull = rng.uniform(0, 2, (len(x), 1)) * (x[elite] - x)
        trial = x + pull + rng.uniform(0.3, 1, (len(x), 1)) * (x[first] - x[second])
        log_q = q.logpdf(trial)
        with np.errstate(invalid="ignore"):
            trial_objective = (1 + power) * log_q - p.logpdf(trial)
        better = (log_q > bulk - _MAX_LOG_DROP) & (trial_objective > objective)
        x[better], objective[better] = trial[better], trial_objective[better]
    return x
