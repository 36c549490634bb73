"""What the Markov chain methods share around a run: its limits, and its `Estimate`.

That is the interval, the warnings, the output's distribution, and the cases in which a run finds no
failure or has to start again on a finer level.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError
from reliability_fem.estimators.base import Level
from reliability_fem.estimators.monte_carlo import count_estimate
from reliability_fem.probability.genealogy import LogStandardError, NormalizingConstant
from reliability_fem.probability.intervals import log_interval
from reliability_fem.result.distribution import OutputDistribution
from reliability_fem.result.estimate import Estimate
from reliability_fem.result.records import FailureSamples


class SubsetCDF:
    """The empirical distribution of g, from the samples of nested subsets.

    Each subset gives its values above the next threshold, weighted by its own probability.
    """

    def __init__(self) -> None:
        self._g: list[Floats] = []
        self._weights: list[Floats] = []
        self._cov_at = [(1.0, 0.0)]

    def add(
        self, g: Floats, weights: Floats, threshold: float, constant: NormalizingConstant
    ) -> None:
        """Narrow the `constant` to ``g <= threshold``, by a sample whose `weights` sum to 1.

        The ``(n,)`` values `g` are a sample of the present subset. Those that are left behind enter
        the distribution with their weights times that subset's probability. At a threshold of 0,
        all do.
        """
        left = (g > threshold) | (threshold == 0)
        self._g.append(g[left])
        self._weights.append(weights[left] * math.exp(constant.log_value))
        constant.multiply(weights * (g <= threshold))
        constant.multiply(weights, power=-1)
        self._cov_at.append((math.exp(constant.log_value), constant.log_error().log_std))

    def curve(self) -> OutputDistribution | None:
        """Return the distribution, once the threshold has reached 0."""
        g, weights = np.concatenate(self._g), np.concatenate(self._weights)
        return OutputDistribution.from_samples(g, weights, np.array(self._cov_at[::-1]))


# A search that gets this deep without a failure gives up.
MIN_LOG_PROBABILITY = math.log(1e-30)

MIN_CHAINS = 5
_MAX_NUMBERS = 10**8
_MIN_DOF = 5  # below which Student's t widens the interval by over 30 %
_MAX_LOG_STD = 0.7  # above which the interval spans a factor of 20
_MIN_ACCEPTANCE = 0.05


class DegeneracyError(Exception):
    """The samples cannot follow to the next stage. A message says why, if users should know."""


def count_chains(n_samples: int, fraction: float, name: str) -> int:
    """Return the number of chains that the option `name` asks for; refuse too few."""
    n_chains = round(n_samples * fraction)
    if n_chains < MIN_CHAINS:
        raise InputError(
            f"n_samples = {n_samples} with {name} = {fraction:g} gives {n_chains} Markov chain(s), "
            "too few for an error estimate. Raise n_samples to "
            f"{math.ceil(MIN_CHAINS / fraction)} or more; 1000 is usual."
        )
    return n_chains


def check_size(n_samples: int, dim: int) -> None:
    """Refuse a population that would not fit in memory."""
    if n_samples * dim > _MAX_NUMBERS:
        raise InputError(
            f"{n_samples} samples of {dim} inputs are more than the {_MAX_NUMBERS:.0e} numbers "
            f"that a stage may hold. Lower n_samples to {_MAX_NUMBERS // dim} or less."
        )


def start_on_coarsest(
    levels: Sequence[Level], run: Callable[[Sequence[Level]], Estimate]
) -> Estimate:
    """Return ``run(levels)``; whenever that degenerates, run again without the coarsest level.

    On the finest level alone, `run` must give an estimate.

    A coarse level may never fail, or fail far from where the next one does. Then no particle can
    cross between the two, and it is better left out. Its solves are lost, and a warning says why if
    the `DegeneracyError` has a message.
    """
    try:
        return run(levels)
    except DegeneracyError as error:
        estimate = start_on_coarsest(levels[1:], run)
        if not error.args:
            return estimate
        warning = f"The run started again without level {levels[0].index + 1}: {error}."
        return replace(estimate, warnings=(*estimate.warnings, warning))


def acceptance_warnings(acceptances: Sequence[float]) -> list[str]:
    """Return a warning if the chains of some stage hardly moved."""
    if min(acceptances, default=1.0) >= _MIN_ACCEPTANCE:
        return []
    return [
        f"In one stage the Markov chains accepted only {min(acceptances):.1%} of their moves, so "
        "they may have missed a part of the failure domain. Compare with another method."
    ]


def make_estimate(
    log_probability: float,
    log_error: LogStandardError,
    failures: FailureSamples,
    warnings: Iterable[str] = (),
    log_bias: float = 0.0,
) -> Estimate:
    """Return the estimate of a run that reached failure; `log_bias` is as in `log_interval`.

    The `warnings` come first, then one if `log_error` is large or rests on few lineages.

    A product of many ratios is about log-normal, so the interval is `log_interval`, and the
    standard error of the logarithm stands for the coefficient of variation.

    Returns
    -------
    Estimate
        With the status ``"converged"``.
    """
    probability = math.exp(min(log_probability, 0.0))
    warnings = list(warnings)
    if log_error.log_std > _MAX_LOG_STD:
        warnings.append(
            "The estimate gives little more than the order of magnitude, and at such a scatter the "
            "interval is itself rough. Raise n_samples."
        )
    elif log_error.dof < _MIN_DOF:
        warnings.append(
            "A few lineages of Markov chains carry most of the error, so the coefficient of "
            "variation is itself uncertain, and the interval was widened. Raise n_samples."
        )
    return Estimate(
        probability=probability,
        cov=log_error.log_std,
        interval=log_interval(probability, log_error.log_std, log_error.dof, log_bias),
        status="converged",
        warnings=tuple(warnings),
        failure_samples=failures,
    )


def no_failure(u: Floats, g: Floats, n_draws: int) -> Estimate:
    """Return the estimate of a search that ended at the safe points `u`, with values `g`.

    The interval rests on the search's first `n_draws` independent draws alone, because chains can
    miss a failure mode that g gives no hint of.

    Returns
    -------
    Estimate
        A probability of 0, an upper end of about ``3.7 / n_draws``, and a warning that tells a
        plateau of g from a failure region that is out of reach.
    """
    least = float(g.min())
    n_tied = len(np.unique(u[g == least], axis=0))
    if n_tied > 1:
        reason = (
            f"{n_tied} different points have the same least value, g = {least:g}. Such ties (a "
            "plateau) give the search no direction: make g vary with the distance from failure, or "
            "raise n_samples."
        )
    else:
        reason = (
            f"The search ended at g = {least:g}, where the probability had become negligible. "
            "Check that failure is g <= 0, and that the inputs can reach it."
        )
    counted = count_estimate(0, n_draws, u[:0], g[:0])
    return replace(counted, warnings=(f"No failure was found. {reason}",))
