"""What to solve next for the total error, until it is known or meets a tolerance.

1. Solve a few draws with the uncut field on the last meshes, and assess them.
2. If the correction is too large for the density, search again with the corrected g, and go to 1.
   Where the cut part of the field makes that too dear, a tolerance adds terms first.
3. With a tolerance, add a mesh, double some draws or tighten the reference, whichever narrows the
   interval most for its cost, and go to 1.

The draws on an added mesh only measure its step, so few are needed there.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError
from reliability_fem.estimators.adaptive_is import AdaptiveIS
from reliability_fem.estimators.base import Level
from reliability_fem.estimators.budget import MIN_TOTAL_LINES, BudgetSpent, RunContext
from reliability_fem.estimators.total import outcome
from reliability_fem.estimators.total.assessment import Assessment, assess
from reliability_fem.estimators.total.draws import BLOCK, PairedDraws
from reliability_fem.estimators.total.line_draws import LineDraws, LinesUnsuited
from reliability_fem.estimators.total.reference import Reference, ShiftedLevel, search
from reliability_fem.estimators.total.state import N_DRAWS, N_MESHES, Hierarchy, State
from reliability_fem.result.estimate import Estimate

_MAX_DRAWS = 2**14
_COST_SHARE = 0.2  # of the run's cost, for draws that no tolerance asks for
_LOCAL_COST_SHARE = 0.5  # the same of a run of few solves
_MODES_IN_FEW_LINES = 2  # the fewest lines would give each of more modes only one or two
_MAX_SEARCHES = 6
_MAX_SEARCH_COST = 20.0  # times the first run's, in solves of the mesh searched
_USUAL_SEARCH_COST = 5e3  # on one level, for a few inputs
_MAX_BLIND_MESHES = 2  # added in the hope that a finer mesh shows any failure
_TERMS_SCATTER = 2.5  # the cut part then multiplies the variance by e^2.5: more terms are cheaper
_N_DOUBLINGS = 2  # of the terms at a time, since the variance left out falls slowly


class _Stuck(Exception):
    """The total cannot be improved; the text is the reason and the remedy."""


def add_total_error(
    estimate: Estimate,
    context: RunContext,
    hierarchy: Hierarchy,
    *,
    target_cov: float,
    tolerance: float | None,
    is_local: bool = False,
) -> Estimate:
    """Return an importance sampler's `estimate` with the total error, or the reason for none.

    `context` holds the problem's levels, and has been charged with the cost of `estimate`. If that
    `is_local`, from a method of few solves, lines take the place of draws that would be dear.
    """
    return _Run(context, hierarchy, estimate, target_cov, tolerance, is_local).finish()


class _Run:
    def __init__(
        self,
        context: RunContext,
        hierarchy: Hierarchy,
        estimate: Estimate,
        target_cov: float,
        tolerance: float | None,
        is_local: bool,
    ) -> None:
        self._context, self._hierarchy, self._estimate = context, hierarchy, estimate
        self._target_cov, self._tolerance, self._is_local = target_cov, tolerance, is_local
        self._given = len(context.levels) - hierarchy.n_coarsened - 1
        self._first_cost = context.spent

    def finish(self) -> Estimate:
        state, usable, stop, is_spent = None, None, "", False
        try:
            following = self._start()
            while following is not None:
                state = self._measure(following)
                usable = state if state.assessment and state.assessment.is_usable else usable
                following = self._next(state)
        except BudgetSpent:
            stop, is_spent = outcome.budget_reason(self._context.max_cost), True
        except (_Stuck, InputError) as reason:  # such as a mesh or a solver too large for memory
            stop = str(reason)
        if stop and usable is not None and usable.finest == (state or usable).finest:
            state = usable
        finest = self._given if state is None else state.finest
        found = outcome.Findings(
            reference=state.reference if state else None,
            assessment=state.assessment if state else None,
            truncation=state.truncation if state else None,
            n_meshes=finest + 1,
            n_added=finest - self._given,
            is_cut=self._hierarchy.is_cut,
            can_refine=self._hierarchy.can_refine,
            obstacle=self._hierarchy.obstacle(finest),
            stop=stop,
            is_spent=is_spent,
        )
        return outcome.with_total(self._estimate, found, self._tolerance)

    def _start(self) -> State | None:
        estimate, given = self._estimate, self._given
        if estimate.status == "no_failure_found" and self._refines(given):
            meshes = range(given + 1, given + 1 + _MAX_BLIND_MESHES)
            reference = next(filter(None, (self._search(mesh, 0, None) for mesh in meshes)), None)
            if reference is not None:
                return self._state(reference, n_searches=1)
        if reason := outcome.unusable(estimate, is_local=self._is_local):
            raise _Stuck(reason)
        if not (given or self._hierarchy.is_cut or self._refines(given)):
            return None
        levels = [ShiftedLevel(self._context, x, np.zeros(1), 1.0) for x in self._context.levels]
        reference = Reference(estimate, self._first_cost, levels, given)
        state = self._state(reference)
        if self._tolerance is None and self._cost(state, state) > _COST_SHARE * self._first_cost:
            state = replace(state, counts=(N_DRAWS // 2,))
            if self._is_local and self._cost(state, state) > _COST_SHARE * self._first_cost:
                return self._on_lines(reference) or state
        return state

    def _on_lines(self, reference: Reference) -> State | None:
        """Return the state with lines, solved on the reference's level; None if unsuited."""
        try:
            draws = LineDraws(self._context, reference)
            state = State(reference, draws, reference.mesh, (MIN_TOTAL_LINES,))
            self._context.check_budget(cost := self._cost(state, state))
            if len(reference.estimate.design_points) > _MODES_IN_FEW_LINES:
                state = state.doubled(0) if 2 * cost <= self._context.left else state
            draws.solve(reference.level, state.counts[0])
        except LinesUnsuited:
            return None
        return state

    def _state(self, reference: Reference, **known: Any) -> State:
        return State(reference, PairedDraws(self._context, reference), reference.mesh, **known)

    def _measure(self, state: State) -> State:
        """Solve what the state asks for, and assess it."""
        reference, meshes = state.reference, state.meshes
        solves = self._solves(state)
        state.draws.announce(solves)
        for level, n in solves:
            state.draws.solve(level, n)
        levels = [level for level, _ in solves[1:]]
        sizes = np.array([self._hierarchy.cell_size(mesh) for mesh in meshes])
        assessment = assess(
            reference, state.draws, levels, sizes, meshes.index(state.base), self._hierarchy.erratic
        )
        truncation = state.truncation
        if state.base == self._given:
            truncation = outcome.better_truncation(truncation, reference, assessment)
        probability = outcome.scaled(reference.estimate.probability, assessment.best.value)
        self._context.progress("extrapolation", levels[-1], 0.0, probability=probability)
        scatter = state.first_scatter if state.n_searches else float(assessment.scatter[-1])
        return replace(state, assessment=assessment, truncation=truncation, first_scatter=scatter)

    def _solves(self, state: State) -> list[tuple[Level, int]]:
        """Return the reference's level and then each mesh's, with the draws that they need."""
        reference = state.reference
        return [(reference.level, state.counts[0])] + [
            (
                self._hierarchy.uncut(mesh, reference.n_doublings),
                state.counts[max(mesh - state.base, 0)],
            )
            for mesh in state.meshes
        ]

    def _cost(self, state: State, following: State) -> float:
        """Return the cost of going from `state` to `following`, with no new mesh built for it."""
        solves = self._solves(replace(following, counts=following.counts[: len(state.counts)]))
        cost = sum(state.draws.cost(level, n) for level, n in dict(solves).items())
        if following.finest > state.finest:
            before, last = (self._hierarchy.uncut(state.finest - k, 0).cost for k in (1, 0))
            cost += following.counts[-1] * last**2 / before
        return cost

    def _next(self, state: State) -> State | None:
        """Return what to measure next; None at the end."""
        found = state.assessment
        assert found is not None
        can_refine = self._refines(state.finest)
        if found.needs_more_draws:  # which cost far less than a search
            return state.doubled(0)
        if self._hierarchy.is_cut and not (state.truncation or state.n_searches or can_refine):
            return self._search_again(state, self._given, None)
        if self._hierarchy.obstacle(state.finest) or any(x.diverges for x in found.limit_states):
            return None
        if found.is_base_noisy and not found.is_noisy:
            base = state.meshes[found.coarsest_stand_in()]
            counts = state.counts[base - state.base :]
            return replace(state, base=base, counts=(max(counts[0], N_DRAWS), *counts[1:]))
        if found.is_usable:
            return self._narrowed(state, found, can_refine)
        has_limits = all(x.limit is not None for x in found.limit_states)
        if can_refine and self._must_see_further(state, found, has_limits):
            return state.refined()
        if not (has_limits or can_refine):
            return None
        follows = found.has_steps and not found.jumps
        mesh = state.meshes[found.coarsest_stand_in() if follows else -1]
        return self._search_again(state, max(mesh, state.base), found.shifts)

    def _must_see_further(self, state: State, found: Assessment, has_limits: bool) -> bool:
        """Return whether a finer mesh should come before a new search, which it may well move."""
        if state.finest < 2 or (found.has_steps and not has_limits and not found.is_noisy):
            return True
        has_stand_in = found.coarsest_stand_in() < -1
        search_cost = self._first_cost * (
            1 if has_stand_in else self._hierarchy.uncut(state.finest, 0).cost
        )
        is_cheap = self._cost(state, state.refined()) < search_cost
        return is_cheap and (found.is_vague or not has_stand_in)

    def _narrowed(self, state: State, found: Assessment, can_refine: bool) -> State | None:
        """Return the step that narrows a usable interval most for its cost; None if it is done."""
        widths = outcome.Widths.of(state.reference, found)
        if self._tolerance is None:
            spent = self._context.spent - self._first_cost
            share = _LOCAL_COST_SHARE if self._is_local else _COST_SHARE
            is_cheap = 2 * spent <= share * self._first_cost and 2 * state.counts[0] <= _MAX_DRAWS
            return state.doubled(0) if is_cheap and widths.draws > widths.reference / 2 else None
        if widths.meets(self._tolerance):
            return None
        following = self._with_more_solves(state, found, widths, can_refine)
        # A tighter reference may leave room for the rest, at far less than a finer mesh costs.
        reference, cov = state.reference, widths.cov_to_meet(self._tolerance)
        if cov > 0 and state.n_searches < _MAX_SEARCHES:
            cost = reference.cost * (reference.estimate.cov / cov) ** 2
            limit = self._context.left if following is None else self._cost(state, following)
            if cost < limit and (tighter := self._run(reference, cov, reference.failures())):
                return replace(state, reference=tighter, n_searches=state.n_searches + 1)
        return following

    def _with_more_solves(
        self, state: State, found: Assessment, widths: outcome.Widths, can_refine: bool
    ) -> State | None:
        """Return the state with a finer mesh or more draws; None if neither would help."""
        if widths.band > widths.sampling - widths.reference:
            if can_refine:
                return state.refined()
            if 4 * found.step_errors[-1] < widths.band:  # more draws would not move it
                return None
        errors = [found.best.error, *found.step_errors[1:]]
        errors[0] = math.hypot(errors[0], found.step_errors[0])
        options = [
            (error**2 / self._cost(state, doubled), doubled)
            for place, error in enumerate(errors)
            if (doubled := state.doubled(place)).counts[0] <= _MAX_DRAWS
        ]
        if not options or state.counts[int(np.argmax(errors))] == _MAX_DRAWS:
            raise _Stuck(f"The steps between meshes are still noisy after {_MAX_DRAWS:,} draws.")
        return max(options, key=lambda option: option[0])[1]

    def _refines(self, finest: int) -> bool:
        can = self._tolerance is not None and self._hierarchy.can_refine
        return can and not self._hierarchy.obstacle(finest)

    def _search_again(self, state: State, mesh: int, shifts: Floats | None) -> State:
        """Return the state of a new reference on `mesh`, with `shifts` added to g on each mesh."""
        if state.n_searches >= _MAX_SEARCHES:
            raise _Stuck(outcome.UNSETTLED)
        n_doublings = state.reference.n_doublings
        noise = state.first_scatter if self._hierarchy.is_cut else 0.0
        by_mesh = None if shifts is None else dict(zip(state.meshes, shifts, strict=True))
        index = max(float(-ndtri(state.reference.estimate.probability)), 1.0)
        reference, found = None, state.assessment
        assert found is not None
        # Failure that has moved by less than a standard deviation needs no search to be found.
        is_near = shifts is None or (abs(found.best.value) < index and not found.hides_a_mode)
        failures = state.reference.failures() if is_near and self._tolerance is None else None
        while reference is None:
            more = self._with_more_terms(mesh, n_doublings)
            if noise <= _TERMS_SCATTER or not more:
                share = noise / (noise + index**2)
                reference = self._search(mesh, n_doublings, by_mesh, share, failures)
            if reference is None and not more:
                raise _Stuck(outcome.search_reason(self._hierarchy.is_cut))
            if reference is None:
                # An exponential field in 2D, the roughest in common use, then leaves half as much.
                n_doublings, noise = more, noise / 2
        counts = tuple(max(N_DRAWS // 2**k, BLOCK) for k in range(state.finest - mesh + 1))
        known = {"truncation": state.truncation, "first_scatter": noise}
        return self._state(reference, counts=counts, n_searches=state.n_searches + 1, **known)

    def _with_more_terms(self, mesh: int, n_doublings: int) -> int:
        """Return the next number of doublings; 0 if the field is to have no more terms."""
        if self._tolerance is None or not self._hierarchy.is_cut:
            return 0
        dim = self._hierarchy.uncut(mesh, n_doublings).dim
        try:
            grows = self._hierarchy.uncut(mesh, n_doublings + _N_DOUBLINGS).dim > dim
        except InputError:
            return 0
        return n_doublings + _N_DOUBLINGS if grows else 0

    def _search(
        self,
        mesh: int,
        n_doublings: int,
        shifts: dict[int, Floats] | None,
        noise_share: float = 0.0,
        failures: tuple[Floats, Floats] | None = None,
    ) -> Reference | None:
        """Run the default method on the corrected levels up to `mesh`; None if it fails."""
        shifts = shifts or dict.fromkeys(range(max(mesh + 1 - N_MESHES, 0), mesh + 1), np.zeros(1))
        unit = self._hierarchy.uncut(mesh, n_doublings).cost
        levels = [
            ShiftedLevel(self._context, self._hierarchy.uncut(index, n_doublings), shift, unit)
            for index, shift in shifts.items()
            if index <= mesh
        ]
        target_cov = min(2 * self._target_cov, 0.2) if self._tolerance is None else self._target_cov
        planned = Reference(self._estimate, 0.0, levels, mesh, n_doublings, noise_share)
        return self._run(planned, target_cov, failures)

    def _run(
        self, reference: Reference, target_cov: float, failures: tuple[Floats, Floats] | None
    ) -> Reference | None:
        """Return `reference` with a new estimate on its levels; None if the run fails."""
        context, spent = self._context, self._context.spent
        paid_for = context.left / reference.level.cost
        allowed = _MAX_SEARCH_COST * max(self._first_cost, _USUAL_SEARCH_COST)
        if self._is_local and self._tolerance is None and self._given < 2:
            allowed = max(self._first_cost, _USUAL_SEARCH_COST)  # it can only give the field's part
        if paid_for < 1:
            raise BudgetSpent
        method = AdaptiveIS(target_cov, min(paid_for, allowed))
        found = search(context, reference.levels, reference.noise_share, method, failures)
        if (found is None or found.status == "budget_exhausted") and paid_for < allowed:
            raise BudgetSpent
        if found is None or found.status != "converged":
            return None
        return replace(reference, estimate=found, cost=context.spent - spent)
