"""How a result is brought up to date from an earlier run.

What drives failure: the inputs' importance, and the most likely failure points.

How the probability changes with the mesh, and the error that is left.

The samples that a run keeps.

One solved sample of a finite element model, as plain arrays that need no DOLFINx.
"""

from dataclasses import dataclass, field
from typing import Any

from reliability_fem.arrays import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class UpdatePlan:
    """What an update will do, known before its first solve.

    Attributes
    ----------
    strategy
        ``"reweight"``, ``"mixed"``, ``"top_up"``, ``"search"`` or ``"rerun"``.
    cost
        The new solves, in finest-level solves.
    exact
        Whether `cost` is a count; if not, it is a forecast, since the method stops by itself.
    reason
        Why nothing cheaper will do.
    """

    strategy: str
    cost: float
    exact: bool
    reason: str

    def __str__(self) -> str:
        count = f"{self.cost:,.0f}" if self.exact else f"about {float(f'{self.cost:.2g}'):,.0f}"
        return f"The update needs {count} new solves ({self.strategy}): {self.reason}."


@dataclass(frozen=True, kw_only=True, eq=False)
class Change:
    """What `rf.update` did, and what the next update must know of the runs before it.

    Attributes
    ----------
    plan, previous_probability
        What was announced, and the estimate that was updated.
    n_updates
        How many lie between the first run and this result.
    method, options, cost
        Those of the first run.
    n_failed_solves
        In the earlier runs whose samples are still in use.
    target_cov
        The precision that updates keep, so that a long line of them does not wear it down.
    searched_inputs, searched_probability
        The inputs, as plain data, under which failure was last searched for, and the estimate
        then. Many small changes add up to a large one, so each is measured from here as well.
    """

    plan: UpdatePlan
    previous_probability: float
    n_updates: int
    method: str
    options: dict[str, Any]
    cost: float
    n_failed_solves: int
    target_cov: float
    searched_inputs: dict[str, Any]
    searched_probability: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Sensitivity:
    """One value for each input.

    Attributes
    ----------
    importance
        Shares that sum to 1.
    d_mean, d_std
        Derivatives of the probability with respect to the input's mean and standard deviation.
    """

    importance: Floats
    d_mean: Floats
    d_std: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class DesignPoint:
    """The most likely failure point of one mode, and that mode's `share` of the probability.

    `u` is in standard normal space. `x`, in physical units, is None only in an `Estimate`.
    """

    u: Floats
    share: float
    x: Floats | None = None


@dataclass(frozen=True, kw_only=True)
class MeshError:
    """The probability on each level, coarse to fine, and what it says of the finest one.

    Attributes
    ----------
    probabilities, standard_errors
        One for each level; NaN where the run has no estimate.
    order
        The observed order: the error falls by ``2**order`` a level. None if it was not observed.
    relative_error
        The estimated ``(finest - limit) / finest``. None if it cannot be estimated.
    """

    probabilities: tuple[float, ...]
    standard_errors: tuple[float, ...]
    order: float | None
    relative_error: float | None


@dataclass(frozen=True, eq=False)
class FailureSamples:
    """Failing points that were solved on the finest level.

    Attributes
    ----------
    x
        ``(n, d)`` inputs: standard normal in an `Estimate`, in physical units in a `Result`.
    g
        The limit state's value at each.
    weights
        They sum to 1, and make the points a sample of the inputs given failure.
    """

    x: Floats
    g: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class Draws:
    """The terms of an estimate that is a mean over independent draws: ``sum(y) / n``.

    They let the estimate be reweighted to other inputs, and differentiated.

    Attributes
    ----------
    u
        ``(m, d)`` standard normal points; only those whose term is not zero are kept.
    y
        Each one's term: its importance weight times its failure indicator, or times a multilevel
        estimate of the indicator, which may be negative.
    n
        The number of draws, those left out included.
    """

    u: Floats
    y: Floats
    n: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Snapshot:
    """A sample's mesh, field, solution and particle paths.

    Attributes
    ----------
    cell_type
        ``"interval"``, ``"triangle"``, ``"quadrilateral"``, ``"tetrahedron"`` or ``"hexahedron"``.
    points, cells
        ``(n_points, dimension)`` coordinates, and each cell's points in VTK order.
    cell_data, point_data
        Name -> one value or vector for each cell or point. The random field comes first.
    paths
        Each particle's ``(n, dimension)`` positions.
    quantities
        Name -> value of the quantities that decide failure.
    """

    cell_type: str
    points: Floats
    cells: Ints
    cell_data: dict[str, Floats] = field(default_factory=dict)
    point_data: dict[str, Floats] = field(default_factory=dict)
    paths: tuple[Floats, ...] = ()
    quantities: dict[str, float] = field(default_factory=dict)
