"""Finding the failure region on one level, by two routes that are fooled by different things.

The descent follows g downhill, by the cross-entropy method (Rubinstein & Kroese 2004). It reads
only the order of the values, so their scale, jumps and infinities do not matter. It misses a mode
that g does not point to. The scouts ignore g's values: they are draws with inflated inputs, of
which a few in a hundred fall into any half-space as near as the known modes, in any dimension.
"""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from reliability_fem.arrays import Bools, Floats
from reliability_fem.estimators.adaptive_is.mixture_sample import Pool
from reliability_fem.estimators.base import Level
from reliability_fem.estimators.budget import RunContext
from reliability_fem.probability.mixtures.gaussian import LowRankMixture
from reliability_fem.probability.mixtures.gaussian_fit import Clusters, fit_clusters
from reliability_fem.probability.weights import effective_size, normalize

LEAST_ROUND = 400
_LEAST_PROBABILITY = 1e-40
_N_SCOUTS = 600
_ELITE_SHARE = 0.2
_FEWEST_POINTS = 15  # effective ones, for a fit that the descent may build on
_MAX_DESCENTS = 40
_MAX_POLISHES = 6
_MAX_PARTIES = 4
_MAX_RIPENINGS = 4
_DRAWS_A_POINT = 5  # an effective one, over the rounds that ripen a cluster
_MAX_ROUND = 8000
_UNCOVERED = 200.0  # a weight, over the probability, that a run would seldom draw
_NEW_SHARE = 0.02  # of the probability, for the scouts to have found something
_LEAST_SHARE = 0.005  # of the probability, for a trail to be worth following
_SCOUT_INDEX = 1.6  # a known mode's reliability index, as the scouts see it
_BLIND_SCALES = (1.5, 2.2, 3.3, 5.0)
_FEW_INPUTS = 10  # up to so many, the wide parts of a density find what the search has missed
_MANY_CLUSTERS = 8
_OWN_SIDE = 0.5  # of the way from the origin to a cluster
_COMMON = 0.3  # the prior is the best density for so large a probability


class Search:
    """The search on one level.

    Attributes
    ----------
    pool, clusters
        What it has seen, and the latest fit to that.
    lost_trail
        Whether the scouts saw signs of further failure, and could not follow them to it.
    """

    def __init__(self, context: RunContext, level: Level) -> None:
        self.context, self.level = context, level
        self.pool = Pool(context, level)
        self.clusters: Clusters | None = None
        self.lost_trail = False

    @property
    def in_doubt(self) -> bool:
        """Whether there may be more modes than the search can find one by one."""
        many = self.clusters is not None and len(self.clusters.parts) > _MANY_CLUSTERS
        return self.level.dim > _FEW_INPUTS and (many or self.lost_trail)

    @property
    def n_round(self) -> int:
        """The size of a round: several draws for each entry of each cluster's mean."""
        n_clusters = 1.0 if self.clusters is None else 1 / np.sum(self.clusters.shares**2)
        return round(min(LEAST_ROUND + 8 * self.level.dim * min(n_clusters, 30) ** 0.7, _MAX_ROUND))

    def run(self, start: "Search | None" = None) -> bool:
        """Find the failure region, from where a search on another level ended; False if none."""
        if not (self._descend(start) or self.pool.keep_failures() or self._scout_blindly()):
            return False
        self.refit()
        self.polish()
        return True

    def density(self) -> LowRankMixture:
        """Return the density to estimate with."""
        if self.clusters is None or self.pool.probability > _COMMON:
            return LowRankMixture.centred(self.level.dim)
        return self.clusters.density()

    def refit(self) -> None:
        """Fit the clusters to the pool as it is now."""
        pool = self.pool
        self.clusters = fit_clusters(pool.u, pool.log_weights, self.context.rng, self.clusters)
        self.context.progress(
            "fitting",
            self.level,
            cost_to_go=4 * self.n_round * self.level.cost + 1000,
            parameter=pool.threshold,
            probability=pool.probability,
        )

    def polish(self) -> None:
        """Draw further rounds, until the failing points are enough to fit their clusters."""
        dim = self.level.dim
        thoroughness = min(max(0.5 / math.sqrt(self.level.cost), 1.0), 4.0)  # where it is cheap
        for count in range(_MAX_POLISHES):
            assert self.clusters is not None
            wanted = thoroughness * (100 + dim + len(self.clusters.parts) * (10 + dim))
            if self.pool.effective_size >= wanted or self.pool.probability > _COMMON:
                return
            n = min(round(self.n_round * thoroughness**0.5 * 1.3**count), _MAX_ROUND)
            self.pool.explore(self.density(), n, self.pool.probability)
            self.refit()

    def ripen(self) -> None:
        """Draw further rounds from the clusters that rest on few points, and from those alone.

        A mode that was found late is known from inflated draws. They put it too far out, and
        understate its share many times over, so the density would all but leave it out.
        """
        wanted = 2 * (10 + self.level.dim)
        for _ in range(_MAX_RIPENINGS):
            assert self.clusters is not None
            unripe = self.clusters.sizes < wanted
            if not unripe.any() or self.pool.probability > _COMMON:
                return
            n = min(_DRAWS_A_POINT * wanted * int(unripe.sum()), self.n_round)
            self.pool.explore(self.clusters.only(unripe).density(), n, self.pool.probability)
            self.refit()

    def scout_scale(self) -> float:
        """Return the factor by which scouts inflate the inputs."""
        return max(float(-ndtri(max(self.pool.probability, _LEAST_PROBABILITY))) / _SCOUT_INDEX, 1)

    def scout(self) -> None:
        """Look for modes that the descent has missed, until a party of scouts finds no more."""
        for _ in range(_MAX_PARTIES):
            pool, known, scale = self.pool, self.clusters, self.scout_scale()
            if scale == 1:
                return
            before, wide = self.density(), LowRankMixture.centred(self.level.dim, scale**2)
            pool.explore(wide, _N_SCOUTS, pool.probability)
            self.lost_trail = self.follow_scouts(scale, known)
            uncovered = -before.log_ratio(pool.u) > math.log(_UNCOVERED * pool.probability)
            if normalize(pool.log_weights) @ uncovered < _NEW_SHARE:
                return

    def follow_scouts(self, scale: float, known: Clusters | None) -> bool:
        """Follow the failing scouts that `known` does not explain, as the inflation is let out.

        Returns False if their trail fades on the way, as no mode that matters would.
        """
        pool, trail, dim = self.pool, None, self.level.dim
        n_steps = 1 if dim <= 4 else 2 if dim <= 20 else 4
        probability = pool.probability if known else _probability_at(scale)
        for next_scale in np.geomspace(scale, 1, n_steps + 1)[1:]:
            for attempt in range(3):
                u, log_weights = self._unexplained_at(scale, known)
                least = 0.0
                if known and trail and dim > _FEW_INPUTS:
                    least = _least_trail(scale, known, probability)
                if not np.exp(log_weights).sum() > least:
                    return False
                trail = fit_clusters(u / scale, log_weights, self.context.rng, trail)
                enough = effective_size(normalize(log_weights)) >= dim / 3
                spread = next_scale if enough or attempt == 2 else scale
                density = trail.density(explore=True).rescaled(means=scale, spread=spread)
                pool.explore(density, self.n_round, probability)
                if spread != scale:
                    break
            scale = next_scale
        self.refit()
        self.polish()
        return True

    def _unexplained_at(self, scale: float, known: Clusters | None) -> tuple[Floats, Floats]:
        """Return the unexplained failures, and their log weights for inputs inflated by `scale`."""
        rows = unexplained(self.pool.u, known)
        u = self.pool.u[rows]
        inflation = 0.5 * (1 - scale**-2) * (u**2).sum(axis=1) - u.shape[1] * math.log(scale)
        return u, self.pool.log_weights[rows] + inflation

    def _descend(self, start: "Search | None") -> bool:
        pool = self.pool
        density = LowRankMixture.centred(self.level.dim) if start is None else start.density()
        probability = 1.0 if start is None else start.pool.probability
        n_waits = 0
        for _ in range(_MAX_DESCENTS):
            n, is_thin = self.n_round, 0 < pool.effective_size < _FEWEST_POINTS
            pool.explore(density, n, probability)
            # A fit to a few heavy points has lost modes; more rounds at this threshold find them.
            n_waits = n_waits + 1 if is_thin and n_waits < 2 else 0
            if not (n_waits or pool.lower_threshold(round(_ELITE_SHARE * n))):
                break
            if pool.threshold == 0:
                return True
            self.refit()
            probability = pool.probability
            if probability < _LEAST_PROBABILITY:
                break
            assert self.clusters is not None
            density = self.clusters.density(explore=True)
        return False

    def _scout_blindly(self) -> bool:
        """Widen the inputs until something fails: all that is left when g points nowhere."""
        self.clusters = None
        for scale in _BLIND_SCALES:
            wide = LowRankMixture.centred(self.level.dim, scale**2)
            self.pool.explore(wide, max(self.n_round, 1000), _probability_at(scale))
            if np.count_nonzero(self.pool.g <= 0) >= 10:
                break
        if not self.pool.keep_failures():
            return False
        self.follow_scouts(scale, None)
        return True


def unexplained(u: Floats, known: Clusters | None) -> Bools:
    """Return which rows lie nearer to the origin than to any known cluster."""
    if known is None:
        return np.ones(len(u), dtype=bool)
    means = known.means
    return (u[:, : means.shape[1]] @ means.T <= _OWN_SIDE * (means**2).sum(axis=1)).all(axis=1)


def _least_trail(scale: float, known: Clusters, probability: float) -> float:
    """Return how often inflated inputs would fail unexplained, in the least mode that matters."""
    in_half_space = ndtr(ndtri(_LEAST_SHARE * probability) / scale)
    on_no_side = np.prod(ndtr(_OWN_SIDE * np.linalg.norm(known.means, axis=1) / scale))
    # The mode may lean towards a known one, or be a corner, which gains less from inflation.
    return float(in_half_space * on_no_side / (2 * scale**2))


def _probability_at(scale: float) -> float:
    """Return about the least probability that scouts of this scale can find."""
    return math.exp(-0.5 * (2.2 * scale) ** 2)
