"""The processes of a run, with or without MPI.

MPI is started only under a launcher, or if the script has started it itself.
"""

import os
import pickle
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import TracebackType
from typing import Any, NoReturn, TypeVar

import numpy as np

from reliability_fem.errors import InputError
from reliability_fem.launcher import is_running, launcher_processes, rank_and_size
from reliability_fem.runtime.evaluate import describe
from reliability_fem.runtime.parallel.messages import wait_for

T = TypeVar("T")

_WATCH_SECONDS = 0.2
_SPEAKING_SECONDS = (
    5.0  # for rank 0 to print an error, where MPI cannot tell the others that it has
)


def is_root() -> bool:
    """Return whether this is the process that should print and write: rank 0, or the only one."""
    return _launched()[0] == 0


def print_once(message: str) -> None:
    """Print on rank 0's standard error a message with which all ranks are about to exit."""
    if is_root():
        print(message, file=sys.stderr, flush=True)
    _let_root_speak()


class Ranks:
    """A communicator, by default the world's. Every method is collective.

    Attributes
    ----------
    comm
        A private duplicate, whose messages cannot meet the user's. None for a single process.
    """

    def __init__(self, comm: Any = None) -> None:
        _end_with_launcher()
        comm = _world() if comm is None else comm
        if comm is not None and not hasattr(comm, "Ibcast"):
            raise InputError(f"comm must be an mpi4py communicator, not {comm!r}.")
        if comm is not None and not hasattr(comm, "free"):
            raise InputError("A run under MPI needs mpi4py 4 or later. Upgrade it.")
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size
        self.comm: Any = _kept(comm, "own", partial(_duplicate, comm)) if self.size > 1 else None

    @property
    def is_root(self) -> bool:
        """Whether this is rank 0."""
        return self.rank == 0

    def bcast(self, value: Any = None) -> Any:
        """Return rank 0's `value` on all ranks."""
        if self.comm is None:
            return value
        data = self._bytes(pickle.dumps(value, pickle.HIGHEST_PROTOCOL) if self.is_root else b"")
        return value if self.is_root else pickle.loads(data)

    def _bytes(self, data: bytes = b"") -> Any:
        """Return rank 0's `data` on all ranks."""
        size = np.array([len(data)], dtype=np.int64)
        wait_for(self.comm.Ibcast(size).Test)
        buffer = data if self.is_root else np.empty(size[0], np.uint8)
        self.comm.Bcast(buffer)
        return buffer

    def gather(self, value: T) -> list[T]:
        """Return every rank's `value` on all ranks."""
        if self.comm is None:
            return [value]
        wait_for(self.comm.Ibarrier().Test)
        return self.comm.allgather(value)

    def on_root(self, job: Callable[[], T]) -> T:
        """Run `job` on rank 0; return its value, or raise its error, on all ranks."""
        if self.comm is None:
            return job()
        if self.is_root:
            try:
                value = job()
                outcome = pickle.dumps((value, None), pickle.HIGHEST_PROTOCOL)
            except BaseException as error:
                self._bytes(pickle.dumps((None, picklable_error(error))))
                raise
            self._bytes(outcome)
            return value
        value, sent = pickle.loads(self._bytes())
        if sent is not None:
            _raise_quietly(sent)
        return value

    def on_all(self, job: Callable[[], T]) -> T:
        """Run `job` on every rank; if any of them raises, all do."""
        if self.comm is None:
            return job()
        own: BaseException | None = None
        try:
            value = job()
        except BaseException as error:
            own = error
        errors = self.gather(None if own is None else picklable_error(own))
        first = own or next((error for error in errors if error is not None), None)
        if first is None:
            return value
        if not self.is_root:
            _raise_quietly(first)
        raise first

    def split(self, group_size: int) -> Any:
        """Return the communicator of this rank's group of neighbours; None in a single process."""
        if self.size % group_size:
            raise InputError(
                f"group_size is {group_size}, but {self.size} rank(s) cannot form groups of that "
                f"size. Start a multiple of it, such as `mpirun -n {2 * group_size}`."
            )
        if self.comm is None:
            return None
        return _kept(self.comm, group_size, lambda: self.comm.Split(self.rank // group_size))


def picklable_error(error: BaseException) -> BaseException:
    """Return `error` if another rank can unpickle it, or else a stand-in with its text."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(describe(error))
    return error


def _launched() -> tuple[int, int]:
    """Return the rank and size that a launcher gives, or else a running MPI."""
    if launched := rank_and_size():
        return launched
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized():
        return mpi.COMM_WORLD.rank, mpi.COMM_WORLD.size
    return 0, 1


def _world() -> Any:
    rank, size = _launched()
    if size == 1:
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        problem = f"mpi4py cannot be loaded ({error}). Install it (the extra [fem] brings it)"
    else:
        if MPI.COMM_WORLD.size > 1:
            return MPI.COMM_WORLD
        problem = (
            "MPI sees only one: the launcher belongs to another MPI library than mpi4py's, "
            f"{MPI.get_vendor()[0]}. Use that library's mpirun"
        )
    refusal = InputError(f"{size} processes were launched, but {problem}, or start one process.")
    if rank > 0:
        _raise_quietly(refusal)
    raise refusal


def _let_root_speak() -> None:
    """Keep this rank from exiting before rank 0: a launcher may then kill that in mid-sentence.

    Once MPI runs, its end at exit waits for all ranks, unless ``python -m mpi4py`` aborts instead.
    """
    rank, size = _launched()
    if size == 1:
        return
    with suppress(ImportError, RuntimeError):
        from mpi4py import MPI

        if MPI.COMM_WORLD.size > 1 and "mpi4py.run" not in sys.modules:
            return
    if rank > 0:
        time.sleep(_SPEAKING_SECONDS)


@cache
def _end_with_launcher() -> None:
    """See that this rank dies with its launcher. Open MPI's would go on, and hold their folder."""

    def watch(launcher: Path) -> None:
        while is_running(launcher):
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    if rank_and_size() is not None and (launchers := launcher_processes()):
        threading.Thread(target=watch, args=launchers[:1], daemon=True).start()


def _duplicate(comm: Any) -> Any:
    """Return ``comm.Dup()``, which would spin until the last rank has imported its libraries."""
    duplicate, request = comm.Idup()
    wait_for(request.Test)
    return duplicate


_keyvals: dict[object, int] = {}


def _kept(comm: Any, key: object, make: Callable[[], Any]) -> Any:
    """Return a communicator derived from `comm` once, and freed with it: MPI has only so many."""
    if key not in _keyvals:
        _keyvals[key] = comm.Create_keyval(delete_fn=lambda _comm, _key, derived: derived.free())
    derived = comm.Get_attr(_keyvals[key])
    if derived is None:
        derived = make()
        comm.Set_attr(_keyvals[key], derived)
    return derived


class _QuietHook:
    """An exception hook that keeps quiet about the error that rank 0 reports."""

    def __init__(self) -> None:
        self._previous = sys.excepthook
        self.error: BaseException | None = None

    def __call__(
        self, kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        if error is self.error:
            _let_root_speak()
        else:
            self._previous(kind, error, trace)


def _raise_quietly(error: BaseException) -> NoReturn:
    hook = sys.excepthook if isinstance(sys.excepthook, _QuietHook) else _QuietHook()
    hook.error, sys.excepthook = error, hook
    raise error
