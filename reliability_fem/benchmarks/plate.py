"""Buckling of a welded ship plate under uniaxial compression (Zhang and Shields, Section 5).

Carlsen's formula gives the ultimate stress over the yield stress,

    psi = (2.1 / s - 0.9 / s^2) (1 - 0.75 deflection / s) (1 - 2 residual_stress thickness / width),

with the slenderness s = (width / thickness) sqrt(yield_stress / modulus). Lengths are in inches and
stresses in ksi.
"""

from typing import Any

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.criterion import Criterion
from reliability_fem.problem import Problem

# Mean and coefficient of variation (Table 3).
STATISTICS = {
    "width": (0.992 * 36, 0.028),
    "thickness": (1.05 * 0.75, 0.044),
    "yield_stress": (1.023 * 34, 0.116),
    "modulus": (0.987 * 29000, 0.076),
    "deflection": (0.35, 0.05),
    "residual_stress": (5.25, 0.07),
}


def plate_buckling(threshold: float = 0.55, yield_stress: Any = None) -> Problem:
    """Return the plate, which fails if its strength psi is at most `threshold`.

    The six inputs are independent and log-normal, with the paper's means and coefficients of
    variation; the paper names no family. `yield_stress`, a frozen SciPy distribution or a fit to
    data, replaces that input's.
    """
    from scipy import stats

    inputs = {
        name: stats.lognorm(np.sqrt(np.log1p(cov**2)), scale=mean / np.sqrt(1 + cov**2))
        for name, (mean, cov) in STATISTICS.items()
    }
    if yield_stress is not None:
        inputs["yield_stress"] = yield_stress
    criterion = Criterion("buckling strength", below=threshold)
    return Problem(
        lambda x: criterion.to_g(strength(x)), inputs, name="Plate buckling", criterion=criterion
    )


def strength(x: Floats) -> Floats:
    """Return psi (Eq. 34) at rows of the six inputs."""
    width, thickness, yield_stress, modulus, deflection, residual_stress = x.T
    # The formula peaks at a slenderness of about 1 and means nothing below: a stocky plate yields
    # before it buckles. A normal yield stress can even be negative, far out in its tail.
    slenderness = np.sqrt(np.maximum((width / thickness) ** 2 * yield_stress / modulus, 1.0))
    return (
        (2.1 / slenderness - 0.9 / slenderness**2)
        * (1 - 0.75 * deflection / slenderness)
        * (1 - 2 * residual_stress * thickness / width)
    )
