"""The distributions that users pass, behind one interface of rows and log densities."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.stats import rv_continuous

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError
from reliability_fem.inference.fitting.fit import Fit
from reliability_fem.inputs import Inputs
from reliability_fem.inputs.discrete import DiscreteMap
from reliability_fem.inputs.frozen import scipy_name
from reliability_fem.inputs.marginal import Marginal


class Density:
    """A distribution on ``(n, dim)`` rows.

    It takes a frozen SciPy distribution of one or many dimensions; anything else with ``logpdf``
    or ``pdf``, and ``rvs`` or ``sample``; a list or dict of independent ones; a `Fit`; or `Inputs`.
    `name` is the argument's, for messages. With `continuous`, a discrete part is refused.

    Attributes
    ----------
    factors
        Its independent parts, in column order; itself alone if it has no others.
    steps
        The values of a discrete distribution, whose density is their probability; else None.
    """

    def __init__(self, source: Any, name: str, *, continuous: bool = False) -> None:
        if isinstance(source, Fit):
            source = source.distribution
        if isinstance(source, Inputs) and source.cholesky is None:
            source = source.distributions
        if isinstance(source, Mapping):
            source = list(source.values())
        self.source = source
        self.factors, self.steps = [self], _steps(source, name)
        if continuous and self.steps is not None:
            raise InputError(f"{name} must be a continuous distribution, not a discrete one.")
        if isinstance(source, Sequence) and not isinstance(source, str) and source:
            self.factors = []
            for i, part in enumerate(source):
                self.factors += Density(part, f"{name}[{i}]", continuous=continuous).factors
            self.dim: int = sum(factor.dim for factor in self.factors)
            return
        try:
            point = self._draw(2, np.random.default_rng(0))
            self.dim = point.shape[1]
            usable = np.isfinite(point).all() and (self.logpdf(point) > -np.inf).all()
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(
                f"{name} must be a frozen scipy.stats distribution with valid "
                f"parameters, such as norm(10, 1), or a list of them ({error})."
            ) from error
        if not usable:
            raise InputError(f"{name} has no density at its own draws; check its parameters.")

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Return `n` independent rows."""
        return np.hstack([factor._draw(n, rng) for factor in self.factors])

    def logpdf(self, x: Floats) -> Floats:
        """Return the log density at each row; -inf outside the support.

        `x` is ``(n, dim)``, and the result ``(n,)``: the sum over the independent factors. For a
        discrete factor the density is the probability of its value.
        """
        edges = np.cumsum([factor.dim for factor in self.factors])[:-1]
        with np.errstate(all="ignore"):
            parts = zip(self.factors, np.split(x, edges, axis=1), strict=True)
            total = np.sum([factor._log_density(columns) for factor, columns in parts], axis=0)
        return np.where(np.isnan(total), -np.inf, total)

    def bounds(self) -> list[float]:
        """Return the finite ends of a one-dimensional support, as far as they are declared."""
        ends = self.source.support() if hasattr(self.source, "support") else ()
        return [float(end) for end in ends if np.isfinite(end)]

    def _draw(self, n: int, rng: np.random.Generator) -> Floats:
        if isinstance(self.source, Inputs):
            return self.source.to_physical(rng.standard_normal((n, self.source.dim)))
        if hasattr(self.source, "rvs"):
            return np.reshape(self.source.rvs(size=n, random_state=rng), (n, -1)).astype(float)
        return np.reshape(self.source.sample(n, rng=rng), (n, -1)).astype(float)

    def _log_density(self, x: Floats) -> Floats:
        points = x[:, 0] if self.dim == 1 and not isinstance(self.source, Inputs) else x
        if self.steps is not None:
            return self.steps.log_mass(points)
        if hasattr(self.source, "logpdf"):
            return np.reshape(self.source.logpdf(points), len(x))
        return np.log(np.reshape(self.source.pdf(points), len(x)))


def _steps(source: Any, name: str) -> DiscreteMap | None:
    """Return a discrete distribution's values, and refuse one that is only partly discrete."""
    is_own = isinstance(getattr(source, "dist", None), rv_continuous) and not scipy_name(source)
    if not (is_own or (hasattr(source, "pmf") and hasattr(source, "support"))):
        return None
    marginal = Marginal(source, name)
    if marginal.has_atoms and not marginal.is_discrete:
        raise InputError(f"{name} gives single values a probability, which its density leaves out.")
    return marginal.steps
