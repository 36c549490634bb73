"""The method's options, and its run from the search for directions to the estimate."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from reliability_fem.errors import InputError
from reliability_fem.estimators.base import Level, Method, ProgressCallback, check_stopping
from reliability_fem.estimators.budget import BudgetSpent, RunContext, kept_for_total
from reliability_fem.estimators.lines.directions import (
    Directions,
    budget_for_wide_draws,
    find_directions,
)
from reliability_fem.estimators.lines.fallback import (
    Unsuited,
    by_draws,
    cost_of_draws,
    hand_over,
    shape_against_lines,
)
from reliability_fem.estimators.lines.mean import Mean
from reliability_fem.estimators.lines.modes import MAX_MODES, ROUND
from reliability_fem.estimators.lines.sampler import Sampler
from reliability_fem.result.estimate import Estimate
from reliability_fem.result.records import DesignPoint

MAX_INPUTS = 1000
# The lines between two refits double from the first number to the second. Few and wide rounds keep
# many ranks busy.
_MIN_EPOCH, _MAX_EPOCH = 8, 4096
_MAX_BATCH_NUMBERS = 2**16  # lines times inputs, to bound the memory
_N_LEARNED = 256  # after about so many lines, the next ones are hardly better
_MIN_LINES = 16
_TRIAL_SHARE = 0.2  # of the cost of draws may go into lines that seem to be dearer
_MAX_TOLERANCE = 0.03  # of a line's probability; such errors take either sign
_MAX_IRREGULAR = 0.05  # of the lines may show signs of a second root before all are scanned


@dataclass(frozen=True)
class LineSampling(Method):
    """Line sampling to a stated accuracy, with a direction for each failure mode.

    For an expensive model with a smooth limit state and any number of inputs. It uses gradients
    and coarse levels where there are any, and the estimate is unbiased for the finest level.
    Where lines suit the problem badly and the budget allows, it turns to importance sampling.

    It takes up to 1000 inputs and 100 limit states. There are only as many failure samples as lines
    on the finest level, so a system's components have wide intervals. A short run has batches of 8
    to 16 lines, and keeps no more ranks busy.

    Parameters
    ----------
    target_cov
        The run stops at this coefficient of variation. 0.05 gives a 95 % interval of about +-10 %.
    max_cost
        The most that it may spend, in finest-level solves. Failure modes are searched for all
        around if a quarter of this pays for 400 solves on a coarse level, or a twentieth for as
        many on the finest.
    """

    name: ClassVar[str] = "line_sampling"
    sampling: ClassVar[str] = "local"
    target_cov: float = 0.05
    max_cost: float = 5000

    def __post_init__(self) -> None:
        check_stopping(self)

    def run(
        self, levels: Sequence[Level], rng: np.random.Generator, progress: ProgressCallback
    ) -> Estimate:
        """Find a direction for each failure mode, then solve lines along them."""
        if levels[-1].dim > MAX_INPUTS:
            raise InputError(
                f"LineSampling takes up to {MAX_INPUTS} inputs, not {levels[-1].dim}: it fits a "
                "curvature for each pair of them. Use AdaptiveIS or SuS."
            )
        context = RunContext(levels, rng, progress, self.max_cost)
        context.spent = kept_for_total(levels, self.max_cost)
        found = None
        try:
            found = find_directions(context)
            return self._by_lines(context, found)
        except BudgetSpent:
            return _nothing("budget_exhausted", _ran_out(context, "before there was an estimate"))
        except Unsuited as reason:
            return by_draws(context, found, str(reason), self.target_cov, progress)

    def _by_lines(self, context: RunContext, found: Directions | None) -> Estimate:
        if found is None:
            hand_over(context, "g gave no direction towards failure")
            return _nothing(
                "not_converged",
                "No direction towards failure was found: g is flat, rough or never fails. Check "
                "that failure is g <= 0, and use AdaptiveIS, which needs no slope.",
            )
        if reason := shape_against_lines(found.modes):
            hand_over(context, reason)
        mean = self._sample(context, found)
        if not mean.n:
            return _nothing("budget_exhausted", _ran_out(context, "before there was an estimate"))
        if not mean.probability:
            return _nothing(
                "not_converged",
                f"The {mean.n} lines found too little failure for an estimate. Use AdaptiveIS.",
            )
        estimate = _estimate(mean, found.sampler, context.levels)
        if not self._is_met(mean):
            warning = _ran_out(context, f"after {mean.n} lines")
            estimate = replace(estimate, status="budget_exhausted", warnings=(warning,))
        return _with_doubts(estimate, found, context.levels)

    def _is_met(self, mean: Mean) -> bool:
        return mean.n >= _MIN_LINES and mean.cov <= self.target_cov

    def _sample(self, context: RunContext, found: Directions) -> Mean:
        """Solve batches until the target is met or the budget ends."""
        sampler, finest, mean = found.sampler, context.levels[-1], Mean()
        start, drawing_cost = context.spent, cost_of_draws(found, self.target_cov)
        n_fitted, solves_a_line, tolerance = 0, 3.0, _MAX_TOLERANCE
        with suppress(BudgetSpent):
            while not self._is_met(mean):
                if mean.n >= (end := _next_refit(n_fitted)):
                    sampler.refit()
                    n_fitted, end = mean.n, _next_refit(mean.n)
                    tolerance = min(mean.cov / 3, _MAX_TOLERANCE)
                n = min(
                    self._n_wanted(mean, sampler),
                    end - mean.n,
                    max(_MAX_BATCH_NUMBERS // finest.dim, 1),
                )
                # A batch that the budget cuts short is lost, so the last ones are smaller.
                if (
                    n := int(min(n, context.left / (1.3 * solves_a_line * sampler.group_cost)))
                ) < 1:
                    break
                before = context.spent
                for part in sampler.batch(n, tolerance, mean.room):
                    mean.add(part, n_fitted)
                solves_a_line = max((context.spent - before) / n / sampler.group_cost, 2.0)
                to_go = solves_a_line * mean.cost * self._lacking(mean)
                cov = mean.cov if mean.probability else None
                context.progress("lines", finest, to_go, probability=mean.probability, cov=cov)
                if sampler.misses_failures or mean.n_irregular > max(1, _MAX_IRREGULAR * mean.n):
                    hand_over(context, "some of them leave failure again")
                    mean, n_fitted, solves_a_line, sampler.scans = Mean(), 0, 20.0, True
                    sampler.refit()
                elif min(to_go, (context.spent - start) / _TRIAL_SHARE) > drawing_cost:
                    hand_over(context, "their probabilities differ too much")
        return mean

    def _lacking(self, mean: Mean) -> float:
        """Return how many times the lines so far the target still needs, at their variance."""
        return max(min(mean.cov / self.target_cov, 1e3) ** 2 - 1, 0)

    def _n_wanted(self, mean: Mean, sampler: Sampler) -> int:
        """Return the size of the next batch, if neither a refit nor the budget comes first."""
        # Later lines are better and weigh more, so fewer are needed than the variance says.
        lacking = self._lacking(mean) * mean.cost / sampler.group_cost
        share = max(1 / 3, mean.n / (mean.n + _N_LEARNED))
        n = math.ceil(max(_MIN_LINES - mean.n, share * lacking, mean.n / 12, 2))
        # Whole blocks of samples and whole waves of ranks cost no more time than broken ones.
        step = ROUND if n >= ROUND / 2 else min(2 ** int(math.log2(max(mean.n / 4, 1))), ROUND)
        return step * math.ceil(n / step)


def _next_refit(n_fitted: int) -> int:
    return n_fitted + min(n_fitted + _MIN_EPOCH, _MAX_EPOCH)


def _estimate(mean: Mean, sampler: Sampler, levels: Sequence[Level]) -> Estimate:
    solved = [level.index - levels[0].index for level in sampler.levels]
    shares = sampler.probabilities / sampler.probabilities.sum()
    how = (
        "sampled along their length, since some leave failure again" if sampler.scans else "solved"
    )
    return Estimate(
        probability=mean.probability,
        cov=mean.cov,
        interval=mean.interval,
        status="converged",
        notes=(f"{mean.n:,} lines in {len(shares)} direction(s) were {how}.",),
        failure_samples=mean.failure_samples(),
        draws=mean.draws(),
        mesh_error=mean.mesh_error(solved, len(levels)) if len(levels) > 1 else None,
        design_points=tuple(
            DesignPoint(u=sampler.surfaces[k].nearest, share=float(shares[k]))
            for k in np.argsort(-shares)
            if shares[k] >= 0.01
        ),
    )


def _with_doubts(estimate: Estimate, found: Directions, levels: Sequence[Level]) -> Estimate:
    """Return the estimate with what its search for failure modes leaves open."""
    modes, searched = found.modes, found.level
    warnings, notes = list(estimate.warnings), list(estimate.notes)
    if len(modes.distances) == MAX_MODES:
        warnings.append(
            f"Failure lies in {MAX_MODES} directions or more, which is more than lines can follow. "
            "Do not rely on the probability. Use AdaptiveIS."
        )
        estimate = replace(estimate, status="not_converged", interval=(estimate.interval[0], 1.0))
    elif modes.n_unexplained is None:
        warnings.append(
            "Failure modes were only looked for along the slope of g and at a few probes. The "
            "interval does not allow for a mode that those do not lead to. To search all around, "
            f"raise max_cost to {budget_for_wide_draws(searched, levels[-1]):,}, or "
            "use AdaptiveIS."
        )
    elif modes.n_unexplained:
        warnings.append(
            f"{modes.n_unexplained} of {found.n_wide} wide draws failed away from the lines' "
            "directions. The interval does not allow for a further mode there. Use AdaptiveIS."
        )
    else:
        where = f" on level {searched.index + 1}" if len(levels) > 1 else ""
        notes.append(
            f"{found.n_wide} wide draws{where} found no further failure mode. They can miss a "
            "small island or a narrow corner."
        )
    return replace(estimate, warnings=tuple(warnings), notes=tuple(notes))


def _ran_out(context: RunContext, when: str) -> str:
    return f"The budget (max_cost = {context.max_cost:g}) ran out {when}. Raise max_cost."


def _nothing(status: str, warning: str) -> Estimate:
    return Estimate(
        probability=0.0, cov=math.inf, interval=(0.0, 1.0), status=status, warnings=(warning,)
    )
