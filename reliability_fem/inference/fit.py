"""Bayesian choice of a distribution for measured values (Zhang & Shields, Section 2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError
from reliability_fem.inference.evidence import family_posterior
from reliability_fem.inference.families import FAMILIES
from reliability_fem.options import check_choice, check_int

MAX_VALUES = 2**20
_N_POSTERIOR_SAMPLES = 2000
_FEW_VALUES = 10
_PLAUSIBLE = 0.05  # a family's probability
_TAIL = 1e-4
# Anderson-Darling: with two fitted parameters, under 0.1 % of true samples exceed this.
_POOR_FIT = 1.6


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
    """

    distribution: Any
    parameters: dict[str, float]
    samples: dict[str, Floats]
    log_evidence: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit:
    """The families' probabilities given the data, and the likeliest one's distribution.

    Attributes
    ----------
    family, distribution
        The likeliest family, and its frozen SciPy distribution.
    model_probabilities
        Family -> probability, likeliest first. One that cannot hold the data has 0.
    candidates
        Family -> `Candidate`, in that order, for those that can.
    values
        The data.
    warnings
        Sentences on anything that makes the fit doubtful.
    """

    family: str
    distribution: Any
    model_probabilities: dict[str, float]
    candidates: dict[str, Candidate]
    values: Floats
    warnings: tuple[str, ...]

    def curves(self) -> tuple[Floats, dict[str, Floats]]:
        """Return points that span the data, and each plausible family's density there."""
        margin = 0.25 * np.ptp(self.values)
        x = np.linspace(self.values.min() - margin, self.values.max() + margin, 300)
        names = [name for name, p in self.model_probabilities.items() if p >= _PLAUSIBLE]
        return x, {name: self.candidates[name].distribution.pdf(x) for name in names}

    def __repr__(self) -> str:
        heads = ("probability", "mean", "std", "0.01 % below", "0.01 % above")
        lines = [
            f"Likeliest family for {len(self.values)} values: {self.family}",
            "",
            f"{'family':<12}" + "".join(f"{head:>14}" for head in heads),
        ]
        for name, candidate in self.candidates.items():
            fitted = candidate.distribution
            numbers = (fitted.mean(), fitted.std(), fitted.ppf(_TAIL), fitted.isf(_TAIL))
            cells = "".join(f"{number:>14.5g}" for number in numbers)
            lines.append(f"{name:<12}{self.model_probabilities[name]:>14.3f}{cells}")
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])


def fit_distribution(
    values: ArrayLike, seed: int | None = None, *, families: Sequence[str] | None = None
) -> Fit:
    """Weigh distribution families against measured values, and fit each one's parameters.

    The families are equally likely beforehand. Their parameters' priors are scaled to the data, so
    that no result depends on the units.

    Parameters
    ----------
    values
        Independent measurements of one quantity, at least 3.
    seed
        Drives the posterior samples. All else is by quadrature, and the same for every seed.
    families
        Those to choose among; if left out, normal, lognormal, gamma, logistic, weibull,
        loglogistic and nakagami. All but normal and logistic need positive values.
    """
    data = _checked_values(values)
    names = _checked_families(families)
    possible = [name for name in names if data.min() > 0 or not FAMILIES[name].positive]
    if not possible:
        raise InputError(
            f"The families {', '.join(names)} hold positive values only, but the data go down to "
            f"{data.min():g}. Allow 'normal' or 'logistic'."
        )
    rng = np.random.default_rng(None if seed is None else check_int("seed", seed))
    fitted = {name: _candidate(name, data, rng) for name in possible}
    candidates = dict(sorted(fitted.items(), key=lambda item: -item[1].log_evidence))
    shares = softmax([candidate.log_evidence for candidate in candidates.values()])  # Eq. 1
    probabilities = dict(zip(candidates, shares.tolist(), strict=True))
    probabilities |= {name: 0.0 for name in names if name not in candidates}
    family = next(iter(candidates))
    return Fit(
        family=family,
        distribution=candidates[family].distribution,
        model_probabilities=probabilities,
        candidates=candidates,
        values=data,
        warnings=_doubts(data, family, candidates, probabilities),
    )


def _checked_values(values: ArrayLike) -> Floats:
    try:
        data = np.atleast_1d(np.squeeze(np.array(values, dtype=float)))
    except (TypeError, ValueError) as error:
        raise InputError(f"values must be numbers: {error}.") from error
    if data.ndim != 1:
        raise InputError(f"values must be one column of numbers, not of shape {data.shape}.")
    check_int("The number of values", len(data), at_least=3, at_most=MAX_VALUES)
    for index in np.flatnonzero(~(np.abs(data) < 1e150)):
        raise InputError(f"values[{index}] is {data[index]}. Remove or correct it.")
    if data.std() <= 1e-10 * np.abs(data).max():
        raise InputError(f"All the values are {data[0]:g}. With no scatter, use it as a constant.")
    return data


def _checked_families(families: Sequence[str] | None) -> list[str]:
    if families is None:
        return list(FAMILIES)
    names = list(families) if isinstance(families, list | tuple) else [families]
    for name in names or [None]:
        check_choice("A family", name, FAMILIES)
    return list(dict.fromkeys(map(str, names)))


def _candidate(name: str, data: Floats, rng: np.random.Generator) -> Candidate:
    from scipy import stats

    family = FAMILIES[name]
    posterior = family_posterior(family, data, _N_POSTERIOR_SAMPLES, rng)
    return Candidate(
        distribution=getattr(stats, family.scipy_name)(**posterior.parameters),
        parameters=posterior.parameters,
        samples=posterior.samples,
        log_evidence=posterior.log_evidence,
    )


def _doubts(
    data: Floats, family: str, candidates: dict[str, Candidate], probabilities: dict[str, float]
) -> tuple[str, ...]:
    doubts = []
    if len(data) < _FEW_VALUES:
        doubts.append(
            f"With {len(data)} values the standard deviation is uncertain by about "
            f"{(2 * len(data) - 2) ** -0.5:.0%}, which the fitted distribution leaves out."
        )
    if (statistic := _anderson_darling(data, candidates[family].distribution)) > _POOR_FIT:
        doubts.append(
            f"Even the likeliest family fits poorly (Anderson-Darling statistic {statistic:.3g}). "
            "Look for outliers, coarse rounding or a mix of populations."
        )
    if rivals := [
        name for name in candidates if name != family and probabilities[name] >= _PLAUSIBLE
    ]:
        doubts.append(
            f"The data do not rule out {', '.join(rivals)}. The families differ in their tails, "
            "so try them before trusting a small failure probability."
        )
    return tuple(doubts)


def _anderson_darling(data: Floats, distribution: Any) -> float:
    x, n = np.sort(data), len(data)
    below, above = (
        np.log(np.maximum(p, 1e-300)) for p in (distribution.cdf(x), distribution.sf(x))
    )
    return float(-n - np.arange(1, 2 * n, 2) @ (below + above[::-1]) / n)
