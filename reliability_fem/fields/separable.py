"""The Karhunen-Loeve expansion of exp(-|dx| / l_x - |dy| / l_y - ...) on a box, in closed form.

On an interval the modes are cosines and sines about its centre, in turn (Ghanem and Spanos 1991,
section 2.3.3). One of frequency w has the eigenvalue 2 l / (1 + l^2 w^2).
On a box the modes are the products of those, in order of falling eigenvalue.
"""

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fields.chunks import in_chunks

MAX_TERMS = 10_000


class IntervalModes:
    """The first `n_terms` eigenpairs of exp(-|dx| / length) between `lower` and `upper`.

    On an interval of half-width a, the frequencies w solve ``l w tan(w a) = 1`` for the cosines,
    and ``tan(w a) = -l w`` for the sines. The eigenvalues fall only as 1 / k^2, so the variance
    that k terms leave out falls as 1 / k.
    """

    def __init__(self, lower: float, upper: float, length: float, n_terms: int) -> None:
        half = (upper - lower) / 2
        self._centre = lower + half
        angles = _angles(half / length, n_terms)
        self._frequencies = angles / half
        self.eigenvalues = 2 * length / (1 + (length * self._frequencies) ** 2)
        # Cosines and sines have different norms.
        signs = (-1.0) ** np.arange(n_terms)
        squared_norms = half * (1 + signs * np.sin(2 * angles) / (2 * angles))
        self._amplitudes = np.sqrt(self.eigenvalues / squared_norms)

    def terms(self, x: Floats, count: int) -> Floats:
        """Return the first `count` modes at `x`, each times the root of its eigenvalue."""
        phases = np.outer(x - self._centre, self._frequencies[:count])
        np.cos(phases[:, 0::2], out=phases[:, 0::2])
        np.sin(phases[:, 1::2], out=phases[:, 1::2])
        phases *= self._amplitudes[:count]
        return phases


class SeparableExpansion:
    """The first `n_terms` eigenpairs on the box from `lower` to `upper`.

    Attributes
    ----------
    axes, orders
        The modes along each axis, and ``(n_terms, dimension)``: which of them each term takes.
    """

    def __init__(
        self, lower: Floats, upper: Floats, lengths: tuple[float, ...], n_terms: int
    ) -> None:
        sides = zip(lower, upper, lengths, strict=True)
        self.axes = [IntervalModes(*side, n_terms) for side in sides]
        self.total_variance = float(np.prod(upper - lower))
        self.eigenvalues, self.orders = np.ones(1), np.zeros((1, 0), dtype=np.int64)
        for axis in self.axes:
            self.eigenvalues, self.orders = _largest_products(
                self.eigenvalues, self.orders, axis.eigenvalues
            )

    def terms(self, points: Floats, count: int) -> Floats:
        """Return the first `count` modes at `points`, each times the root of its eigenvalue."""
        return self.factors(points, count, first_axis=0)

    def factors(self, positions: Floats, count: int, first_axis: int) -> Floats:
        """Return what the axes from `first_axis` on contribute, at `positions` along those.

        A term is a product with one factor for each axis. So on a structured mesh the factors of y
        and z are worked out once for each row of cells.

        Returns
        -------
        Floats
            ``(n, count)``, for ``(n, dimension - first_axis)`` positions.
        """

        def product(some: Floats) -> Floats:
            values = np.ones((len(some), count))
            for axis, x in enumerate(some.T, start=first_axis):
                orders = self.orders[:count, axis]
                values *= self.axes[axis].terms(x, int(orders.max()) + 1).take(orders, axis=1)
            return values

        return in_chunks(product, positions, rows=256)


def _angles(ratio: float, n_terms: int) -> Floats:
    """Solve t = k pi / 2 + arctan(ratio / t), which joins the equations for cosines and sines."""
    starts = np.arange(n_terms) * np.pi / 2
    lower, upper = starts, starts + np.pi / 2
    for _ in range(90):
        middle = (lower + upper) / 2
        below = middle - starts < np.arctan2(ratio, middle)
        lower, upper = np.where(below, middle, lower), np.where(below, upper, middle)
    return upper


def _largest_products(values: Floats, orders: Ints, factors: Floats) -> tuple[Floats, Ints]:
    """Return the ``len(factors)`` largest products of two falling sequences, and their orders."""
    # The product of the i-th and the j-th has i * j - 1 larger ones before it.
    counts = len(factors) // np.arange(1, len(values) + 1)
    rows = np.repeat(np.arange(len(values)), counts)
    columns = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    products = values[rows] * factors[columns]
    candidates = np.column_stack([orders[rows], columns])
    # A cube has equal eigenvalues, whose order rounding must not decide.
    kept = np.lexsort([*candidates.T[::-1], -np.log(products).round(10)])[: len(factors)]
    return products[kept], candidates[kept]
