"""The step from old inputs p to new inputs q, worked out on the columns that differ."""

import math
from functools import partial

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.inputs import Inputs
from reliability_fem.probability.mcmc.chains import (
    ConditionalSampling,
    Particles,
    Target,
    run_chains,
)

_N_PARTICLES, _N_SEEDS = 1000, 200
_Z_MAX = 37.0
_HUGE = 700.0  # a log ratio that stands for infinity


class InputChange:
    """The density ratio q/p, and the map between the two standard normal spaces.

    Attributes
    ----------
    columns
        The inputs that changed, and those correlated with them. All others cancel in q/p.
    p, q
        The old and the new distribution of those; not set if there are none.
    """

    def __init__(self, old: Inputs, new: Inputs) -> None:
        self.columns = _changed_columns(old, new)
        if len(self.columns):
            self.p, self.q = _part(old, self.columns), _part(new, self.columns)

    def log_ratio(self, u: Floats) -> Floats:
        """Return log(q/p) at rows of the new standard space."""
        return self.log_ratio_of_part(u[:, self.columns]) if len(self.columns) else np.zeros(len(u))

    def log_ratio_of_part(self, u: Floats) -> Floats:
        """Return `log_ratio` from the changed columns alone."""
        return self._log_ratio(self.q.to_physical(u))

    def carry(self, u: Floats) -> tuple[Floats, Floats]:
        """Return rows of the old standard space as rows of the new one, and log(q/p) there."""
        if len(self.columns) == 0 or len(u) == 0:
            return u, np.zeros(len(u))
        x, carried = self.p.to_physical(u[:, self.columns]), u.copy()
        carried[:, self.columns] = standard_rows(self.q, x)
        return carried, self._log_ratio(x)

    def magnification(self, probability: float, rng: np.random.Generator) -> float:
        """Return the most that q can exceed p on any region which has this probability under q.

        By the Neyman-Pearson lemma that region is where q/p is largest. Subset simulation on the
        ratio finds it, at no solve.
        """
        if self._mass_outside() > probability / 2:
            return math.inf
        solve = self.log_ratio_of_part
        u = rng.standard_normal((_N_PARTICLES, len(self.columns)))
        particles, proposal, mass = Particles(u, solve(u)), ConditionalSampling(), 1.0
        while probability < mass * _N_SEEDS / _N_PARTICLES:
            seeds = particles.take(np.argsort(-particles.values)[:_N_SEEDS])
            least = seeds.values[-1] - 1e-9  # a flat ratio must not trap the chains by rounding
            target = Target(solve, partial(_log_above, least))
            particles = run_chains(target, seeds, _N_PARTICLES, proposal, rng).states
            mass *= _N_SEEDS / _N_PARTICLES
        top = np.sort(particles.values)[-math.ceil(_N_PARTICLES * probability / mass) :]
        return float(1 / np.mean(np.exp(-top)))

    def _log_ratio(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            log_q = self.q.logpdf(x)
            ratio = np.clip(np.nan_to_num(log_q - self.p.logpdf(x)), -_HUGE, _HUGE)
        return np.where(log_q == -np.inf, -np.inf, ratio)

    def _mass_outside(self) -> float:
        """Return a bound on q's mass where p has none, which a flat ratio gives no hint of."""
        pairs = zip(self.p.distributions, self.q.distributions, strict=True)
        return float(sum(q.cdf(p.support()[0]) + q.sf(p.support()[1]) for p, q in pairs))


def standard_rows(inputs: Inputs, x: Floats) -> Floats:
    """Return `x` in standard space; a point on or beyond the support's edge gets finite entries."""
    with np.errstate(all="ignore"):
        return np.clip(np.nan_to_num(inputs.to_standard(x)), -_Z_MAX, _Z_MAX)


def _log_above(least: float, values: Floats) -> Floats:
    return np.where(values >= least, 0.0, -np.inf)


def _changed_columns(old: Inputs, new: Inputs) -> Ints:
    standard = {"family": "norm", "parameters": {"loc": 0.0, "scale": 1.0}}
    before, after = ([d or standard for d in i.describe()["distributions"]] for i in (old, new))
    changed = np.array([a != b for a, b in zip(before, after, strict=True)])
    matrices = [inputs.correlation for inputs in (old, new) if inputs.correlation is not None]
    if matrices:
        linked = np.any([np.count_nonzero(rho, axis=0) > 1 for rho in matrices], axis=0)
        if len(matrices) == 1 or (matrices[0] != matrices[1]).any() or changed[linked].any():
            changed |= linked
    return np.flatnonzero(changed)


def _part(inputs: Inputs, columns: Ints) -> Inputs:
    rho = None if inputs.correlation is None else inputs.correlation[np.ix_(columns, columns)]
    return Inputs({inputs.names[i]: inputs.distributions[i] for i in columns}, rho)
