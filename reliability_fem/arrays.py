"""Names for the array types in signatures."""

from typing import Any

from numpy.typing import NDArray

# NumPy's stubs widen float64 to `floating` in most expressions, so a strict dtype would only
# breed casts. The names still tell the reader what to expect.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]
