"""What a run's failed solves mean for its answer.

Let F be the region where g <= 0, and E the region where the model cannot be solved. Counting failed
solves as safe gives P(F - E), and counting them as failures gives P(F + E). The truth lies between
the two, which differ by P(E).

Under ``on_error="auto"`` the method is told that they are failures. E is then one more failure
mode, which it searches for like any other, and P(E) is the part of its estimate that the failed
points carry. So the bound is as sound as the estimate itself, and costs no solve. A method can lose
a mode that it has touched, so two more readings of P(E) are taken, and the largest counts:

- the share of failed solves in the run's first batch, if that consists of plain draws;
- the first-order probability ``Phi(-|u|)`` of a failed point that the estimate's sample lacks.

FORM and SORM have no sample. For them one solve on the ray to each of the nearest failed points
shows whether E begins near enough to matter, which is a first-order reading like their own.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from reliability_fem.arrays import Floats
from reliability_fem.errors import SolveError
from reliability_fem.problem import Problem
from reliability_fem.result.estimate import Estimate
from reliability_fem.runtime.evaluate import Solved, name_point

# P(E) cannot move the answer if it is below this share of it, and of its standard error.
_MAX_SHARE, _MAX_STANDARD_ERRORS = 0.01, 0.2
# With more of the inputs unsolved, the result describes the solver and not the structure.
_MAX_UNSOLVED = 0.1
_SIGNIFICANCE = 1e-6  # of the test that a batch consists of plain draws
_N_RAYS = 4


class FailedSolves:
    """The failed solves of a run, on all its levels.

    Attributes
    ----------
    n
        Their number.
    example
        A sentence on the first of them whose reason is known.
    """

    def __init__(self, problem: Problem, on_error: str) -> None:
        self._problem, self._on_error = problem, on_error
        self.n, self.example, self._remedy = 0, "", ""
        self._x: Floats | None = None
        self._cause: BaseException | None = None
        # A point is known again by its first coordinate, which all levels share.
        self._keys, self._radii = [np.empty(0)], [np.empty(0)]
        self._nearest = np.empty((0, problem.dim))
        self._n_batches = self._n_plain = self._n_plain_failed = 0

    def tolerated_in(self, u: Floats) -> float:
        """Begin a batch, and return how many of its solves may fail before the run must stop."""
        self._n_batches += 1
        if self._n_batches == 1 and _are_plain_draws(u):
            self._n_plain = len(u)
            if self._on_error == "auto":
                return _MAX_SHARE * len(u)
        return 0 if self._on_error == "raise" else math.inf

    def explain(self, level: int, u: Floats, solved: Solved) -> None:
        """Keep the reason why the solve at the point `u` failed, unless an earlier one is kept."""
        if not self.example:
            self._x, self._cause = self._problem.to_physical(u[None], -1)[0], solved.cause
            where = f" on level {level + 1}" if self._problem.n_levels > 1 or level else ""
            point = name_point(self._problem.inputs, self._x)
            self.example = f"The model {solved.reason}{where} at {point}."
            self._remedy = solved.remedy

    def add(self, u: Floats) -> None:
        """Count the rows of the present batch that failed."""
        self.n, u = self.n + len(u), u[:, : self._problem.dim]
        if self._n_batches == 1 and self._n_plain:
            self._n_plain_failed = len(u)
        self._keys.append(u[:, 0].copy())
        self._radii.append(np.linalg.norm(u, axis=1))
        nearest = u[np.argsort(self._radii[-1])[:_N_RAYS]]
        rows = np.vstack(
            [self._nearest, np.pad(nearest, ((0, 0), (0, self._problem.dim - u.shape[1])))]
        )
        self._nearest = rows[np.argsort(np.linalg.norm(rows, axis=1))[:_N_RAYS]]

    def error(self, why: str = "") -> SolveError:
        """Return the error that ends the run; `why` is a sentence on the failed solves' weight."""
        advice = self._remedy or (
            "Mend the model, or say how such a solve counts: on_error='failure' or on_error='safe'."
        )
        error = SolveError(" ".join(filter(None, (self.example, why, advice))))
        error.x, error.__cause__ = self._x, self._cause
        return error

    def assess(
        self, estimate: Estimate, finest: Callable[[Floats], Floats], n_solves: int
    ) -> tuple[Estimate, tuple[str, ...]]:
        """Return the estimate with the status and warnings that its failed solves call for.

        Returns
        -------
        Estimate, tuple of str
            The estimate, and notes for the result.

        Raises
        ------
        SolveError
            Under ``on_error="auto"``, unless they cannot move the answer.
        """
        inherited = estimate.change is not None and estimate.change.n_failed_solves > 0
        if not (self.n or inherited):
            return estimate, ()
        counted = f"{self.n:,} of {n_solves:,} solves failed"
        notes = (f"One of the failed solves: {self.example}",) if self.example else ()
        share, unseen = self._weigh(estimate, inherited)
        plain = self._n_plain_failed / max(self._n_plain, 1)
        if self.n and self._on_error == "auto":
            unsolved = max(share * estimate.probability, plain, unseen)
            self._check_negligible(estimate, unsolved, finest, counted)
            note = (
                f"{counted}, at inputs so unlikely that it makes no difference how they count: "
                f"they hold under {100 * _MAX_SHARE:g} % of the probability, and count as failures."
            )
            return estimate, (note, *notes)
        if self.n and (self.n == n_solves or self._remedy):
            warning = "Every solve failed, so the estimate says nothing about the model."
            said = (*estimate.warnings, f"{warning} {self._remedy}".strip())
            return replace(estimate, status="not_converged", warnings=said), notes
        warnings = self._warnings(estimate.probability, share, plain or unseen, counted)
        if (unsolved := max(plain, share * estimate.probability)) > _MAX_UNSOLVED:
            estimate = replace(estimate, status="not_converged")
            warnings.append(
                f"The model cannot be solved at {100 * unsolved:.0f} % of ordinary inputs, so the "
                "estimate says little about it. Mend the model."
            )
        return replace(estimate, warnings=(*estimate.warnings, *warnings)), notes

    def _weigh(self, estimate: Estimate, inherited: bool) -> tuple[float, float]:
        """Return the failed points' share of the estimate, and ``Phi(-|u|)`` of those not in it."""
        keys, radii = np.concatenate(self._keys), np.concatenate(self._radii)
        shares, is_unseen = [0.0], np.ones(len(keys), dtype=bool)
        if (samples := estimate.failure_samples) is not None and len(samples.g):
            failed = np.isin(samples.x[:, 0], keys) | (inherited & np.isneginf(samples.g))
            shares.append(float(samples.weights[failed].sum()))
            is_unseen &= ~np.isin(keys, samples.x[:, 0])
        # These also hold the points that failed on a coarse level, and went no further.
        if (draws := estimate.draws) is not None and draws.y.sum() > 0:
            shares.append(float(draws.y[np.isin(draws.u[:, 0], keys)].sum() / draws.y.sum()))
            is_unseen &= ~np.isin(keys, draws.u[:, 0])
        share = 0.0 if self._on_error == "safe" else min(max(shares), 1.0)
        return share, float(ndtr(-radii[is_unseen].min(initial=math.inf)))

    def _check_negligible(
        self, estimate: Estimate, unsolved: float, finest: Callable[[Floats], Floats], counted: str
    ) -> None:
        # A failed solve fails every limit state of a system, so the least likely one sets the bar.
        least = min(filter(None, estimate.component_probabilities), default=estimate.probability)
        limit = least * float(np.fmin(_MAX_SHARE, _MAX_STANDARD_ERRORS * estimate.cov))
        if unsolved > limit:
            raise self.error(
                f"{counted}. Such inputs may have a probability of {unsolved:.2g}, against "
                f"{estimate.probability:.2g} for failure with them included, so they matter."
            )
        samples = estimate.failure_samples
        is_bounded = estimate.draws is not None or (samples is not None and len(samples.g) > 0)
        if math.isnan(estimate.cov) and estimate.design_points and limit > 0:
            n_before, radii = self.n, np.linalg.norm(self._nearest, axis=1, keepdims=True)
            finest(self._nearest * -ndtri(limit) / radii)
            is_bounded = self.n == n_before
        # Measurements may favour any inputs, and a failed solve has no response to say so.
        if not is_bounded or estimate.n_measurements or not limit > 0:
            raise self.error(f"{counted}, and this run cannot show that they do not matter.")

    def _warnings(
        self, probability: float, share: float, unsolved: float, counted: str
    ) -> list[str]:
        """Return how the failed solves were counted, and what the other way would have given."""
        is_safe = self._on_error == "safe"
        kind, side = ("safe", "low") if is_safe else ("failures", "high")
        count = f"{counted} and were counted as {kind}, so the probability may be too {side}."
        warnings = [count] if self.n else []
        if share > _MAX_SHARE:
            warnings.append(
                f"Failed solves carry {100 * share:.0f} % of this probability. Counted as safe, "
                f"they leave {probability * (1 - share):.2g}; the interval does not allow for that."
            )
        elif is_safe and unsolved > _MAX_SHARE * probability:
            warnings.append(
                f"Counted as failures, the failed solves may add about {unsolved:.1g} to this "
                f"{probability:.2g}; the interval does not allow for that. Run with "
                "on_error='failure' for an upper bound."
            )
        return warnings


def _are_plain_draws(u: Floats) -> bool:
    """Return whether the rows are neither wider than standard normal draws, nor off centre."""
    n, dim = u.shape
    mean = u.mean(axis=0)
    p_values = chdtrc(n * dim, np.einsum("ij,ij", u, u)), chdtrc(dim, n * mean @ mean)
    return bool(min(p_values) > _SIGNIFICANCE)
