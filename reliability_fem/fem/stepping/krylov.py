"""A Krylov space of ``B = (K + s M)^-1 s M``, and the stages of a schedule within it.

Vectors have the samples on their last axis, in whole blocks. B is symmetric in the inner product of
M, so the space is built by Lanczos' short recurrence, from several vectors at once (Ruhe, Math.
Comp. 33, 1979). Loose solves spoil that symmetry. So every coefficient is computed as in Arnoldi's
process, and none is mirrored: then each solution is exactly what its coordinates say.
"""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from reliability_fem.arrays import Bools, Floats
from reliability_fem.fem.simd.intrinsics import broadcast, keep_rolled, kernel, load, store
from reliability_fem.fem.simd.layout import LANES

#: The state that M acts on, which the space overwrites; and then the *parts* that are wanted of the
#: solve, which are linear in it. One that is not loaded may have None for a part that is zero.
Solution = tuple[Any, ...]

# Of a vector. If no more lies outside the space, that is rounding error; or that of a solve with a
# slack of 1.
_ROUNDING, _NOISE = 1e-13, 1e-8


class KrylovSpace:
    """The space of some `loaded` solutions; None stands for zero in all samples.

    Parameters
    ----------
    mass
        Returns ``s M x`` as a new array.
    solve
        ``solve(s M x, slack)`` returns the solution whose state is ``B x``.
    slack
        That of the `loaded` solutions.

    Attributes
    ----------
    parts
        Those of the solutions: the `loaded` ones, then B times each vector of the `basis` so far.
    width, lengths
        The number of the `loaded` ones; and the length of a state, and then of each part.
    """

    def __init__(
        self,
        mass: Callable[[Floats], Floats],
        solve: Callable[[Floats, Floats], Solution],
        loaded: Sequence[Solution | None],
        slack: Floats,
    ) -> None:
        self._mass, self._solve, self.width = mass, solve, len(loaded)
        example = next(filter(None, loaded))
        self.lengths = [len(array) for array in example]
        self.parts: list[Solution | None] = []
        self.basis: list[Any] = []
        # s M times the last vectors, which are all that a new one is not orthogonal to.
        self._weighted: deque[Floats | None] = deque(maxlen=2 * self.width)
        # Column j has the coordinates of the state of solution j.
        self._columns = np.zeros((0, 0, example[0].shape[1]))
        for solution in loaded:
            self._add(solution, _NOISE * slack)

    @property
    def is_open(self) -> Bools:
        """Of the vectors that B is to multiply next, which are not zero in each sample."""
        return np.diagonal(self._columns).T[-self.width :] > 0

    def grow(self, slack: Floats) -> None:
        """Multiply the newest vectors by B."""
        for weighted in list(self._weighted)[-self.width :]:
            self._add(None if weighted is None else self._solve(weighted, slack), _ROUNDING)

    def march(self, amplitudes: Floats, factors: Floats, n_rounds: int) -> tuple[Floats, Floats]:
        """Go through ``u[n] = amplitudes[n] . loaded + B x[n]``, in the space after some rounds.

        The history x[n] is the sum of ``factors[n, k] * u[n - k]`` for k = 0, 1 and 2.

        Returns
        -------
        weights, coordinates
            Each ``(n_stages, n, n_samples)``: u as a sum of the solutions, and in the basis.
        """
        (n_stages, width, n_samples), n = amplitudes.shape, self.width * (n_rounds + 1)
        weights, states = np.zeros((2, n_stages + 2, n, n_samples))
        weights[2:, :width] = amplitudes
        is_new = np.append(True, (factors[1:, 0] != factors[:-1, 0]).any(axis=1))
        arrays = self._columns[:n, :n], factors, weights[2:], states, np.empty((n * n, LANES))
        _march(*map(as_packs, arrays), is_new, n, width, n_samples // LANES)
        return weights[2:], states[2:]

    def _add(self, solution: Solution | None, noise: Floats | float) -> None:
        columns = np.zeros((len(self.basis) + 1, len(self.basis) + 1, self._columns.shape[2]))
        columns[:-1, :-1], self._columns = self._columns, columns
        pair = solution and self._orthonormal(solution[0], columns[:, -1], noise)
        vector, weighted = pair or (None, None)
        self.parts.append(solution and solution[1:])
        self.basis.append(vector)
        self._weighted.append(weighted)

    def _orthonormal(
        self, vector: Floats, coordinates: Floats, noise: Floats | float
    ) -> tuple[Floats, Floats] | None:
        """Return a vector's new direction, and s M times that; and fill in its `coordinates`."""
        vector = np.ascontiguousarray(vector)
        packs = as_packs(vector)
        for k, other in enumerate(self._weighted, len(self.basis) - len(self._weighted)):
            if other is not None:
                _dot(as_packs(other), packs, as_packs(coordinates[k]))
                _add_multiple(as_packs(-coordinates[k]), as_packs(self.basis[k]), packs)
        weighted, length = np.ascontiguousarray(self._mass(vector)), coordinates[-1]
        _dot(as_packs(weighted), packs, as_packs(length))
        length[np.abs(length) <= noise**2 * (coordinates[:-1] ** 2).sum(axis=0)] = 0.0
        length[:] = np.sqrt(length)
        if not (is_kept := (length > 0) & (length < np.inf)).any():
            return None
        _scale(as_packs(1 / length), packs, as_packs(weighted))
        if not is_kept.all():
            vector[:, ~is_kept] = weighted[:, ~is_kept] = 0.0
        return vector, weighted


class Sum:
    """The first solutions of a space, summed with ``(n, n_samples)`` weights."""

    def __init__(self, space: KrylovSpace, weights: Floats) -> None:
        self._space, self._weights = space, weights

    def part(self, number: int) -> Floats:
        """Return one of its parts."""
        arrays = [own[number] if own else None for own in self._space.parts]
        return weighted_sum(self._weights, arrays, self._space.lengths[1 + number])

    def history(self) -> Floats:
        """Return the x of which the sum has B x, beside what is loaded."""
        space = self._space
        return weighted_sum(self._weights[space.width :], space.basis, space.lengths[0])


def as_packs(array: Floats) -> Floats:
    """Return entry i of block b in row ``i * n_blocks + b``; a view, if the array is contiguous."""
    return np.ascontiguousarray(array).reshape(-1, LANES)


def weighted_sum(weights: Floats, vectors: Sequence[Floats | None], length: int) -> Floats:
    """Return the sum of some vectors, with a weight for each sample; None is zero."""
    total = np.zeros((length, weights.shape[1]))
    for weight, vector in zip(weights, vectors, strict=False):
        if vector is not None and weight.any():
            _add_multiple(as_packs(weight), as_packs(vector), as_packs(total))
    return total


@kernel
def _dot(x: Floats, y: Floats, out: Floats) -> None:
    for block in range(len(out)):
        total = broadcast(0.0)
        for i in range(block, len(x), len(out)):
            total += load(x, i) * load(y, i)
        store(out, block, total)


@kernel
def _add_multiple(factors: Floats, x: Floats, y: Floats) -> None:
    for block in range(len(factors)):
        factor = load(factors, block)
        for i in range(block, len(x), len(factors)):
            store(y, i, load(y, i) + factor * load(x, i))


@kernel
def _scale(factors: Floats, x: Floats, y: Floats) -> None:
    for block in range(len(factors)):
        factor = load(factors, block)
        for i in range(block, len(x), len(factors)):
            store(x, i, factor * load(x, i))
            store(y, i, factor * load(y, i))


@kernel
def _march(
    columns: Floats,
    factors: Floats,
    weights: Floats,
    states: Floats,
    lu: Floats,
    is_new: Bools,
    n: int,
    width: int,
    step: int,
) -> None:
    """Fill in the `weights` after the first `width`, and the `states` after the first two stages.

    The weights to be found are the coordinates x of the history. With the columns (R H), they solve
    ``(I - own H) x = own R amplitudes + the rest of the history``. That matrix has `width` bands
    on each side of its diagonal, and is nearly positive definite, so it needs no pivoting.
    """
    m = n - width
    for block in range(step):
        for stage in range(len(is_new)):
            own = load(factors, 3 * stage * step + block)
            last = load(factors, (3 * stage + 1) * step + block)
            before = load(factors, (3 * stage + 2) * step + block)
            at = stage * n * step + block
            x = at + width * step
            for i in range(m if is_new[stage] else 0):
                for j in range(max(i - width, 0), min(i + width + 1, m)):
                    keep_rolled()
                    entry = own * load(columns, (i * n + width + j) * step + block)
                    store(lu, i * m + j, (1.0 if i == j else 0.0) - entry)
                for k in range(max(i - width, 0), i):
                    ratio = load(lu, i * m + k) / load(lu, k * m + k)
                    store(lu, i * m + k, ratio)
                    for j in range(k + 1, min(k + width + 1, m)):
                        keep_rolled()
                        store(lu, i * m + j, load(lu, i * m + j) - ratio * load(lu, k * m + j))
            for i in range(m):
                total = before * load(states, at + i * step)
                total += last * load(states, at + (n + i) * step)
                for k in range(i, width):
                    keep_rolled()
                    entry = own * load(columns, (i * n + k) * step + block)
                    total += entry * load(weights, at + k * step)
                for k in range(max(i - width, 0), i):
                    keep_rolled()
                    total -= load(lu, i * m + k) * load(weights, x + k * step)
                store(weights, x + i * step, total)
            for i in range(m - 1, -1, -1):
                total = load(weights, x + i * step)
                for j in range(i + 1, min(i + width + 1, m)):
                    keep_rolled()
                    total -= load(lu, i * m + j) * load(weights, x + j * step)
                store(weights, x + i * step, total / load(lu, i * m + i))
            for i in range(n):
                total = broadcast(0.0)
                for j in range(i, min(i + 2 * width + 1, n)):
                    keep_rolled()
                    entry = load(columns, (i * n + j) * step + block)
                    total += entry * load(weights, at + j * step)
                store(states, at + (2 * n + i) * step, total)
