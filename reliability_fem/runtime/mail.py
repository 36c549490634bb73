"""Messages from rank to rank. Sending does not wait for the receiver."""

import pickle
from collections import deque
from collections.abc import Sequence
from typing import Any

from reliability_fem.runtime.waiting import wait_for


class Mail:
    """A rank's messages on `comm`. Those between two ranks arrive in the order of sending."""

    def __init__(self, comm: Any) -> None:
        self._comm = comm
        self._under_way: deque[Any] = deque()

    def send(self, content: Any, receivers: Sequence[int]) -> None:
        """Start to send `content`, which is not None."""
        if receivers:
            data = pickle.dumps(content, pickle.HIGHEST_PROTOCOL)
            self._under_way.extend(self._comm.Isend(data, rank) for rank in receivers)
            self._all_arrived()

    def flush(self) -> None:
        """Wait until what was sent needs no more of this rank's help."""
        wait_for(self._all_arrived)

    def receive(self, *, wait: bool = True) -> Any:
        """Return the next message from any rank; without `wait`, None if there is none."""
        from mpi4py import MPI

        status = MPI.Status()

        def look() -> Any:
            return self._comm.Improbe(status=status)

        # The first look may only make MPI fetch what has come in since its last call.
        message = wait_for(look) if wait else look() or look()
        if not message:
            return None
        data = bytearray(status.Get_count())
        wait_for(message.Irecv(data).Test)
        return pickle.loads(data)

    def _all_arrived(self) -> bool:
        while self._under_way and self._under_way[0].Test():
            self._under_way.popleft()
        return not self._under_way
