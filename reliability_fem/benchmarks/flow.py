"""The flow cell: a particle crosses a random aquifer too quickly.

Section 5.2 of Wagner, Latz, Papaioannou and Ullmann, "Multilevel sequential importance sampling for
rare event estimation", SIAM J. Sci. Comput. 42 (2020).
"""

from reliability_fem import fem
from reliability_fem.criterion import Criterion
from reliability_fem.options import check_int
from reliability_fem.problem import Problem

_N_TERMS = (10, 20, 40, 80, 150)


def flow_cell(n_levels: int = 6, *, solver: str = "tuned") -> Problem:
    """Return Darcy flow across the unit square, which fails if a particle crosses it within 0.03.

    The pressure is 1 on the left and 0 on the right, and the other sides are walls. The logarithm
    of the permeability has mean 0, variance 1 and a separable exponential covariance of length
    0.5. The particle starts at (0, 0.5) and takes forward Euler steps of length h / 2. With 6
    levels the failure probability is 4.78e-7, and with 4 it is 4.25e-7.

    Parameters
    ----------
    n_levels
        Mixed RT0/P0 elements with h = 1/4, 1/8, ..., down to 1/512 for 8, and with 10, 20, 40, 80
        and then 150 terms of the field. Each level costs four times as much as the one before.
    solver
        ``"tuned"`` or ``"plain"``.
    """
    n_levels = check_int("n_levels", n_levels, at_least=1, at_most=8)
    return fem.problem(
        fem.mesh_hierarchy("rectangle", divisions=4, refinements=n_levels - 1),
        fem.Field(
            log_mean=0.0,
            log_std=1.0,
            covariance="separable_exponential",
            length=0.5,
            n_terms=_N_TERMS[:n_levels],
        ),
        fem.Darcy(pressure={"left": 1.0, "right": 0.0}, release=(0.0, 0.5), tracking="euler"),
        Criterion("travel_time", below=0.03),
        solver=solver,
        name="flow_cell",
    )
