"""Distributions as engineers give them: by mean and standard deviation, or native parameters."""

import math
from collections.abc import Mapping
from typing import Any

from scipy import optimize, stats

from reliability_fem.errors import InputError
from reliability_fem.options import check_float, check_keys, suggest

SCIPY_NAMES = {
    "normal": "norm",
    "lognormal": "lognorm",
    "uniform": "uniform",
    "exponential": "expon",
    "gamma": "gamma",
    "weibull": "weibull_min",
    "gumbel": "gumbel_r",
    "gumbel_min": "gumbel_l",
    "frechet": "invweibull",
    "beta": "beta",
    "logistic": "logistic",
    "loglogistic": "fisk",
    "nakagami": "nakagami",
}
# Families above a lower bound, whose one shape is found from the coefficient of variation.
_SHAPE_RANGES = {
    "lognorm": (1e-7, 5.0),
    "gamma": (1e-4, 1e14),
    "weibull_min": (0.1, 1e4),
    "invweibull": (2.0001, 1e4),
    "fisk": (2.0001, 1e4),
    "nakagami": (1e-3, 1e6),
}
KEYS = ("mean", "std", "cov", "lower", "upper", "log_mean", "log_std")


def distribution_from(name: Any, given: Mapping[str, Any]) -> Any:
    """Return the frozen SciPy distribution of family `name` that the keys `given` describe."""
    family = getattr(stats, SCIPY_NAMES.get(str(name), str(name)), None)
    if not isinstance(family, stats.rv_continuous):
        raise InputError(
            f"Unknown distribution {name!r}. {suggest(name, SCIPY_NAMES)} Any continuous "
            "distribution of scipy.stats will do as well."
        )
    shapes = (family.shapes or "").replace(",", " ").split()
    check_keys(given, [*KEYS, *shapes, "loc", "scale"], f"parameter of {name}")
    # A shape may be infinite: the far bound of a truncated normal.
    p = {
        key: value if key in shapes and value in (math.inf, -math.inf) else check_float(key, value)
        for key, value in given.items()
    }
    for key in {"std", "cov", "log_std", "scale"} & set(p):
        check_float(key, p[key], above=0)
    if "cov" in p and "mean" in p and "std" not in p:
        p["std"] = check_float("cov times mean", p.pop("cov") * abs(p["mean"]), above=0)
    distribution = _match(family, shapes, p)
    if distribution is None:
        raise InputError(
            f"A {name} distribution cannot be given by {', '.join(given) or 'nothing'}. "
            f"Give {_ways(family.name, shapes)}."
        )
    return distribution


def _match(family: Any, shapes: list[str], p: dict[str, float]) -> Any:
    keys, name = set(p), family.name
    if keys and set(shapes) <= keys <= {*shapes, "loc", "scale"}:
        return family(**p)
    if name == "lognorm" and keys - {"lower"} == {"log_mean", "log_std"}:
        median = math.exp(check_float("log_mean", p["log_mean"], above=-700, below=700))
        return family(p["log_std"], loc=p.get("lower", 0.0), scale=median)
    if name == "uniform" and keys == {"lower", "upper"}:
        return family(p["lower"], check_float("upper", p["upper"], above=p["lower"]) - p["lower"])
    if name == "beta" and {"mean", "std"} <= keys <= {"mean", "std", "lower", "upper"}:
        return _beta(p["mean"], p["std"], p.get("lower", 0.0), p.get("upper", 1.0))
    if name == "expon" and keys - {"lower"} == {"mean"}:
        lower = p.get("lower", 0.0)
        return family(lower, check_float("mean", p["mean"], above=lower) - lower)
    if name in _SHAPE_RANGES and keys - {"lower"} == {"mean", "std"}:
        return _above_bound(family, p["mean"], p["std"], p.get("lower", 0.0))
    if keys == {"mean", "std", *shapes}:
        return _shifted_and_scaled(family, [p[shape] for shape in shapes], p["mean"], p["std"])
    return None


def _ways(name: str, shapes: list[str]) -> str:
    finds_shapes = name in _SHAPE_RANGES or name == "beta"
    ways = [", ".join([*([] if finds_shapes else shapes), "mean and std (or cov)"])]
    ways += {
        "lognorm": ["log_mean and log_std, which are those of its logarithm"],
        "uniform": ["lower and upper"],
        "expon": ["mean alone"],
    }.get(name, [])
    return "; or ".join([*ways, f"SciPy's {', '.join([*shapes, 'loc'])} and scale"])


def _shifted_and_scaled(family: Any, shapes: list[float], mean: float, std: float) -> Any:
    unit_mean, unit_std = family.mean(*shapes), family.std(*shapes)
    if not math.isfinite(unit_std):
        raise InputError(f"This {family.name} has no finite std; give its loc and scale instead.")
    scale = std / unit_std
    return family(*shapes, loc=mean - scale * unit_mean, scale=scale)


def _above_bound(family: Any, mean: float, std: float, lower: float) -> Any:
    height = check_float("mean", mean, above=lower) - lower

    def excess(log_shape: float) -> float:
        shape = math.exp(log_shape)
        return family.std(shape) / family.mean(shape) - std / height

    low, high = map(math.log, _SHAPE_RANGES[family.name])
    if not excess(low) * excess(high) < 0:
        raise InputError(
            f"No {family.name} distribution has a coefficient of variation of {std / height:.3g}. "
            "Check mean and std, or choose another family."
        )
    shape = math.exp(optimize.brentq(excess, low, high, xtol=1e-14))
    return family(shape, loc=lower, scale=height / family.mean(shape))


def _beta(mean: float, std: float, lower: float, upper: float) -> Any:
    check_float("mean", mean, above=lower, below=upper)
    largest = math.sqrt((mean - lower) * (upper - mean))
    total = (largest / check_float("std", std, below=largest)) ** 2 - 1
    share = (mean - lower) / (upper - lower)
    return stats.beta(share * total, (1 - share) * total, loc=lower, scale=upper - lower)
