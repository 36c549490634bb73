"""Groups of lines: how they are drawn, how many each level solves, and which go on to the next."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from reliability_fem.arrays import Floats, Ints
from reliability_fem.estimators.lines.surface import Paraboloid, Surface

FIRST = -5.0  # a line that fails here holds all but 3e-7
MAX_FREE_LINES = 64  # on the paraboloids, in a group
_MIN_FREE_LINES = 8
_FREE_COST = 2e-4  # what such a line counts as, in finest-level lines
_MAX_GROUP = 256  # bounds the memory
_MIN_VARIANCE = 0.025  # assumed of the finest level's differences: less would not save a line
_EVEN_CHANCE = 0.2  # of going on is alike for all lines, in case a coarse level underrates some
_NUMBERS_AT_ONCE = 2**14  # lines times inputs, whose temporary arrays stay in the cache


@dataclass(frozen=True, eq=False)
class Lines:
    """Lines, each with its mode, importance weight and first distance.

    Attributes
    ----------
    offsets, directions
        Of all lines that were drawn together, and of the modes. A selection shares them.
    row
        Each line's in the `offsets`.
    predicted, fitted
        Its root on its mode's `Surface`, and on the paraboloid that this was made from.
    chances
        A row of uniform numbers, so that its fate does not depend on its batch.
    """

    offsets: Floats
    directions: Floats
    row: Ints
    mode: Ints
    weight: Floats
    first: Floats
    predicted: Floats
    fitted: Floats
    chances: Floats

    def __getitem__(self, rows: Ints | slice) -> "Lines":
        offsets, directions, *own = vars(self).values()
        return Lines(offsets, directions, *(values[rows] for values in own))

    def at(self, t: Floats) -> Floats:
        """Return the point at the distance `t` along each line."""
        points, step = np.empty((len(t), self.offsets.shape[1])), self._n_at_once
        for start in range(0, len(t), step):
            rows = slice(start, start + step)
            np.multiply(self.directions[self.mode[rows]], t[rows, None], out=points[rows])
            points[rows] += self.offsets[self.row[rows]]
        return points

    def held(self, roots: Floats) -> Floats:
        """Return the weighted probability of each line, if it fails from its root on."""
        return self.weight * ndtr(-np.maximum(roots, self.first))

    def by_mode(self, functions: Sequence[Paraboloid]) -> Floats:
        """Return for each line its mode's function of its offset."""
        values, step = np.empty(len(self.mode)), self._n_at_once
        for k, function in enumerate(functions):
            own = np.flatnonzero(self.mode == k)
            for rows in np.split(own, range(step, len(own), step)):
                values[rows] = function(self.offsets[self.row[rows]])
        return values

    @property
    def _n_at_once(self) -> int:
        return max(_NUMBERS_AT_ONCE // self.offsets.shape[1], 64)


def centre_lines(surfaces: Sequence[Surface]) -> Lines:
    """Return each mode's line through the origin."""
    directions, each = np.array([s.direction for s in surfaces]), np.arange(len(surfaces))
    centres, unit = np.array([s.distance.centre for s in surfaces]), np.ones(len(surfaces))
    own = each, each, unit, FIRST * unit, centres, centres, np.empty((len(each), 0))
    return Lines(0 * directions, directions, *own)


def draw_lines(
    surfaces: Sequence[Surface],
    shares: Floats,
    n: int,
    n_chances: int,
    rngs: Sequence[np.random.Generator],
) -> Lines:
    """Return `n` independent lines from each generator, of modes drawn by their `shares`."""
    directions = np.array([surface.direction for surface in surfaces])
    centres = np.array([surface.distance.centre for surface in surfaces])
    row = np.arange(n * len(rngs))
    offsets, chances = np.empty((len(row), directions.shape[1])), np.empty((len(row), n_chances))
    mode, (weight, predicted, fitted) = np.empty_like(row), np.empty((3, len(row)))
    for rows, rng in zip(np.split(row, len(rngs)), rngs, strict=True):
        mode[rows] = rng.choice(len(surfaces), n, p=shares)
        for k in np.unique(mode[rows]):
            own = rows[mode[rows] == k]
            offsets[own], weight[own], predicted[own], fitted[own] = surfaces[k].draw(len(own), rng)
        chances[rows] = rng.random((n, n_chances))
    # Where the line's own plane is passed by more than each other mode's plane is.
    lead = offsets @ directions.T - centres + centres[mode, None]
    first = lead / np.maximum(1 - directions @ directions.T, 1e-12)[mode]
    first[row, mode] = FIRST
    first = np.minimum(first.max(axis=1), 37.0)  # beyond which Phi underflows
    weight /= shares[mode]
    return Lines(offsets, directions, row, mode, weight, first, predicted, fitted, chances)


def group_sizes(variances: Floats, costs: Floats) -> list[int]:
    """Return a group's lines on the paraboloids, and then on each level, where the finest has one.

    They are as the root of variance over cost (Giles 2008). `variances` are relative ones of a
    single line, the paraboloids' first; NaN where none was solved.
    """
    variances = np.nan_to_num(variances)
    finest = max(variances[-1], _MIN_VARIANCE) / costs[-1]
    sizes = np.round(np.sqrt(variances / np.append(_FREE_COST, costs) / finest))
    sizes[0], sizes[-1] = np.clip(sizes[0], _MIN_FREE_LINES, MAX_FREE_LINES), 1
    sizes = np.maximum.accumulate(np.minimum(sizes, _MAX_GROUP)[::-1])[::-1]
    if 2 * sizes[1] > sizes[0] > _MIN_FREE_LINES:  # so few more would save nothing
        sizes[0] = sizes[1]
    return sizes.astype(int).tolist()


def promote(held: Floats, shares: Floats, n: int, chances: Floats) -> tuple[Ints, Floats]:
    """Choose `n` lines of each group for the next level, the more likely the more they hold.

    The lines that hold most differ most between levels. This is systematic sampling with unequal
    probabilities (Madow 1949), so a sum over the chosen lines with their new shares is unbiased.

    Parameters
    ----------
    held, shares
        ``(groups, lines)``: each line's probability over the usual one, and its share of its group.
    chances
        A uniform number for each group.

    Returns
    -------
    columns, shares
        ``(groups, n)``.
    """
    scores = shares * ((1 - _EVEN_CHANCE) * held + _EVEN_CHANCE)
    is_sure = np.zeros(held.shape, dtype=bool)
    while True:
        rest = np.where(is_sure, 0.0, scores)
        scale = (n - is_sure.sum(axis=1)) / np.maximum(rest.sum(axis=1), 1e-300)
        inclusion = np.where(is_sure, 1.0, scale[:, None] * rest)
        if not (inclusion > 1).any():
            break
        is_sure |= inclusion > 1
    marks = chances[:, None] + np.arange(n)
    columns = (inclusion.cumsum(axis=1)[:, None, :-1] <= marks[:, :, None]).sum(axis=2)
    return columns, np.take_along_axis(shares / inclusion, columns, axis=1)
