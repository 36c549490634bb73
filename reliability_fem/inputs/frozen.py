"""What a user may pass as an input, brought to one form: a frozen SciPy distribution."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError

#: A frozen SciPy distribution. SciPy has no public type for one.
Frozen: TypeAlias = Any
#: An instance of ``rv_continuous`` or ``rv_discrete``, such as ``stats.norm``.
ScipyFamily: TypeAlias = Any

# No one truncates this many standard deviations out on purpose: under 3e-7 lies beyond.
_FAR_BOUND = 5.0


class RandomVariable:
    """SciPy's newer distribution objects, such as ``stats.Normal()``, under the frozen names."""

    _RENAMED = (("ppf", "icdf"), ("isf", "iccdf"), ("sf", "ccdf"), ("std", "standard_deviation"))

    def __init__(self, variable: Any) -> None:
        # All of them have a pmf. Only a discrete one has an infinite density at its median.
        discrete = np.isinf(variable.pdf(variable.median())).any()
        density = ("pmf", "logpmf") if discrete else ("pdf", "logpdf")
        for name in (*density, "cdf", "mean", "median", "support", "sample"):
            setattr(self, name, getattr(variable, name))
        for old, new in self._RENAMED:
            setattr(self, old, getattr(variable, new))


def as_frozen(given: Any, name: str) -> Frozen:
    """Return the input `name` as a frozen distribution of one variable, or refuse it.

    A number, or a distribution with no spread, becomes a table of one value.
    """
    from scipy import stats

    kinds = stats.rv_continuous | stats.rv_discrete
    if isinstance(given, np.ndarray) and given.ndim == 0:
        given = given.item()
    if isinstance(given, Real) and not isinstance(given, bool) and math.isfinite(given):
        return table([float(given)], [1.0])
    if isinstance(given, kinds) and (hasattr(given, "xk") or not given.shapes):
        given = given()  # stats.norm, a histogram or a table
    if hasattr(given, "iccdf"):
        given = RandomVariable(given)
    if not (isinstance(given, RandomVariable) or isinstance(getattr(given, "dist", None), kinds)):
        raise InputError(
            f"Input {name!r} must be a frozen scipy.stats distribution, such as stats.norm(10, 2), "
            f"or a finite number, not {given!r}."
        )
    with np.errstate(all="ignore"):
        low = given.support()[0]
    if np.ndim(low) != 0:
        raise InputError(f"Input {name!r} has array parameters; give one distribution an input.")
    if not np.isnan(low):
        return given
    if math.isfinite(value := _value_without_spread(given)):
        return table([value], [1.0])
    raise invalid_parameters(given, name)


def invalid_parameters(distribution: Frozen, name: str) -> InputError:
    """Return the refusal of a distribution that SciPy answers with NaN."""
    given = [*getattr(distribution, "args", ()), *getattr(distribution, "kwds", {}).items()]
    return InputError(
        f"Input {name!r} has invalid parameters {given}: a standard deviation or scale must be "
        "positive, and each parameter finite and within its family's range."
    )


def table(values: Sequence[float] | Floats, probabilities: Sequence[float] | Floats) -> Frozen:
    """Return the distribution that takes each of the distinct `values` with its probability."""
    from scipy import stats

    return stats.rv_discrete(name="table", values=(values, probabilities))()


def shape_names(family: ScipyFamily) -> list[str]:
    """Return the names of a SciPy family's shape parameters."""
    return (family.shapes or "").replace(",", " ").split()


def parameters_of(distribution: Frozen) -> dict[str, Any]:
    """Return a distribution's shape parameters, `loc` and, unless it is discrete, `scale`."""
    defaults = {"loc": 0.0} if hasattr(distribution.dist, "pmf") else {"loc": 0.0, "scale": 1.0}
    names = [*shape_names(distribution.dist), *defaults]
    return defaults | dict(zip(names, distribution.args, strict=False)) | distribution.kwds


def scipy_name(distribution: Frozen) -> str | None:
    """Return the family's name in scipy.stats; None unless that and some numbers rebuild it."""
    from scipy import stats

    family = getattr(distribution, "dist", None)
    name = getattr(family, "name", "")
    if not name or type(getattr(stats, name, None)) is not type(family):
        return None
    return None if any(map(np.ndim, parameters_of(distribution).values())) else name


def truncnorm_warning(distribution: Frozen) -> str:
    """Return a warning if a ``truncnorm`` seems to have its bounds in physical units, or "".

    SciPy counts `a` and `b` in standard deviations from `loc`, which few expect.
    """
    if scipy_name(distribution) != "truncnorm":
        return ""
    a, b, loc, scale = (float(parameters_of(distribution)[k]) for k in ("a", "b", "loc", "scale"))
    lost_centre = a < loc < b and not a < 0 < b
    misplaced = any(abs(end - loc) / scale < _FAR_BOUND <= abs(end) for end in (a, b))
    far_tail = (a >= _FAR_BOUND or b <= -_FAR_BOUND) and (loc, scale) != (0, 1)
    if not (lost_centre or misplaced or far_tail):
        return ""
    return (
        f"truncnorm counts its bounds in standard deviations, so a = {a:g} and b = {b:g} put this "
        f"input between {loc + a * scale:g} and {loc + b * scale:g}. If you meant between {a:g} "
        f'and {b:g}, the probability is wrong: give a "normal" distribution with lower and upper, '
        "in a study or by rf.distribution."
    )


def _value_without_spread(distribution: Frozen) -> float:
    """Return the limit of a distribution whose scale, or log-normal shape, is 0; else NaN."""
    if isinstance(distribution, RandomVariable):
        return math.nan
    p = parameters_of(distribution)
    if scipy_name(distribution) == "lognorm" and p["s"] == 0 and p["scale"] > 0:
        return float(p["loc"] + p["scale"])
    if p.get("scale") == 0 and not np.isnan(distribution.dist.support(**p | {"scale": 1})[0]):
        return float(p["loc"])
    return math.nan
