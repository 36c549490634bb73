"""Diffusion along a line with a log-normal conductivity.

Section 5.1 of Wagner, Latz, Papaioannou and Ullmann, "Multilevel sequential importance sampling for
rare event estimation", SIAM J. Sci. Comput. 42 (2020).
"""

from reliability_fem import fem
from reliability_fem.criterion import Criterion
from reliability_fem.options import check_int
from reliability_fem.problem import Problem

_N_TERMS = (10, 20, 40, 80, 150)


def diffusion_1d(n_levels: int = 8, *, solver: str = "tuned") -> Problem:
    """Return ``-(a v')' = 1`` on (0, 1) with ``v(0) = v'(1) = 0``, which fails if v(1) >= 0.535.

    The conductivity a is log-normal with mean 1 and standard deviation 0.1, and ln a has an
    exponential covariance of length 0.01. With 8 levels the failure probability is 1.577e-4.

    Parameters
    ----------
    n_levels
        Linear elements of size 1/4, 1/8, ..., with 10, 20, 40, 80 and then 150 terms of the field.
    solver
        ``"tuned"`` or ``"plain"``.
    """
    n_levels = check_int("n_levels", n_levels, at_least=1, at_most=16)
    return fem.problem(
        fem.mesh_hierarchy("interval", divisions=4, refinements=n_levels - 1),
        fem.Field(
            mean=1.0, std=0.1, covariance="exponential", length=0.01, n_terms=_N_TERMS[:n_levels]
        ),
        fem.Diffusion(value={"left": 0.0}, source=1.0),
        Criterion(fem.Quantity("value", point=(1.0,)), above=0.535),
        solver=solver,
        name="diffusion_1d",
    )
