"""The errors that users meet. Each message names the cause and the remedy."""


class InputError(ValueError):
    """A bad argument, study, mesh or data file. The command line exits with status 2."""


class UnknownOptionError(InputError, TypeError):
    """A keyword that does not exist; also a TypeError, as Python's own is."""


class SolveError(RuntimeError):
    """A solve raised, diverged or gave NaN, and ``on_error`` did not say how to count it.

    Attributes
    ----------
    x
        The point, in physical units, if a run raised the error.
    """

    x: object = None


class RunStopped(RuntimeError):
    """A run was stopped by its time limit, SIGTERM or a full disk. Its solves are stored."""
