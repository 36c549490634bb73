"""A distribution that is known by its quantiles alone, as a stored class of the user's own is."""

import numpy as np
from scipy import stats
from scipy.interpolate import PchipInterpolator

from reliability_fem.arrays import Floats
from reliability_fem.inputs.frozen import Frozen
from reliability_fem.inputs.truncated import MappedDistribution


class Tabulated(MappedDistribution):
    """Monotone cubics through the `table` of z and x, in which equal x are an atom."""

    table: tuple[Floats, Floats]
    x_of_z: PchipInterpolator
    z_of_x: PchipInterpolator

    def to_physical(self, z: Floats) -> Floats:
        """Return ``F^-1(Phi(z))``, which is constant beyond the table."""
        return self.x_of_z(np.clip(z, *self.table[0][[0, -1]]))

    def to_standard(self, x: Floats) -> Floats:
        """Return ``Phi^-1(F(x))``; +-inf beyond the table."""
        return np.select([x < self.a, x > self.b], [-np.inf, np.inf], self.z_of_x(x))

    def _pdf(self, x: Floats) -> Floats:
        return stats.norm.pdf(self.z_of_x(x)) * self.z_of_x(x, 1)


def tabulated(z: Floats, x: Floats) -> Frozen:
    """Return the distribution that has the quantiles `x` at the rising standard normal `z`."""
    frozen = Tabulated(a=x[0], b=x[-1], name="tabulated")()
    last = np.diff(x, append=np.inf) > 0  # of each run of equal quantiles
    frozen.dist.table = z, x
    frozen.dist.x_of_z = PchipInterpolator(z, x)
    frozen.dist.z_of_x = PchipInterpolator(x[last], z[last])
    return frozen
