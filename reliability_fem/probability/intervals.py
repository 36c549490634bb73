"""95 % intervals for a probability, each as ``(lower, upper)`` with 2.5 % in either tail.

Use `binomial_interval` for a count among independent draws, and `log_interval` for a weighted mean
or a product, whose error is relative and whose distribution is skewed.
"""

import math

from scipy.special import betaincinv, ndtri, stdtrit

TAIL = 0.025


def critical_value(dof: float = math.inf) -> float:
    """Return the standard errors in half an interval, if they have `dof` degrees of freedom.

    That is the 97.5 % quantile of Student's t: 1.96 for a known variance, and 2.57 for 5 degrees of
    freedom. Fewer than 1 count as 1.
    """
    return float(ndtri(1 - TAIL) if math.isinf(dof) else stdtrit(max(dof, 1.0), 1 - TAIL))


def binomial_interval(n_failures: int, n: int) -> tuple[float, float]:
    """Return the exact (Clopper-Pearson) interval, also where none or all of `n` draws fail.

    For k failures its ends are quantiles of Beta(k, n - k + 1) and Beta(k + 1, n - k). Clopper and
    Pearson, Biometrika 26 (1934).

    With no failure the upper end is ``1 - 0.025^(1 / n)``, or about ``3.7 / n``.
    """
    n_safe = n - n_failures
    lower = betaincinv(n_failures, n_safe + 1, TAIL) if n_failures else 0.0
    upper = betaincinv(n_failures + 1, n_safe, 1 - TAIL) if n_safe else 1.0
    return float(lower), float(upper)


def log_interval(
    probability: float, log_std: float, dof: float = math.inf, log_bias: float = 0.0
) -> tuple[float, float]:
    """Return the interval of an unbiased estimate whose logarithm is about normal.

    `log_std` is that logarithm's standard error, with `dof` degrees of freedom. Such an estimate's
    median lies below its mean by ``log_std**2 / 2``, so the upper end reaches that much further.
    `log_bias`, the logarithm of a suspected factor estimate / truth, moves the end on its side.

    Returns
    -------
    lower, upper
        With no bias, ``p exp(-t s)`` and ``p exp(t s + s^2 / 2)``, up to 1, where t is
        `critical_value` and s is `log_std`.
    """
    half = critical_value(dof) * log_std
    centre = math.log(probability)
    lower = centre - half - max(log_bias, 0.0)
    upper = centre + half + log_std**2 / 2 - min(log_bias, 0.0)
    return math.exp(lower), math.exp(min(upper, 0.0))
