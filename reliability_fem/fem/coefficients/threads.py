"""LAPACK's last bits depend on the number of threads, and a run's values must not."""

import functools
from contextlib import AbstractContextManager
from typing import Any

from threadpoolctl import ThreadpoolController


def one_thread() -> AbstractContextManager[Any]:
    """Return a context in which NumPy and SciPy use one thread."""
    return _controller().limit(limits=1)


@functools.cache
def _controller() -> ThreadpoolController:
    """Find the libraries once, since that takes longer than tabulating a small field."""
    import scipy.linalg  # noqa: F401  (it may bring a BLAS of its own)

    return ThreadpoolController()
