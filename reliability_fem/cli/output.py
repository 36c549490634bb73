"""Printing a run's result."""

from __future__ import annotations

import json
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from reliability_fem.result import Result

NOT_CONVERGED = 3


@contextmanager
def reserved_stdout(reserve: bool) -> Iterator[None]:
    """Send what a model prints, from Python or from C, to standard error, if `reserve`.

    That keeps standard output for the one JSON object.
    """
    if not reserve:
        yield
        return
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        import ctypes

        sys.stdout.flush()
        ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)


def emit(result: Result, args: Namespace) -> int:
    """Print the summary, or with ``--json`` the JSON, on rank 0. Return the exit status."""
    from reliability_fem.runtime.parallel.communicator import is_root
    from reliability_fem.runtime.storage.results import REPORT, summary

    if is_root():
        if args.json:
            print(json.dumps(summary(result), allow_nan=False), flush=True)
        else:
            where = os.path.join(args.out, REPORT) if args.out else "none; add --out DIR for one"
            print(f"{result}\n  {'Report':<19}{where}", flush=True)
    return 0 if result.status == "converged" else NOT_CONVERGED
