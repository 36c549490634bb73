"""How many rows to hand out at a time.

Chunks shrink as a batch runs out (guided self-scheduling), so that ranks finish together however
uneven the solve times are. They are short enough to be journalled, and to stop, within seconds, and
long enough that a model's cost per call does not count. Only the sizes of chunks depend on the
clock: no value does.
"""

import math

_CHUNK_SECONDS = 1.0
_HANDLING_SECONDS = 4e-4  # to send a chunk, call the model and store the values
_DISPATCH_SECONDS = 1e-4  # rank 0's part of that, which it must find for every worker in turn
_CHUNKS_PER_WORKER = 4  # of the rows that are left
_ALIGNMENT = 8  # BLAS treats the rows of a last, incomplete block differently, in the last bit
_MIN_CHUNK_TO_CALL_TIME = 4  # a chunk should take so many times the cost of a call


class ChunkSizer:
    """What the chunks so far say about one level's solve times.

    Parameters
    ----------
    block
        The model solves so many rows at the price of one, and a call costs little else. None for a
        vectorised function, which may spend any time on a call before its first row.
    singly
        Whether each row is a chunk, so that it is stored as soon as it is solved.
    """

    def __init__(self, block: int | None, *, singly: bool = False) -> None:
        self._block, self._singly = block, singly
        self._n_chunks = 0
        self._fastest = (math.inf, 1)  # its seconds and rows
        self._rows = self._seconds = 0.0  # sums that forget
        self._batch: list[tuple[int, float]] = []
        self._smallest = 1

    def record(self, n_rows: int, seconds: float) -> None:
        """Take note of a chunk's time. The first may include a warm-up, and is soon forgotten."""
        n_rows = self._whole_blocks(n_rows)
        memory = 0.8 if self._n_chunks > 1 else 0.0
        self._rows = memory * self._rows + n_rows
        self._seconds = memory * self._seconds + max(seconds, 1e-9)
        self._fastest = min(self._fastest, (seconds, n_rows))
        if self._n_chunks:
            self._batch.append((n_rows, seconds))
        self._n_chunks += 1

    def end_batch(self) -> None:
        """Part the cost of a call from that of a row, by the batch that has just ended."""
        chunks, self._batch = self._batch, []
        n_rows, seconds = sum(n for n, _ in chunks), sum(t for _, t in chunks)
        least, n_least = self._fastest
        if n_rows <= 1.5 * len(chunks) * n_least:
            return
        row, call = seconds / n_rows, 0.0
        extra_row = (seconds - len(chunks) * least) / (n_rows - len(chunks) * n_least)
        # The fastest chunk may just have had slow rows, so only a clear excess counts.
        if self._block is None and least > _MIN_CHUNK_TO_CALL_TIME * n_least * extra_row:
            row, call = extra_row, least - n_least * extra_row
        self._smallest = max(
            1, int(_MIN_CHUNK_TO_CALL_TIME * (call + _HANDLING_SECONDS) / max(row, 1e-12))
        )

    def size(self, n_left: int, n_rows: int, n_workers: int) -> int:
        """Return the size of the next chunk, with `n_left` of a batch's `n_rows` to go.

        It is ``n_left / (4 n_workers)``, but at most a second's work, and at least the rows that
        take four times the overhead of a chunk. It is rounded to the model's blocks.
        """
        if self._singly:
            return 1
        share = math.ceil(n_rows / n_workers)
        size = self._largest()
        if n_workers > 1:
            size = min(size, math.ceil(n_left / (_CHUNKS_PER_WORKER * n_workers)))
        if size >= _ALIGNMENT:
            size -= size % _ALIGNMENT
        smallest = max(self._smallest, self._rows_in((n_workers - 1) * _DISPATCH_SECONDS))
        smallest = math.ceil(share / max(1, share // smallest))  # so that shares are even
        step = _ALIGNMENT if smallest >= _ALIGNMENT else self._block or 1
        return min(n_left, math.ceil(max(size, smallest) / step) * step)

    def seconds(self, n_rows: int) -> float:
        """Return about how long so many rows take; as if chunks were long, if none is known."""
        if not self._n_chunks:
            return _CHUNK_SECONDS * math.ceil(n_rows / self._largest())
        return self._whole_blocks(n_rows) * self._seconds / self._rows

    def _whole_blocks(self, n_rows: int) -> int:
        return n_rows + -n_rows % (self._block or 1)

    def _largest(self) -> int:
        if self._n_chunks == 0:
            return self._block or _ALIGNMENT
        seconds = _CHUNK_SECONDS
        if self._block is None:
            if self._n_chunks == 1 and self._fastest[0] > seconds:
                return 1  # to learn whether the call or its rows took that long
            seconds = max(seconds, _MIN_CHUNK_TO_CALL_TIME * self._fastest[0])
        return self._rows_in(seconds)

    def _rows_in(self, seconds: float) -> int:
        return max(1, int(seconds * self._rows / self._seconds)) if self._n_chunks else 1
