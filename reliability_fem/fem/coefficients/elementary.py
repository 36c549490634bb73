"""The exponential and the logarithm of a pack of lanes, for kernels."""

import math
from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

from reliability_fem.fem.simd.intrinsics import broadcast, if_above, inlined
from reliability_fem.fem.simd.layout import LANES

_ATANH = tuple(2 / power for power in range(21, 0, -2))
_EVEN, _ODD = (tuple(1 / math.factorial(k) for k in range(top, 0, -2)) for top in (12, 11))
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves a biased exponent in a float's last bits
_LOG2_HIGH, _LOG2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10


@inlined
def exp(x: Any) -> Any:
    """Return exp(x) = 2^n exp(x - n log 2) to 2 ulp; libm's exp takes one lane at a time."""
    x = if_above(x, 710.0, 710.0, if_above(-709.0, x, -709.0, x))  # which give inf and 0
    rounded = x * (1 / math.log(2)) + _ROUNDER
    n = rounded - _ROUNDER
    remainder = (x - n * _LOG2_HIGH) - n * _LOG2_LOW
    # Even and odd powers apart, since one chain of multiply-adds would wait for itself.
    square, even, odd = remainder * remainder, broadcast(_EVEN[0]), broadcast(_ODD[0])
    for k in range(1, len(_EVEN)):
        even = even * square + _EVEN[k]
        odd = odd * square + _ODD[k]
    series = (even * remainder + odd) * remainder + 1.0
    return series * _as_exponent(rounded)


@inlined
def log(x: Any) -> Any:
    """Return log(2^n m) = n log 2 + 2 atanh((m - 1) / (m + 1)), for x from 1e-300 to 1e300."""
    n = _exponent(x * math.sqrt(2)) - (2.0**52 + 1023)
    m = x * _as_exponent(_ROUNDER - n)
    s = (m - 1.0) / (m + 1.0)
    series = broadcast(0.0)
    for coefficient in _ATANH:
        series = series * (s * s) + coefficient
    return n * math.log(2) + s * series


@intrinsic
def _exponent(_: Any, vector: Any) -> Any:
    """Return 2^52 plus the exponent bits of positive floats."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integers = ir.VectorType(ir.IntType(64), LANES)
        shifted = builder.lshr(builder.bitcast(arguments[0], integers), integers([52] * LANES))
        joined = builder.or_(shifted, integers([(1023 + 52) << 52] * LANES))
        return builder.bitcast(joined, arguments[0].type)

    return vector(vector), generate


@intrinsic
def _as_exponent(_: Any, vector: Any) -> Any:
    """Return the floats whose exponent bits are the last bits of `vector`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integers = ir.VectorType(ir.IntType(64), LANES)
        shifted = builder.shl(builder.bitcast(arguments[0], integers), integers([52] * LANES))
        return builder.bitcast(shifted, arguments[0].type)

    return vector(vector), generate
