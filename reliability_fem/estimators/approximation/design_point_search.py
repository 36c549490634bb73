"""The design point: the point of a limit state surface that is nearest to the origin.

Sequential quadratic programming for ``min |u|^2 / 2`` subject to ``g(u) = 0``, with damped BFGS
updates and an exact penalty (Nocedal & Wright 2006, ch. 18). Its first step is that of Hasofer,
Lind, Rackwitz and Fiessler, but it does not cycle on a strongly curved surface, as theirs does.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.estimators.limit_state import LimitStateFunction, Linearize, gradient

_MAX_STEP = 4.0  # a far overshoot could ask the model for absurd inputs
_MAX_DISTANCE = 38.0  # Phi(-beta) underflows beyond
_TOLERANCE = 1e-5
_FORWARD_ERROR = 1e-3  # of a design point from forward differences: about their step
_N_SHORTER_STEPS = 10
_ROUGH_TOLERANCE = 0.05  # where g's own roughness stops the search; beta's error is its square


@dataclass(frozen=True, eq=False)
class Linearization:
    """g and its gradient at `u`. `failure_reason` says why a search ended there unconverged."""

    u: Floats
    g: float
    gradient: Floats
    failure_reason: str = ""

    @property
    def normal(self) -> Floats:
        """The unit vector that points into the failure region."""
        return -self.gradient / np.linalg.norm(self.gradient)

    @property
    def beta(self) -> float:
        """The tangent plane's distance from the origin; negative if the origin fails."""
        return float(self.normal @ self.u + self.g / np.linalg.norm(self.gradient))

    @property
    def has_slope(self) -> bool:
        """Whether the gradient gives a direction."""
        return bool(np.isfinite(self.g) and 0 < np.linalg.norm(self.gradient) < np.inf)

    def is_within(self, tolerance: float) -> bool:
        """Whether the point lies on the surface, and on its own normal through the origin."""
        across = np.linalg.norm(self.u - (self.normal @ self.u) * self.normal)
        off = abs(self.g) / np.linalg.norm(self.gradient)
        return bool(across <= tolerance and off <= 0.1 * tolerance)


def find_design_point(
    g: LimitStateFunction,
    start: Floats,
    step: float,
    max_iterations: int,
    on_step: Callable[[float], None],
) -> Linearization:
    """Return `search_from`, by central differences of this `step` in standard deviations."""
    return search_from(g, lambda u, _: gradient(g, u, step), start, max_iterations, on_step)


def search_from(
    g: LimitStateFunction,
    linearize: Linearize,
    start: Floats,
    max_iterations: int,
    on_step: Callable[[float], None],
    tolerance: float = _TOLERANCE,
    *,
    is_eager: bool = False,
) -> Linearization:
    """Search for a design point, at one gradient and about one solve an iteration.

    Parameters
    ----------
    linearize
        Is asked for forward differences, unless they miss `tolerance` or stop the search.
    start
        ``(d,)``. The search is local, and ends at a design point near this.
    on_step
        Is told each iteration's reliability index.
    tolerance
        In standard deviations. The error of the reliability index is about its square.
    is_eager
        Whether to ask for a whole step's gradient along with its g, until such a step is refused.
        That halves the rounds on many ranks. `g` and `linearize` must then remember their solves.

    Returns
    -------
    The last point with its tangent plane, whether the search converged or not.
    """
    central = tolerance < _FORWARD_ERROR
    point, hessian = Linearization(start, *linearize(start, central)), np.eye(len(start))
    failure_reason = f"it had not settled after max_iterations = {max_iterations}"
    for _ in range(max_iterations):
        if not point.has_slope:
            failure_reason = "g is flat or infinite there, so it gives no direction"
            break
        on_step(point.beta)
        if point.is_within(tolerance):
            return point
        if np.linalg.norm(point.u) > _MAX_DISTANCE:
            failure_reason = "it ran off to infinity, so there may be no failure region"
            break
        move, multiplier = _newton_step(point, hessian)
        move *= min(1.0, _MAX_STEP / np.linalg.norm(move))
        if is_eager:
            linearize(point.u + move, central)
        u = _line_search(g, point, move, multiplier)
        is_eager = is_eager and u is not None and np.array_equal(u, point.u + move)
        if u is None and not central:
            central = True
            point = Linearization(point.u, *linearize(point.u, central))
            continue
        if u is None:
            failure_reason = "no step improved on it: g has a kink, noise or a local minimum there"
            break
        earlier, point = point, Linearization(u, *linearize(u, central))
        if point.has_slope:
            move = point.u - earlier.u
            change = move + multiplier * (point.gradient - earlier.gradient)
            hessian = _updated(hessian, move, change)
    if point.has_slope and point.is_within(max(_ROUGH_TOLERANCE, tolerance)):
        return point
    return replace(point, failure_reason=failure_reason)


def onto_surface(g: LimitStateFunction, point: Linearization) -> Linearization:
    """Return a design point moved along its normal onto ``g = 0``, by one solve and no gradient."""
    if point.failure_reason or abs(point.g) <= 0.1 * _TOLERANCE * np.linalg.norm(point.gradient):
        return point
    u = point.u + point.g / np.linalg.norm(point.gradient) * point.normal
    value = float(g(u[None])[0])
    return replace(point, u=u, g=value) if abs(value) < abs(point.g) else point


def _newton_step(point: Linearization, hessian: Floats) -> tuple[Floats, float]:
    """Return the quadratic model's step and Lagrange multiplier."""
    along_u, along_gradient = np.linalg.solve(hessian, np.column_stack([point.u, point.gradient])).T
    multiplier = (point.g - point.gradient @ along_u) / (point.gradient @ along_gradient)
    return -along_u - multiplier * along_gradient, float(multiplier)


def _line_search(
    g: LimitStateFunction, point: Linearization, move: Floats, multiplier: float
) -> Floats | None:
    """Try the whole step, then shorter ones in two batches; None if none lowers the merit."""
    penalty = 1.5 * max(abs(multiplier), np.linalg.norm(point.u) / np.linalg.norm(point.gradient))
    merit = 0.5 * point.u @ point.u + penalty * abs(point.g)
    for fractions in np.split(0.5 ** np.arange(_N_SHORTER_STEPS + 1), [1, 3]):
        trials = point.u + fractions[:, None] * move
        merits = 0.5 * (trials**2).sum(axis=1) + penalty * np.abs(g(trials))
        if (merits < merit).any():
            return trials[np.argmax(merits < merit)]
    return None


def _updated(hessian: Floats, move: Floats, change: Floats) -> Floats:
    """Return Powell's damped BFGS update, or a fresh start if it has become ill-conditioned."""
    image = hessian @ move
    predicted, observed = move @ image, move @ change
    if observed < 0.2 * predicted:
        mix = 0.8 * predicted / (predicted - observed)
        change = mix * change + (1 - mix) * image
    hessian = hessian - np.outer(image, image) / predicted
    hessian += np.outer(change, change) / (move @ change)
    is_well_conditioned = np.abs(hessian).max() < 1e4 and move @ change > 1e-3 * move @ move
    return hessian if is_well_conditioned else np.eye(len(move))
