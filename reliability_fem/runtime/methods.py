"""The methods, by the names that studies and stored runs use."""

from importlib import import_module
from typing import Any

from reliability_fem.estimators.base import Method
from reliability_fem.options import check_choice

# Name in a study -> module and class. Only the chosen one is imported.
METHODS = {
    "adaptive_is": ("estimators.adaptive_is", "AdaptiveIS"),
    "monte_carlo": ("estimators.monte_carlo", "MonteCarlo"),
    "sus": ("estimators.sequential.subset", "SuS"),
    "mlsus": ("estimators.sequential.subset", "MLSuS"),
    "sis": ("estimators.sequential.sis", "SIS"),
    "mlsis": ("estimators.sequential.sis", "MLSIS"),
    "mmc": ("estimators.multicanonical.method", "MMC"),
    "smmc": ("estimators.multicanonical.method", "SMMC"),
    "form": ("estimators.approximation.form", "FORM"),
    "sorm": ("estimators.approximation.form", "SORM"),
    "posterior": ("inference.posterior.method", "Posterior"),
}


def method_class(name: Any) -> type[Method]:
    """Return the class that a study calls `name`."""
    check_choice("name", name, METHODS)
    module, class_name = METHODS[name]
    return getattr(import_module(f"reliability_fem.{module}"), class_name)
