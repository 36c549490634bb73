"""The methods, by the names that studies and stored runs use."""

from importlib import import_module
from typing import Any

from reliability_fem.estimators.seam import Method
from reliability_fem.options import check_choice

# Name in a study -> module and class. Only the chosen one is imported.
METHODS = {
    "adaptive_is": ("estimators.adaptive_is", "AdaptiveIS"),
    "monte_carlo": ("estimators.monte_carlo", "MonteCarlo"),
    "sus": ("estimators.subset", "SuS"),
    "mlsus": ("estimators.subset", "MLSuS"),
    "sis": ("estimators.sis", "SIS"),
    "mlsis": ("estimators.sis", "MLSIS"),
    "mmc": ("estimators.multicanonical", "MMC"),
    "smmc": ("estimators.multicanonical", "SMMC"),
    "form": ("estimators.form", "FORM"),
    "sorm": ("estimators.form", "SORM"),
    "posterior": ("inference.posterior", "Posterior"),
}


def method_class(name: Any) -> type[Method]:
    """Return the class that a study calls `name`."""
    check_choice("name", name, METHODS)
    module, class_name = METHODS[name]
    return getattr(import_module(f"reliability_fem.{module}"), class_name)
