"""Markov chains that advance together, one batch of solves a step.

Every target is the standard normal density times a factor that depends on a point only through
its solved values. A proposal that keeps the standard normal density invariant is then accepted by
the ratio of the factors alone, in any dimension.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from reliability_fem.arrays import Floats, Ints

_TARGET_ACCEPTANCE = 0.44


@dataclass(frozen=True, eq=False)
class Particles:
    """``(n, d)`` standard normal points `u`, and their solved `values`, ``(n,)`` or ``(n, k)``."""

    u: Floats
    values: Floats

    def __len__(self) -> int:
        return len(self.u)

    def take(self, rows: Ints) -> Self:
        """Return a copy of the rows with these indices, or under this mask."""
        return type(self)(self.u[rows], self.values[rows])

    def join(self, other: Self) -> Self:
        """Return these rows, then the other's."""
        u = np.concatenate([self.u, other.u])
        return type(self)(u, np.concatenate([self.values, other.values]))


def distinct_rows(u: Floats) -> tuple[Ints, Ints]:
    """Find the copies among the rows of `u`, such as rejected proposals leave.

    Returns
    -------
    first, copy_of
        The rising indices at which each distinct row first stands, and each row's place among
        them: ``u[first][copy_of]`` is `u`. That order, unlike the values', is safe from rounding.
    """
    places: dict[bytes, int] = {}
    copy_of = np.array([places.setdefault(row.tobytes(), len(places)) for row in u], dtype=int)
    return np.unique(copy_of, return_index=True)[1], copy_of


@dataclass(frozen=True)
class Target:
    """The density ``phi(u) exp(log_factor(solve(u)))``. Only `solve` costs anything.

    A subset has the factor ``1[g <= threshold]``, a tempered density ``Phi(-g / width)``, and a
    posterior the likelihood.

    Attributes
    ----------
    solve
        From ``(n, d)`` points to their ``(n,)`` or ``(n, k)`` values.
    log_factor
        From those values to ``(n,)`` logarithms; ``-inf`` where the density is zero.
    """

    solve: Callable[[Floats], Floats]
    log_factor: Callable[[Floats], Floats]

    @classmethod
    def below(cls, solve: Callable[[Floats], Floats], threshold: float) -> Self:
        """Return the standard normal density given ``solve(u) <= threshold``: a subset's."""
        return cls(solve, lambda values: np.where(values <= threshold, 0.0, -np.inf))


@dataclass(frozen=True, eq=False)
class Chains:
    """The `states` of several chains, step after step; state i grew from seed ``chain[i]``."""

    states: Particles
    chain: Ints
    acceptance: float


class LocalProposal(Protocol):
    """A random step that is reversible with respect to the standard normal density."""

    def propose(self, u: Floats, rng: np.random.Generator) -> Floats:
        """Return a candidate for each row."""

    def adapt(self, acceptance: float, n_steps: int) -> None:
        """Learn from the share accepted in step `n_steps` of the present chains."""


@dataclass
class ConditionalSampling:
    """Adaptive conditional sampling (aCS): preconditioned Crank-Nicolson steps of a tuned size.

    A candidate is ``sqrt(1 - step**2) u + step * noise``. Keep one instance through a run, so that
    each stage starts from the last one's step. Papaioannou, Betz, Zwirglmaier and Straub, "MCMC
    algorithms for subset simulation", Probab. Eng. Mech. 41 (2015).
    """

    step: float = 0.6

    def propose(self, u: Floats, rng: np.random.Generator) -> Floats:
        """Return a candidate for each row."""
        candidates = rng.standard_normal(u.shape)
        candidates *= self.step
        candidates += math.sqrt(1 - self.step**2) * u
        return candidates

    def adapt(self, acceptance: float, n_steps: int) -> None:
        """Move the step towards the target acceptance, by less as the chains go on.

        With the share a accepted in step i, the size is multiplied by ``((a + 0.1) / 0.54)^(0.6 /
        sqrt(i))``, up to 1, where candidates are independent of their seeds.
        """
        # A ratio, so that a step that is far too long, as in a narrow domain, shrinks quickly.
        ratio = (acceptance + 0.1) / (_TARGET_ACCEPTANCE + 0.1)
        self.step = min(1.0, self.step * ratio ** (0.6 / math.sqrt(n_steps)))


@dataclass(frozen=True)
class ComponentWise:
    """Au and Beck's modified Metropolis step: each coordinate walks, and is accepted, alone.

    A coordinate moves from u to ``v = u + step * noise`` with probability ``min(1, phi(v) /
    phi(u))``. A walk of all coordinates at once would hardly ever be accepted in many dimensions
    (Au and Beck, Probab. Eng. Mech. 16, 2001).
    """

    step: float

    def propose(self, u: Floats, rng: np.random.Generator) -> Floats:
        """Return a candidate for each row."""
        walked = u + self.step * rng.standard_normal(u.shape)
        accepted = -rng.standard_exponential(u.shape) < (u**2 - walked**2) / 2
        return np.where(accepted, walked, u)

    def adapt(self, acceptance: float, n_steps: int) -> None:
        """Keep the step as it is."""


def run_chains(
    target: Target,
    seeds: Particles,
    n_states: int,
    proposal: LocalProposal,
    rng: np.random.Generator,
    *,
    burn_in: int = 0,
    keep_seeds: bool = False,
) -> Chains:
    """Grow a Metropolis chain from each seed until they hold `n_states` states together.

    The seeds' factors must be above zero. Each chain first takes `burn_in` steps that are dropped.
    With `keep_seeds`, the state that it has then is its first, which saves a step. If the states do
    not divide evenly, chains picked at random have one more.

    A candidate v replaces u with probability ``min(1, factor(v) / factor(u))``.

    Returns
    -------
    Chains
        `n_states` rows, step after step, and the share of candidates accepted.
    """
    order = rng.permutation(len(seeds))
    now = seeds.take(order)
    log_factor = np.array(target.log_factor(now.values))
    u = np.empty((n_states, seeds.u.shape[1]))
    values = np.empty((n_states, *seeds.values.shape[1:]))
    n_steps = n_proposed = n_accepted = 0
    for start in range(-burn_in * len(seeds), n_states, len(seeds)):  # the burn-in lies below 0
        n = min(len(seeds), n_states - start)
        if start != 0 or not keep_seeds:
            offered = proposal.propose(now.u[:n], rng)
            solved = target.solve(offered)
            log_offered = target.log_factor(solved)
            moved = np.flatnonzero(log_offered > log_factor[:n] - rng.standard_exponential(n))
            now.u[moved], now.values[moved] = offered[moved], solved[moved]
            log_factor[moved] = log_offered[moved]
            n_steps, n_proposed, n_accepted = n_steps + 1, n_proposed + n, n_accepted + len(moved)
            proposal.adapt(len(moved) / n, n_steps)
        if start >= 0:
            u[start : start + n], values[start : start + n] = now.u[:n], now.values[:n]
    return Chains(Particles(u, values), np.resize(order, n_states), n_accepted / max(n_proposed, 1))
