"""How many rows to hand out at a time.

Pieces shrink as a batch runs out (guided self-scheduling), so that ranks finish together however
uneven the solve times are. They are short enough to be journalled, and to stop, within seconds, and
long enough that a model's cost per call does not count. Only the sizes of pieces depend on the
clock: no value does.
"""

import math

_PIECE_SECONDS = 1.0
_MESSAGE_SECONDS = 1e-4
_PIECES_A_WORKER = 4  # of the rows that are left
_ALIGNMENT = 8  # BLAS treats the rows of a last, incomplete block differently, in the last bit
_PAYBACK = 4  # a piece should take so many times the cost of a call


class Pace:
    """What the pieces so far say about one level's solve times.

    Parameters
    ----------
    block
        The model solves so many rows at the price of one, and a call has no other cost. None for a
        vectorised function, which may spend any time on a call before its first row.
    """

    def __init__(self, block: int | None) -> None:
        self._block = block
        self._fastest = math.inf
        self._n_pieces = 0
        self._calls = self._rows = self._seconds = 0.0  # sums that forget, as a warm-up should be
        self._call_is_measured = False

    def record(self, n_rows: int, seconds: float) -> None:
        """Take note of a piece's time."""
        self._fastest = min(self._fastest, seconds)
        self._n_pieces += 1
        self._calls = 0.8 * self._calls + 1
        self._rows = 0.8 * self._rows + n_rows
        self._seconds = 0.8 * self._seconds + max(seconds, 1e-9)

    def end_batch(self, n_rows: int, n_workers: int) -> None:
        """Take note that a batch has run down to its smallest pieces, if it had any others."""
        self._call_is_measured |= n_rows > n_workers

    def size(self, n_left: int, n_rows: int, n_workers: int) -> int:
        """Return the size of the next piece, with `n_left` of a batch's `n_rows` to go."""
        size = self._largest()
        share = math.ceil(n_rows / n_workers)
        if n_workers > 1:
            smallest = math.ceil(share / max(1, share // self._smallest()))
            size = min(size, max(smallest, math.ceil(n_left / (_PIECES_A_WORKER * n_workers))))
        step = _ALIGNMENT if size >= _ALIGNMENT else min(self._block or 1, share)
        return min(n_left, math.ceil(size / step) * step)

    def _largest(self) -> int:
        if self._n_pieces == 0:
            return self._block or _ALIGNMENT
        seconds = _PIECE_SECONDS
        if self._block is None:
            if self._n_pieces == 1 and self._fastest > seconds:
                return 1  # to learn whether the call or its rows took that long
            seconds = max(seconds, _PAYBACK * self._fastest)
        return max(1, int(seconds * self._rows / self._seconds))

    def _smallest(self) -> int:
        if not self._call_is_measured:
            return 1
        row, call = self._seconds / self._rows, 0.0
        if self._block is None and self._rows > 1.5 * self._calls:
            row = (self._seconds - self._calls * self._fastest) / (self._rows - self._calls)
            call = max(self._fastest - row, 0.0)
        return max(1, int(_PAYBACK * (call + _MESSAGE_SECONDS) / max(row, 1e-12)))
