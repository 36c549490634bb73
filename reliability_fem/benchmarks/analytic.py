"""Two very rare events with exact answers.

They are examples 1 and 2 of Chen and Li, "A subset multicanonical Monte Carlo method for
simulating rare failure events", J. Comput. Phys. 344 (2017).
"""

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.criterion import Criterion
from reliability_fem.options import check_float, check_int
from reliability_fem.problem import Problem


def two_discs() -> Problem:
    """Return a failure domain in two pieces: the unit discs around (8, 2) and (-8, 2).

    The quantity is the squared distance of two standard normals to the nearer centre. The
    probability is ``2 * scipy.stats.ncx2.cdf(1, df=2, nc=68)``, 1.41165e-13.
    """
    criterion = Criterion("squared_distance", below=1.0)

    def g(x: Floats) -> Floats:
        return criterion.to_g((np.abs(x[:, 0]) - 8) ** 2 + (x[:, 1] - 2) ** 2)

    return Problem(g, 2, name="two_discs", criterion=criterion)


def chi_square(*, dim: int = 10, threshold: float = 75.0) -> Problem:
    """Return failure all around the origin: the squared length of `dim` normals above `threshold`.

    The probability is ``scipy.stats.chi2.sf(threshold, dim)``, 4.75779e-12 by default.
    """
    criterion = Criterion("squared_length", above=check_float("threshold", threshold))

    def g(x: Floats) -> Floats:
        return criterion.to_g(np.einsum("ij,ij->i", x, x))

    return Problem(g, check_int("dim", dim, at_least=1), name="chi_square", criterion=criterion)
