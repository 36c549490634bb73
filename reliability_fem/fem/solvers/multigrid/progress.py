"""How far conjugate gradients have come in each lane.

A step lowers the squared energy norm of the error by its *gain*, ``alpha * r . z`` (Hestenes and
Stiefel, 1952). The sum of the gains is the solution's energy, and their decay gives what remains.
"""

from typing import Any

from reliability_fem.arrays import Floats
from reliability_fem.fem.simd.intrinsics import if_above, inlined, load, store

#: The rows of a lane array of scalars. These belong to the matrix and the load,
LEAST_CONDITION, SCALE, CONTRAST, CONDITION, SIZE, RUNNING = range(6)
#: and these start at zero. The residual and the solution each lack the last step times their alpha.
ALPHA, X_ALPHA, RZ, STEPS, ENERGY, GAIN, FALL, ROUNDING, N_SCALARS = range(6, 15)

_MAX_GAIN_RATIO = 500.0  # One lucky step may cut the gain by more, but the next will not.


@inlined
def fall_of(last_gain: Any, gain: Any) -> Any:
    """Return by how much the gain has fallen, as far as that can be trusted."""
    return if_above(last_gain, _MAX_GAIN_RATIO * gain, _MAX_GAIN_RATIO * gain, last_gain) - gain


@inlined
def is_short_of(allowed: Any, gain: Any, fall: Any) -> Any:
    """Return 1 in the lanes where the gains to come, a geometric series, exceed the `allowed`."""
    return if_above(0.0, allowed, 1.0, if_above(gain * gain, allowed * fall, 1.0, 0.0))


@inlined
def is_running(tolerance: Any, scalars: Floats) -> Any:
    """Return 1 in the lanes whose error exceeds the tolerance."""
    allowed = tolerance * tolerance * load(scalars, ENERGY) - load(scalars, ROUNDING)
    return is_short_of(allowed, load(scalars, GAIN), load(scalars, FALL))


@inlined
def has_steps_left(scalars: Floats, max_steps: float, lanes: Any) -> Any:
    """Return those of the `lanes` that have made fewer cycles of their own than `max_steps`."""
    return if_above(max_steps, load(scalars, STEPS), lanes, 0.0)


@inlined
def update(scalars: Floats, row: int, active: Any, value: Any) -> None:
    """Set a row in the `active` lanes."""
    store(scalars, row, if_above(active, 0.0, value, load(scalars, row)))
