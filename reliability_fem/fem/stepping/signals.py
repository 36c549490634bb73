"""The loads of all stages, as sums of the loads at a few times.

As a rule a load is a fixed pattern in space times a *signal*, a function of time alone. However
many stages there are, their loads then span no more vectors than there are signals, plus one.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.values import Formula

# With more, a projection takes about as many solves as the stages do.
_MAX_LOADS = 4
# Of a signal's largest value. What is left of it below this is rounding error.
_ROUNDING = 1e-13
# Multiplying out a long product could give any number.
_MAX_SIGNALS = 64
_ONE = Formula("number", leaf=1.0)


class Samplings(NamedTuple):
    """The load of stage n is the sum over k of ``amplitudes[n, k]`` times that at ``times[k]``.

    Attributes
    ----------
    counts
        For each sample, how many of the times it needs; 0 if they are too few.
    n_swings
        The most times that one of its signals goes through its own range.
    """

    times: Floats
    amplitudes: Floats
    counts: Ints
    n_swings: Floats


class Signals:
    """The signals in some `formulas` of loads and boundary values.

    Parameters
    ----------
    names
        Those of the inputs, and last that of the time. Any other name varies in space.

    Attributes
    ----------
    are_separate, are_constant
        Whether each formula is a sum of signals times what does not change; and has no signal.
    """

    def __init__(self, formulas: Iterable[Formula], names: Sequence[str]) -> None:
        self._names = names
        parts = [self._factors(formula) for formula in formulas]
        self.are_separate = all(parts)
        self._signals = list(dict.fromkeys([_ONE, *(s for part in parts for s in part)]))
        self.are_constant = self.are_separate and len(self._signals) == 1

    def sampled(self, times: Floats, scalars: Floats) -> Samplings:
        """Choose among ``(n_stages, n_samples)`` times, by elimination with complete pivoting."""
        known = dict(zip(self._names, [*scalars, times], strict=True))
        left = np.stack([np.broadcast_to(s(known), times.shape) for s in self._signals], axis=1)
        left = left / np.fmax(np.abs(left).max(axis=0), np.finfo(float).tiny)
        travelled = np.abs(np.diff(left, axis=0)).sum(axis=0)
        n_swings = (travelled / np.fmax(np.ptp(left, axis=0), _ROUNDING)).max(axis=0)
        is_finite, lanes = np.isfinite(left).all(axis=(0, 1)), np.arange(times.shape[1])
        left[..., ~is_finite] = 0.0

        amplitudes = np.zeros((len(times), min(len(self._signals), _MAX_LOADS), len(lanes)))
        chosen = np.zeros(amplitudes.shape[1:], dtype=int)
        for k in range(len(chosen)):
            largest = np.abs(left).reshape(-1, len(lanes)).argmax(axis=0)
            chosen[k], signal = np.divmod(largest, len(self._signals))
            pivot = left[chosen[k], signal, lanes]
            amplitudes[:, k] = left[:, signal, lanes] / np.where(
                np.abs(pivot) > _ROUNDING, pivot, np.inf
            )
            left = left - amplitudes[:, k, None] * left[chosen[k], :, lanes].T
        counts = amplitudes.any(axis=0).sum(axis=0)
        counts[np.abs(left).max(axis=(0, 1)) > _ROUNDING] = 0
        # So far they multiply each load less its part in the earlier ones.
        for k in reversed(range(1, len(chosen))):
            amplitudes[:, :k] -= amplitudes[:, k, None] * amplitudes[chosen[k], :k, lanes].T
        return Samplings(times[chosen, lanes], amplitudes, counts, n_swings)

    def _factors(self, formula: Formula) -> list[Formula]:
        """Return signals of which a formula is a linear combination at each place; or none."""
        if self._names[-1] not in formula.names:
            return [_ONE]
        if not formula.coordinates and formula.names <= {*self._names}:
            return [formula]
        parts = [self._factors(operand) for operand in formula.operands]
        if not all(parts):
            return []
        if formula.operation in ("+", "-", "negative"):
            found = [signal for part in parts for signal in part]
        elif formula.operation == "*":
            found = [_product(a, b) for a in parts[0] for b in parts[1]]
        elif formula.operation == "/" and len(parts[1]) == 1:
            found = [a if b == _ONE else Formula("/", (a, b)) for a in parts[0] for b in parts[1]]
        else:
            return []
        found = list(dict.fromkeys(found))
        return found if len(found) <= _MAX_SIGNALS else []


def _product(a: Formula, b: Formula) -> Formula:
    return b if a == _ONE else a if b == _ONE else Formula("*", (a, b))
