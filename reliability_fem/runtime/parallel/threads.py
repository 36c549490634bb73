"""One BLAS thread a rank: ranks do not fight for cores, and sums keep their order and bits."""

import sys
from contextlib import ExitStack
from functools import lru_cache
from typing import Self

from threadpoolctl import ThreadpoolController


class OneThread(ExitStack):
    """A context in which the loaded BLAS and OpenMP libraries use one thread."""

    _n_modules = _n_foreign = 0

    def __enter__(self) -> Self:
        self.refresh()
        return self

    def refresh(self) -> None:
        """Limit also the libraries that an import has loaded since."""
        if self._n_modules != len(sys.modules):
            self._n_modules = len(sys.modules)
            # The package's own modules load no library but through another's.
            n_foreign = sum(not name.startswith("reliability_fem.") for name in [*sys.modules])
            if self._n_foreign != n_foreign:
                self._n_foreign = n_foreign
                self.enter_context(_controller(n_foreign).limit(limits=1))


@lru_cache(maxsize=1)
def _controller(n_modules: int) -> ThreadpoolController:
    """Find the libraries, which takes milliseconds; again only if something was imported."""
    return ThreadpoolController()
