"""A population of particles that follows a sequence of densities, across levels.

Each density is the standard normal one times a factor that depends on a level's outputs. A step
weights the particles by the change of factor, multiplies the estimate of the normalising constant
by the mean weight, resamples seeds and moves them. Equation numbers are those of Wagner, Latz,
Papaioannou and Ullmann, SIAM J. Sci. Comput. 42 (2020).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.estimators.base import Level, ProgressCallback
from reliability_fem.estimators.sequential.outcome import DegeneracyError
from reliability_fem.probability.genealogy import NormalizingConstant
from reliability_fem.probability.mcmc.chains import Particles, Target, distinct_rows
from reliability_fem.probability.mcmc.kernels import Kernel
from reliability_fem.probability.tempering import next_exponent
from reliability_fem.probability.weights import resample
from reliability_fem.result.estimate import Stage

LogFactor = Callable[[Floats], Floats]

_MAX_BRIDGING_STEPS = 50
# If more of a density lies where a coarse g is infinite, the chains may not have filled that part.
_MAX_UNREACHABLE_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Probe:
    """Some `rows` of a population as `particles` of a finer level, and the step's `log_weights`."""

    rows: Ints
    particles: Particles
    log_weights: Floats


class Population:
    """`n_samples` particles, at first from the prior, that are moved by `n_chains` chains.

    Attributes
    ----------
    level, log_factor
        The present density is ``phi(u) exp(log_factor(level.outputs(u)))``.
    particles
        An evenly weighted sample of it; their values are the level's outputs: g, then any
        responses.
    constant
        The estimate of its normalising constant.
    acceptances
        The share of proposals accepted in each step so far.
    """

    def __init__(
        self,
        level: Level,
        n_samples: int,
        n_chains: int,
        kernel: Kernel,
        rng: np.random.Generator,
        progress: ProgressCallback,
    ) -> None:
        self.level = level
        self.log_factor: LogFactor = lambda outputs: np.zeros(len(outputs))
        self._gave_inf: set[int] = set()
        u = rng.standard_normal((n_samples, level.dim))
        self.particles = Particles(u, self._solve(level, u))
        self.constant = NormalizingConstant(n_samples)
        self.acceptances: list[float] = []
        self._n_chains, self._kernel, self._rng, self._progress = n_chains, kernel, rng, progress

    @property
    def g(self) -> Floats:
        """The particles' limit state values."""
        return self.particles.values[:, 0]

    def temper(self, log_factor: LogFactor, parameter: float) -> None:
        """Step to another factor on the same level (Algorithm 2.1); `parameter` is reported.

        The weights are the new factor over the old, from outputs that are known. Only the moves
        take solves. `DegeneracyError` is raised if every weight is zero.
        """
        outputs = self.particles.values
        log_weights = log_factor(outputs) - self.log_factor(outputs)
        self._step(Target(partial(self._solve, self.level), log_factor), log_weights)
        self.log_factor = log_factor
        self._report_stage("tempering", self.level, parameter)

    def probe(self, finer: Level, n: int) -> Probe:
        """Solve `n` particles, picked at random, on a finer level (Section 3.2).

        Returns
        -------
        Probe
            Its log weights are those of a single step to that level. If they are even, the levels
            agree and the bridge can wait.
        """
        rows = self._rng.choice(len(self.particles), n, replace=False)
        solved = solve_finer(finer, self.particles.u[rows], partial(self._solve, finer), self._rng)
        log_weights = self.log_factor(solved.values) - self.log_factor(self.particles.values[rows])
        return Probe(rows, solved, log_weights)

    def bridge(self, finer: Level, target_cov: float, probe: Probe | None = None) -> None:
        """Step to the same factor on a finer level (Algorithm 3.1), reusing a probe's solves.

        With the factors f on this level and f' on the finer one, the densities on the way are

            phi f^(1 - b) f'^b,    0 < b <= 1,

        and each b is as large as keeps the weights' coefficient of variation at `target_cov`. While
        b < 1, every move is solved on both levels.
        """
        fine = self._complete(finer, probe)
        self.particles = Particles(fine.u, np.stack([self.particles.values, fine.values], axis=1))
        exponent = 0.0
        for _ in range(_MAX_BRIDGING_STEPS):
            pairs = self.particles.values
            log_ratio = self.log_factor(pairs[:, 1]) - self.log_factor(pairs[:, 0])
            previous, exponent = exponent, next_exponent(log_ratio, exponent, target_cov)
            if exponent == previous:
                break
            target = self._between(finer, exponent)
            if exponent == 1:
                self.particles = Particles(self.particles.u, pairs[:, 1])
            self._step(target, (exponent - previous) * log_ratio)
            self._report_stage("bridging", finer, exponent)
            if exponent == 1:
                self._add_unreachable_mass()
                self.level = finer
                return
        raise DegeneracyError(f"no bridge led from level {self.level.index + 1} to the next")

    def _solve(self, level: Level, u: Floats) -> Floats:
        outputs = level.outputs(u)
        g = level.reduce(outputs)
        if np.any(g == np.inf):
            self._gave_inf.add(level.index)
        return np.column_stack([g, outputs[:, outputs.shape[1] - level.n_responses :]])

    def _add_unreachable_mass(self) -> None:
        """Count in the part of the new density where the level just left has none.

        No particle can lie where a coarse g is infinite, so no bridging weight sees that part.
        """
        if self.level.index not in self._gave_inf:
            return
        seen = solve_distinct(self.level, self.particles.u) < np.inf
        if 1 - seen.mean() > _MAX_UNREACHABLE_SHARE:
            raise DegeneracyError(
                f"level {self.level.index + 1} gives g = inf where the next level is near failure"
            )
        self.constant.multiply(seen, power=-1)

    def _complete(self, finer: Level, probe: Probe | None) -> Particles:
        """Return all particles on a finer level; a probe's keep the coordinates it drew."""
        if probe is None:
            return solve_finer(finer, self.particles.u, partial(self._solve, finer), self._rng)
        rest = np.setdiff1d(np.arange(len(self.particles)), probe.rows)
        solved = solve_finer(finer, self.particles.u[rest], partial(self._solve, finer), self._rng)
        return probe.particles.join(solved).take(np.argsort(np.concatenate([probe.rows, rest])))

    def _between(self, finer: Level, exponent: float) -> Target:
        """Return the bridging density of Eq. 3.2; at its end the coarse level drops out."""
        if exponent == 1:
            return Target(partial(self._solve, finer), self.log_factor)

        def solve(u: Floats) -> Floats:
            return np.stack([self._solve(self.level, u), self._solve(finer, u)], axis=1)

        def log_factor(pairs: Floats) -> Floats:
            coarse, fine = self.log_factor(pairs[:, 0]), self.log_factor(pairs[:, 1])
            return (1 - exponent) * coarse + exponent * fine

        return Target(solve, log_factor)

    def _step(self, target: Target, log_weights: Floats) -> None:
        top = float(log_weights.max())
        if top == -np.inf:
            raise DegeneracyError("no particle had any weight in the next density")
        weights = np.exp(log_weights - top)
        self.constant.multiply(weights, log_scale=top)
        seeds = resample(weights, self._n_chains, self._rng)
        chains = self._kernel.move(target, self.particles, weights, seeds, self._rng)
        self.constant.advance(seeds, chains.chain)
        self.particles = chains.states
        self.acceptances.append(chains.acceptance)

    def _report_stage(self, kind: str, level: Level, parameter: float) -> None:
        self._progress(
            Stage(
                kind=kind,
                level=level.index,
                parameter=parameter,
                probability=float(np.exp(min(self.constant.log_value, 0.0))),
                acceptance=self.acceptances[-1],
            )
        )


def solve_finer(
    finer: Level, u: Floats, solve: Callable[[Floats], Floats], rng: np.random.Generator
) -> Particles:
    """Draw the coordinates that a finer level adds (Section 4.3), and `solve` each distinct row.

    A finer level may read more terms of a random field. The coarse density does not depend on
    those, so under it they are standard normal.

    Returns
    -------
    Particles
        The ``(n, finer.dim)`` points, and their values.
    """
    u = np.hstack([u, rng.standard_normal((len(u), finer.dim - u.shape[1]))])
    return Particles(u, solve_distinct(solve, u))


def solve_distinct(solve: Callable[[Floats], Floats], u: Floats) -> Floats:
    """Return ``solve(u)``, solving only once the copies that rejected proposals leave."""
    first, copy_of = distinct_rows(u)
    return solve(u[first])[copy_of]
