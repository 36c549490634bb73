"""Standard normals that are a function of a point, so that the point has one value anywhere.

Number i is the inverse normal distribution function of SplitMix64's output i (Steele, Lea and Flood
2014), seeded by a hash of the point. NumPy's generators would take most of the time of an uncut
field, and their streams may change between releases.
"""

import hashlib
import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.simd.intrinsics import kernel
from reliability_fem.fem.simd.layout import LANES, empty_lanes

# A tail probability's exponent and first bits index a table, so its steps shrink with the tail.
# Linear interpolation then errs by 2e-6 at most, out to 8.2 standard deviations.
_PIECE_BITS, _N_OCTAVES = 7, 53
_SHIFT = 52 - _PIECE_BITS
_STEPS = np.arange((_N_OCTAVES << _PIECE_BITS) + 2)
_QUANTILES = ndtri(
    np.ldexp(1 + _STEPS % 2**_PIECE_BITS / 2**_PIECE_BITS, (_STEPS >> _PIECE_BITS) - 54)
)


def seeded_normals(u: Floats, key: Sequence[int], count: int) -> Floats:
    """Return ``(count, LANES)`` standard normals; a lane's depend on its `u` and `key` alone.

    A larger `count` continues the same sequence.
    """
    # In single precision, since the last bits of a point can depend on the processor.
    points = np.ascontiguousarray(u.T, dtype=np.float32) + np.float32(0.0)  # and -0 is 0
    salt = np.array(key, dtype=np.int64).tobytes()
    digests = (hashlib.blake2b(salt + point.tobytes(), digest_size=8).digest() for point in points)
    normals = empty_lanes(count)
    _draw(normals, np.frombuffer(bytearray().join(digests), dtype=np.uint64), _QUANTILES)
    return normals


@kernel
def _draw(out: Floats, seeds: Ints, quantiles: Floats) -> None:
    for i in range(len(out)):
        step = np.uint64(i) * np.uint64(0x9E3779B97F4A7C15)
        for lane in range(LANES):
            bits = seeds[lane] + step
            bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            bits ^= bits >> np.uint64(31)
            odd = np.int64(bits | np.uint64(1 << 10)) >> 10  # uniform between -2^53 and 2^53
            # The bits of a float from 1 up, less those of 1, count the table's pieces.
            place = np.float64(abs(odd)).view(np.int64) - (1023 << 52)
            piece, rest = np.uintp(place >> _SHIFT), (place & ((1 << _SHIFT) - 1)) * 2.0**-_SHIFT
            z = quantiles[piece] + rest * (quantiles[piece + np.uintp(1)] - quantiles[piece])
            out[i, lane] = math.copysign(z, odd)
