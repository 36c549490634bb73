"""Crude Monte Carlo: the method to trust, when the probability is large or the model is cheap.

If k of n independent draws fail, the estimate is k / n, with the coefficient of variation
``sqrt(1 / k - 1 / n)``. Neither depends on the shape of g or on the number of inputs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.estimators.base import Level, Method, ProgressCallback
from reliability_fem.estimators.output_statistics import RunningDistribution, RunningMoments
from reliability_fem.options import check_int
from reliability_fem.probability.intervals import binomial_interval
from reliability_fem.result.estimate import Estimate, Stage
from reliability_fem.result.records import Draws, FailureSamples

_CHUNK_NUMBERS = 2**20
_CHUNK_POINTS = 2**14
_MAX_KEPT_NUMBERS = 2**22
_MAX_REPORTS = 100
_MIN_FAILURES = 10


@dataclass(frozen=True)
class MonteCarlo(Method):
    """Independent draws on the finest level, with an exact (Clopper-Pearson) interval.

    It also gives the output's `moments` and `distribution`, from all the draws. They are solved
    in chunks, and failing points are kept until they hold about four million numbers, so
    memory does not grow with `n_samples`.

    Parameters
    ----------
    n_samples
        The number of draws. A probability p needs about 100 / p for a 10 % answer.
    """

    name: ClassVar[str] = "monte_carlo"
    stopping_options: ClassVar[tuple[str, ...]] = ("n_samples",)
    sampling: ClassVar[str] = "plain"
    n_samples: int = 100_000

    def __post_init__(self) -> None:
        n_samples = check_int("n_samples", self.n_samples, at_least=1, at_most=10**12)
        object.__setattr__(self, "n_samples", n_samples)

    def run(
        self, levels: Sequence[Level], rng: np.random.Generator, progress: ProgressCallback
    ) -> Estimate:
        """Count the failing draws."""
        level = levels[-1]
        chunk = max(1, min(_CHUNK_POINTS, _CHUNK_NUMBERS // level.dim))
        report_every = math.ceil(self.n_samples / chunk / _MAX_REPORTS)
        count = _FailureCount(level)
        for index, start in enumerate(range(0, self.n_samples, chunk), 1):
            count.solve(rng.standard_normal((min(chunk, self.n_samples - start), level.dim)))
            if index % report_every == 0 or count.n == self.n_samples:
                progress(
                    Stage(
                        kind="sampling",
                        level=level.index,
                        probability=count.n_failures / count.n,
                        cov=_binomial_cov(count.n_failures, count.n),
                        done=count.n / self.n_samples,
                    )
                )
        return count.estimate()


def count_estimate(n_failures: int, n: int, u: Floats, g: Floats) -> Estimate:
    """Return the estimate from `n` independent draws; `u` and `g` are of failing ones."""
    interval = binomial_interval(n_failures, n)
    warnings: tuple[str, ...] = ()
    if n_failures < min(_MIN_FAILURES, n):
        warnings = (
            f"{n_failures or 'None'} of {n} draws failed, so little is known but that the "
            f"probability is below {interval[1]:.2g}. Raise n_samples, or use a rare-event method.",
        )
    return Estimate(
        probability=n_failures / n,
        cov=_binomial_cov(n_failures, n),
        interval=interval,
        status="converged" if n_failures else "no_failure_found",
        warnings=warnings,
        failure_samples=FailureSamples(u, g, np.full(len(g), 1 / max(len(g), 1))),
    )


def _binomial_cov(n_failures: int, n: int) -> float:
    return math.sqrt(1 / n_failures - 1 / n) if n_failures else math.inf


class _FailureCount:
    """Counts and sums over all chunks, and the failing points of the first `n_kept_draws` draws."""

    def __init__(self, level: Level) -> None:
        self.level = level
        self.n = self.n_failures = self.n_kept_draws = 0
        self.u, self.g = [np.empty((0, level.dim))], [np.empty(0)]
        self.moments, self.distribution = RunningMoments(), RunningDistribution()

    def solve(self, u: Floats) -> None:
        g = self.level(u)
        self.moments.add(g)
        self.distribution.add(g)
        failed = g <= 0
        if self.n_failures * self.level.dim < _MAX_KEPT_NUMBERS:
            self.n_kept_draws += len(u)
            if failed.any():
                self.u.append(u[failed])
                self.g.append(g[failed])
        self.n += len(u)
        self.n_failures += int(failed.sum())

    def estimate(self) -> Estimate:
        u, g = np.concatenate(self.u), np.concatenate(self.g)
        return replace(
            count_estimate(self.n_failures, self.n, u, g),
            draws=Draws(u, np.ones(len(u)), self.n_kept_draws),
            moments=self.moments.moments(),
            distribution=self.distribution.curve(self.n_failures),
        )
