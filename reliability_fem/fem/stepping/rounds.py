"""Growing a Krylov space round by round, until what is wanted of the stages has settled."""

from collections.abc import Callable

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.simd.layout import LANES
from reliability_fem.fem.stepping.krylov import KrylovSpace

#: A slack for a sample whose solution is not read.
NO_MATTER = 1e9
# A space may have as many vectors as fit in these bytes, within bounds. The lower one serves most
# problems, and takes less memory than the solver of a large mesh does.
_MAX_BYTES, _N_VECTORS = 1e9, (25, 100)
# Changes are taken to fall, from one round to the next, by a factor within these bounds.
_RATES = 0.25, 0.9


class Rounds:
    """The stages of `KrylovSpace.march` in ever larger spaces.

    Parameters
    ----------
    watch
        From the states' coordinates to the ``(n, ..., n_samples)`` array that is to settle.
    slack
        That of a solve which changes it wholly. One that matters less has more.
    n_stages
        For each sample, which is the most solves that it is worth; 0 if it is not wanted.

    Attributes
    ----------
    changes, errors
        For each round, by what share it has changed that array, and about how much is to come.
    """

    def __init__(
        self,
        space: KrylovSpace,
        amplitudes: Floats,
        factors: Floats,
        watch: Callable[[Floats], Floats],
        slack: Floats,
        n_stages: Ints,
    ) -> None:
        self.space, self._stages, self._watch = space, (amplitudes, factors), watch
        self._slack, self._width = slack, amplitudes.shape[1]
        self._solves_left = n_stages - space.is_open.sum(axis=0)
        # Each stage has some six coordinates for each vector.
        n_bytes = 8 * LANES * (sum(space.lengths) + 6 * n_stages)
        self._max_rounds = np.clip(_MAX_BYTES // n_bytes, *_N_VECTORS) // self._width
        self.changes = self.errors = np.empty((0, len(n_stages)))
        self._seen = np.empty(0)
        self._note()

    def until(self, tolerances: Floats) -> Ints:
        """Return each sample's first round whose error is within its tolerance, or else -1."""
        while True:
            is_met = self.errors <= tolerances
            is_growing = ~is_met.any(axis=0) & (self.errors[-1] < np.inf)
            if not is_growing.any():
                return np.where(is_met.any(axis=0), is_met.argmax(axis=0), -1)
            self._solves_left -= self.space.is_open.sum(axis=0)
            self.space.grow(self._next_slack)
            self._note()

    def stages(self, counts: Ints) -> tuple[Floats, Floats]:
        """Return what `KrylovSpace.march` does after each sample's rounds; zeros for -1."""
        shape = len(self._stages[0]), self._width * (max(counts.max(), 0) + 1), len(counts)
        found = np.zeros((2, *shape))
        for count in set(counts[counts >= 0].tolist()):
            for whole, own in zip(found, self.space.march(*self._stages, count), strict=True):
                np.copyto(whole[:, : own.shape[1]], own, where=counts == count)
        return found[0], found[1]

    def _note(self) -> None:
        seen = self._watch(self.space.march(*self._stages, len(self.errors))[1])
        moved = seen.copy()
        if len(self.errors):
            moved[: len(self._seen)] -= self._seen
        # What is still zero has not begun to settle.
        size, self._seen = _squares(seen), seen
        change = np.sqrt(np.where(size == 0, 1.0, _squares(moved) / size))
        self.changes = np.vstack([self.changes, change])
        recent = np.vstack([np.ones((2, len(size))), self.changes])[-3:]
        rate = np.clip(np.fmax(recent[1] / recent[0], recent[2] / recent[1]), *_RATES)
        error = np.where(self.space.is_open.any(axis=0), change * rate / (1 - rate), 0.0)
        is_lost = (self._solves_left < 0) | np.isnan(change) | (self.errors == np.inf).any(axis=0)
        is_lost |= len(self.errors) >= self._max_rounds
        self.errors = np.vstack([self.errors, np.where(is_lost, np.inf, error)])
        # The next round matters no more than the last did, unless that changed little by chance.
        share = np.fmax(change, _RATES[0] * recent[1])
        self._next_slack = np.where(is_lost, NO_MATTER, np.fmin(self._slack / share, NO_MATTER))


def _squares(array: Floats) -> Floats:
    return (np.ascontiguousarray(array).reshape(-1, array.shape[-1]) ** 2).sum(axis=0)
