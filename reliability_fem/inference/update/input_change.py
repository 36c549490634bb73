"""The step from old inputs p to new inputs q, worked out on the columns that differ."""

import math

import numpy as np
from scipy.special import logsumexp

from reliability_fem.arrays import Floats, Ints
from reliability_fem.inputs import Inputs
from reliability_fem.inputs.discrete import DiscreteMap
from reliability_fem.probability.mcmc.chains import (
    ConditionalSampling,
    Particles,
    Target,
    run_chains,
)

_N_PARTICLES, _N_SEEDS = 1000, 200
_Z_MAX = 37.0  # Phi(-z) is still a normal float
_MAX_LOG_RATIO = 700.0  # a log ratio that stands for infinity


class InputChange:
    """The density ratio q/p, and the map between the two standard normal spaces.

    Attributes
    ----------
    columns
        The inputs that changed, and those correlated with them. All others cancel in q/p.
    p, q
        The old and the new distribution of those; not set if there are none.
    obstacle
        Why q/p does not exist or cannot be used, as a clause; empty if it can.
    """

    def __init__(self, old: Inputs, new: Inputs) -> None:
        self.columns = _changed_columns(old, new)
        if len(self.columns):
            self.p, self.q = _part(old, self.columns), _part(new, self.columns)
        self.obstacle = _obstacle(old, new, self.columns)

    def log_ratio(self, u: Floats) -> Floats:
        """Return log(q/p) at rows of the new standard space."""
        return self.log_ratio_of_part(u[:, self.columns]) if len(self.columns) else np.zeros(len(u))

    def log_ratio_of_part(self, u: Floats) -> Floats:
        """Return `log_ratio` from the changed columns alone."""
        return _log_ratio(self.p, self.q, self.q.to_physical(u))

    def carry(self, u: Floats) -> tuple[Floats, Floats]:
        """Return rows of the old standard space as rows of the new one, and log(q/p) there.

        The physical point x stays the same, and so does its solve. Only its standard normal image
        changes, since the map from u to x is that of the distribution.

        Returns
        -------
        u, log_ratio
            ``(n, d)`` and ``(n,)``. The ratio is ``-inf`` where q has no density.
        """
        if len(self.columns) == 0 or len(u) == 0:
            return u, np.zeros(len(u))
        x, carried = self.p.to_physical(u[:, self.columns]), u.copy()
        carried[:, self.columns] = standard_rows(self.q, x)
        return carried, _log_ratio(self.p, self.q, x)

    def magnification(self, probability: float, rng: np.random.Generator) -> float:
        """Return the most that q can exceed p on any region which has this probability under q.

        By the Neyman-Pearson lemma that region is where q/p is largest. It is found for the
        continuous inputs together and for each discrete one alone, and the factors are multiplied,
        which errs on the high side.

        Returns
        -------
        float
            The largest ``Q(A) / P(A)`` over regions with ``Q(A) = probability``; inf if most of
            such a region can lie where p has no mass.
        """
        factor, continuous = 1.0, []
        for column, (p, q) in enumerate(zip(self.p.marginals, self.q.marginals, strict=True)):
            if p and q and p.steps and q.steps:
                factor *= _discrete_magnification(p.steps, q.steps, probability)
            else:
                continuous.append(column)
        if continuous:
            old, new = (_part(inputs, np.array(continuous)) for inputs in (self.p, self.q))
            factor *= _continuous_magnification(old, new, probability, rng)
        return factor


def standard_rows(inputs: Inputs, x: Floats) -> Floats:
    """Return `x` in standard space; a point on or beyond the support's edge gets finite entries.

    Where many u give one x, one is drawn, so that a density fitted to the rows has their spread.
    """
    with np.errstate(all="ignore"):
        u = inputs.to_standard(x, np.random.default_rng(0))
    return np.clip(np.nan_to_num(u), -_Z_MAX, _Z_MAX)


def _log_ratio(p: Inputs, q: Inputs, x: Floats) -> Floats:
    with np.errstate(all="ignore"):
        log_q = q.logpdf(x)
        ratio = np.clip(np.nan_to_num(log_q - p.logpdf(x)), -_MAX_LOG_RATIO, _MAX_LOG_RATIO)
    return np.where(log_q == -np.inf, -np.inf, ratio)


def _continuous_magnification(
    p: Inputs, q: Inputs, probability: float, rng: np.random.Generator
) -> float:
    """Find the region of the largest q/p by subset simulation on that ratio, at no solve."""
    # A flat ratio gives no hint of q's mass where p has none.
    pairs = zip(p.distributions, q.distributions, strict=True)
    if sum(b.cdf(a.support()[0]) + b.sf(a.support()[1]) for a, b in pairs) > probability / 2:
        return math.inf

    def solve(u: Floats) -> Floats:
        return -_log_ratio(p, q, q.to_physical(u))

    u = rng.standard_normal((_N_PARTICLES, q.dim))
    particles, proposal, mass = Particles(u, solve(u)), ConditionalSampling(), 1.0
    while probability < mass * _N_SEEDS / _N_PARTICLES:
        seeds = particles.take(np.argsort(particles.values)[:_N_SEEDS])
        # The margin keeps a flat ratio from trapping the chains by rounding.
        target = Target.below(solve, seeds.values[-1] + 1e-9)
        particles = run_chains(target, seeds, _N_PARTICLES, proposal, rng).states
        mass *= _N_SEEDS / _N_PARTICLES
    top = np.sort(-particles.values)[-math.ceil(_N_PARTICLES * probability / mass) :]
    return float(1 / np.mean(np.exp(-top)))


def _discrete_magnification(p: DiscreteMap, q: DiscreteMap, probability: float) -> float:
    """Fill the region with values in falling order of q/p. Chains would not see a rare value."""
    log_ratio = q.log_masses - p.log_mass(q.values)
    if np.exp(q.log_masses[log_ratio == np.inf]).sum() > probability / 2:
        return math.inf
    order = np.argsort(-log_ratio)
    taken = np.diff(np.minimum(np.exp(q.log_masses[order]).cumsum(), probability), prepend=0)
    return float(np.exp(-logsumexp(-log_ratio[order], b=taken / probability)))


def _obstacle(old: Inputs, new: Inputs, columns: Ints) -> str:
    for inputs in (old, new):
        for name, m, linked in zip(inputs.names, inputs.marginals, inputs.correlated, strict=True):
            if m and m.has_atoms and not m.is_discrete:
                return f"{name} mixes atoms with a density, so the old samples have no weights"
            if m and m.has_atoms and linked:
                return f"{name} is discrete and correlated, so the old samples have no weights"
        if inputs.is_singular and inputs.correlated[columns].any():
            return "the correlation is singular, so the old samples have no weights"
    for column in columns:
        pair = old.marginals[column], new.marginals[column]
        if any(m and m.is_constant for m in pair):
            return f"{new.names[column]} is or was a constant, so no old sample fits its change"
        if len({bool(m and m.is_discrete) for m in pair}) > 1:
            return f"{new.names[column]} changed between discrete and continuous"
    return ""


def _changed_columns(old: Inputs, new: Inputs) -> Ints:
    standard = {"family": "norm", "parameters": {"loc": 0.0, "scale": 1.0}}
    before, after = ([d or standard for d in i.describe()["distributions"]] for i in (old, new))
    changed = np.array([a != b for a, b in zip(before, after, strict=True)])
    linked = old.correlated | new.correlated
    same = old.correlation_kind == new.correlation_kind and np.array_equal(
        np.asarray(old.correlation), np.asarray(new.correlation)
    )
    return np.flatnonzero(changed | linked if not same or changed[linked].any() else changed)


def _part(inputs: Inputs, columns: Ints) -> Inputs:
    named = {inputs.names[i]: inputs.marginals[i] for i in columns}
    if inputs.correlation is None:
        return Inputs(named)
    return Inputs(named, {inputs.correlation_kind: inputs.correlation[np.ix_(columns, columns)]})
