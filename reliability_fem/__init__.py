"""The probability that a finite element model fails, and how sure that number is.

>>> import reliability_fem as rf
>>> problem = rf.Problem(lambda x: 4 - x[:, 0], inputs=2)   # failure is g <= 0
>>> result = rf.estimate(problem, seed=1)

The public interface is ``__all__``, here and in ``rf.benchmarks``, ``rf.fem`` and ``rf.plots``.
Names load on first use, so a script pays for DOLFINx, Numba or Matplotlib only if it uses them.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "Problem": "problem",
    "Criterion": "criterion",
    "Result": "result",
    "InputError": "errors",
    "SolveError": "errors",
    "RunStopped": "errors",
    "estimate": "runtime.estimate",
    "load": "runtime.store",
    "MonteCarlo": "estimators.monte_carlo",
    "SuS": "estimators.subset",
    "MLSuS": "estimators.subset",
    "SIS": "estimators.sis",
    "MLSIS": "estimators.sis",
    "MMC": "estimators.multicanonical",
    "SMMC": "estimators.multicanonical",
    "AdaptiveIS": "estimators.adaptive_is",
    "FORM": "estimators.form",
    "SORM": "estimators.form",
    "Posterior": "inference.posterior",
    "read_column": "study.data_file",
    "fit_distribution": "inference.fit",
    "change_measure": "inference.measure_change",
    "smc": "runtime.smc",
    "plan_update": "runtime.update",
    "update": "runtime.update",
}
_MODULES = {"benchmarks": "benchmarks", "fem": "fem", "plots": "report.plots"}

__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in _MODULES:
        return import_module(f"{__name__}.{_MODULES[name]}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
