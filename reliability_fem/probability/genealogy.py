"""The variance of a sequential estimate, from the genealogy of its Markov chains.

To first order, the error in the logarithm of a product of weighted means is a sum with one term
for each sample: its *influence*. Terms are correlated along a chain, between chains with a common
ancestor, and between a chain and its descendants in later stages. So they are summed over whole
lineages before they are squared (Chan and Lai, Ann. Statist. 41, 2013). All samples of a long run
descend from a few ancestors, whose sums say little; so each stage looks back only as far as leaves
it enough lineages (after Olsson and Douc, Bernoulli 25, 2019).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reliability_fem.arrays import Floats, Ints

_MIN_LINEAGES = 8
_MAX_LAG = 8


@dataclass(frozen=True)
class LogStandardError:
    """The standard error of an estimate's logarithm, and its degrees of freedom."""

    log_std: float
    dof: float


class _Lineages(NamedTuple):
    """The oldest known ancestor of each chain from number `first` on, counted from `first`.

    `number` is the effective number of these `roots` among the last stage's states.
    """

    first: int
    roots: Ints
    number: float


class Genealogy:
    """Which chain grew from which. Chains are numbered from 0 through all stages.

    The first stage is `n` independent samples, each a chain of its own.
    """

    def __init__(self, n: int) -> None:
        self._starts = [0, n]
        self._parents = np.full(n, -1)
        self._lineages = [_Lineages(0, np.arange(n), n)]

    def add_stage(self, parents: Ints, chain: Ints) -> Ints:
        """Add a chain for each of `parents`, the chains that its seeds lay on.

        State i of the stage lies on its chain ``chain[i]``. Return that chain's number for each.

        Parameters
        ----------
        parents
            ``(n_chains,)`` numbers of chains of the last stage.
        chain
            ``(n_states,)`` indices into `parents`.

        Returns
        -------
        Ints
            ``(n_states,)`` numbers, to pass to `log_error` and as the next stage's `parents`.
        """
        start = len(self._parents)
        self._starts.append(start + len(parents))
        self._parents = np.concatenate([self._parents, parents])
        self._lineages.append(self._trace(np.bincount(chain, minlength=len(parents))))
        return start + chain

    def log_error(self, chains: Ints, influence: Floats) -> LogStandardError:
        """Return the standard error of ``sum(influence)``; term i lies on chain ``chains[i]``.

        The terms of each stage must sum to about zero.

        With ``S_tj`` the sum of stage t's terms in lineage j, and ``E_tj`` that of its earlier
        stages, the variance is about ``sum over t and j of S_tj (S_tj + 2 E_tj)``.

        Returns
        -------
        LogStandardError
            Its degrees of freedom are few if a few lineages carry most of the variance.
        """
        totals = np.bincount(chains, influence, len(self._parents))
        terms = np.concatenate([self._terms(t, totals) for t in range(len(self._starts) - 1)])
        # Chance can make the covariances negative, but relatives are never less alike than others.
        variance = max(float(terms.sum()), float(totals @ totals))
        if variance == 0:
            return LogStandardError(0.0, math.inf)
        # Satterthwaite's rule; a squared normal's variance is 2/3 of its mean square.
        dof = 3 * variance**2 / max(float(terms @ terms), 1e-300)
        return LogStandardError(math.sqrt(variance), dof)

    def _terms(self, stage: int, totals: Floats) -> Floats:
        """Return each lineage's share of a stage's variance and covariance with earlier stages."""
        start, stop = self._starts[stage : stage + 2]
        first, roots, number = self._lineages[stage]
        own = np.bincount(roots[start - first :], totals[start:stop], len(roots))
        earlier = np.bincount(roots[: start - first], totals[first:start], len(roots))
        # The terms are centred on their own mean, which hides one lineage's worth of variance.
        return own * (own + 2 * earlier) / max(1 - 1 / number, 0.25)

    def _trace(self, sizes: Ints) -> _Lineages:
        """Return the lineages of the last stage, whose chains hold `sizes` states."""
        stage = len(self._starts) - 2
        lineages = self._since(max(stage - 1, 0), sizes)
        for oldest in range(stage - 2, max(stage - _MAX_LAG, 0) - 1, -1):
            older = self._since(oldest, sizes)
            if older.number < _MIN_LINEAGES:
                break
            lineages = older
        return lineages

    def _since(self, oldest: int, sizes: Ints) -> _Lineages:
        """Return the lineages that are left when the stages before `oldest` are forgotten."""
        first = self._starts[oldest]
        parents = self._parents[first:] - first
        roots = np.where(parents >= 0, parents, np.arange(len(parents)))
        # Each pass doubles the number of generations that `roots` looks back.
        for _ in range(_MAX_LAG.bit_length()):
            roots = roots[roots]
        members = np.bincount(roots[-len(sizes) :], sizes)
        return _Lineages(first, roots, float(members.sum() ** 2 / (members @ members)))


class NormalizingConstant:
    """An estimate of a normalising constant: a product of means over successive stages.

    A mean of n weights w gives sample i the influence ``w[i] / sum(w) - 1 / n`` on the logarithm.

    Attributes
    ----------
    log_value
        The logarithm of the product so far.
    """

    def __init__(self, n: int) -> None:
        self.log_value = 0.0
        self._genealogy = Genealogy(n)
        self._chains = np.arange(n)
        self._totals = np.zeros(n)

    def multiply(self, weights: Floats, *, log_scale: float = 0.0, power: int = 1) -> None:
        """Multiply by ``(exp(log_scale) * mean(weights)) ** power``, over the present stage.

        `weights` is ``(n,)``, with an entry for each state; a mask counts as 0 and 1. `log_scale`
        restores a factor that was taken out against underflow. A `power` of -1 divides, as
        multilevel subset simulation does by the overlap of two subsets.
        """
        total = float(np.sum(weights))
        self.log_value += power * (log_scale + math.log(total / len(weights)))
        influence = power * (weights / total - 1 / len(weights))
        self._totals += np.bincount(self._chains, influence, len(self._totals))

    def advance(self, seeds: Ints, chain: Ints) -> None:
        """Go on to a stage whose state i grew from the present stage's ``seeds[chain[i]]``."""
        self._chains = self._genealogy.add_stage(self._chains[seeds], chain)
        self._totals = np.concatenate([self._totals, np.zeros(len(seeds))])

    def reset(self) -> None:
        """Start the product again from 1; the samples stay related as they are."""
        self.log_value = 0.0
        self._totals[:] = 0

    def log_error(self) -> LogStandardError:
        """Return the standard error of `log_value`."""
        return self._genealogy.log_error(np.arange(len(self._totals)), self._totals)
