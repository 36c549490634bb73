"""One family's posterior and evidence (Zhang & Shields, Eq. 2, 4 and 5).

With t = x or ln x, and the data's own mean m and standard deviation s of t, the prior is uniform in

    a = (mean of t - m) / s  on (-5, 5),        b = ln(standard deviation of t / s)  on +-ln 10.

A change of units changes neither a nor b. The prior is flat, so the most probable parameters are
those of greatest likelihood. With two parameters, a grid does the evidence integral to far more
digits than the paper's Monte Carlo mean (Eq. 3), and leaves the choice of family free of chance.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from reliability_fem.arrays import Floats
from reliability_fem.inputs.family_table import CandidateFamily
from reliability_fem.inputs.frozen import Frozen
from reliability_fem.probability.weights import normalize

PRIOR_BOX = np.array([[-5.0, 5.0], [-np.log(10), np.log(10)]])
_N_CELLS = 48  # along each side of the grid
_N_BINS = 512
_N_SAMPLES = 2000
_MAX_LOG_POSTERIOR_DROP = 20.0  # cells below this hold about 1e-9 of the evidence
_MAX_ZOOMS = 12


@dataclass(frozen=True, kw_only=True, eq=False)
class Candidate:
    """One family, fitted.

    Attributes
    ----------
    distribution, parameters
        The frozen SciPy distribution at the most probable parameters, and its keywords.
    samples
        Keyword -> draws from the parameters' posterior.
    log_evidence
        The log density of the data under this family, in the data's units.
    mean, std
        The distribution's; inf where it has none, as a wide log-logistic one.
    """

    distribution: Frozen
    parameters: dict[str, float]
    samples: dict[str, Floats]
    log_evidence: float
    mean: float
    std: float


def fit_family(family: CandidateFamily, values: Floats, rng: np.random.Generator) -> Candidate:
    """Return the posterior of one family's parameters, given the ``(n,)`` data `values`.

    The grid of (a, b) shrinks onto the posterior. The evidence is the midpoint rule on it, the mode
    is refined from its best cell, and the samples are drawn from its cells.

    Returns
    -------
    Candidate
        Its evidence is a density of x, so that families of x and of ln x can be compared.
    """
    from scipy import optimize, stats

    t = np.log(values) if family.positive else values
    centre, spread = t.mean(), t.std()
    exact = _Likelihood(family, t - centre, np.ones(len(t)), spread)
    binned = exact.binned()
    a, b, log_likelihood = _zoom(binned)
    cell = np.array([a[1] - a[0], b[1] - b[0]])
    i, j = np.unravel_index(log_likelihood.argmax(), log_likelihood.shape)
    start = np.array([a[i], b[j]])
    mode = optimize.minimize(
        lambda point: -binned.at(point),
        start,
        method="Nelder-Mead",
        bounds=PRIOR_BOX,
        options={"initial_simplex": [start, *(start + np.diag(cell) / 2)], "xatol": 1e-7},
    ).x
    prior_of_cell = cell.prod() / np.ptp(PRIOR_BOX, axis=1).prod()
    log_evidence = logsumexp(log_likelihood) + np.log(prior_of_cell)
    log_evidence += exact.at(mode) - binned.at(mode)
    if family.positive:
        log_evidence -= t.sum()  # dt/dx = 1/x

    cells = rng.choice(log_likelihood.size, _N_SAMPLES, p=normalize(log_likelihood.ravel()))
    points = np.column_stack([a[cells // _N_CELLS], b[cells % _N_CELLS]])
    points += cell * rng.uniform(-0.5, 0.5, points.shape)
    best, samples = (
        family.parameters(centre + spread * p[..., 0], spread * np.exp(p[..., 1]))
        for p in (mode, points)
    )
    parameters = {key: float(value) for key, value in best.items()}
    fitted = getattr(stats, family.scipy_name)(**parameters)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of higher moments, which are not used
        mean, std = np.nan_to_num([fitted.mean(), fitted.std()], nan=np.inf, posinf=np.inf)
    return Candidate(
        distribution=fitted,
        parameters=parameters,
        samples=samples,
        log_evidence=float(log_evidence),
        mean=float(mean),
        std=float(std),
    )


@dataclass(frozen=True, eq=False)
class _Likelihood:
    """The log likelihood of (a, b), from the data's deviations from their mean of t."""

    family: CandidateFamily
    deviations: Floats
    counts: Floats
    spread: float

    def on_grid(self, a: Floats, b: Floats) -> Floats:
        deviations = self.deviations - self.spread * a[:, None, None]
        with np.errstate(over="ignore"):
            terms = self.family.log_density(deviations, self.spread * np.exp(b)[:, None])
            return terms @ self.counts

    def at(self, point: Floats) -> float:
        return float(self.on_grid(point[:1], point[1:])[0, 0])

    def binned(self) -> "_Likelihood":
        """Put close values together at their mean, so that the work does not grow with the data."""
        if len(self.deviations) <= _N_BINS:
            return self
        # Bins widen slowly outwards, so that an outlier does not coarsen the bulk.
        stretched = np.arcsinh(self.deviations / self.spread)
        counts, _ = np.histogram(stretched, _N_BINS)
        sums, _ = np.histogram(stretched, _N_BINS, weights=self.deviations)
        filled = counts > 0
        return _Likelihood(self.family, sums[filled] / counts[filled], counts[filled], self.spread)


def _zoom(likelihood: _Likelihood) -> tuple[Floats, Floats, Floats]:
    """Shrink a grid of cell centres from the prior's box to the posterior's."""
    box = PRIOR_BOX
    for _ in range(_MAX_ZOOMS):
        edges = np.linspace(box[:, 0], box[:, 1], _N_CELLS + 1, axis=1)
        a, b = (edges[:, 1:] + edges[:, :-1]) / 2
        log_likelihood = likelihood.on_grid(a, b)
        held = np.argwhere(log_likelihood > log_likelihood.max() - _MAX_LOG_POSTERIOR_DROP)
        first = np.maximum(held.min(axis=0) - 1, 0)
        last = np.minimum(held.max(axis=0) + 2, _N_CELLS)
        if np.all(last - first > 0.6 * _N_CELLS):
            break
        box = np.column_stack([edges[[0, 1], first], edges[[0, 1], last]])
    return a, b, log_likelihood
