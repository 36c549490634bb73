"""The methods, by the names that studies and stored runs use."""

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Any

from reliability_fem.errors import InputError
from reliability_fem.estimators.base import Method
from reliability_fem.options import check_choice

# Name in a study -> module and class. Only the chosen one is imported.
METHODS = {
    "auto": ("estimators.auto", "Auto"),
    "adaptive_is": ("estimators.adaptive_is", "AdaptiveIS"),
    "active_learning": ("estimators.surrogate", "ActiveLearning"),
    "line_sampling": ("estimators.lines.method", "LineSampling"),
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


def stored_method(name: str, options: Mapping[str, Any]) -> Method:
    """Return the method that a result names: a built-in one, or a subclass that a user defined."""
    built_in = [method_class(name)] if name in METHODS else []
    for cls in (*built_in, *_subclasses(Method)):
        if cls.name == name and options.keys() <= set(cls.option_names()):
            return cls(**options)
    raise InputError(
        f"The run was made by the method {name!r}, and no subclass of rf.Method has that name and "
        f"the options {', '.join(options) or '(none)'}. Define or import its class first."
    )


def _subclasses(cls: type[Method]) -> Iterator[type[Method]]:
    """Yield them latest first, since a notebook defines a class anew with each edit."""
    for subclass in reversed(cls.__subclasses__()):
        yield subclass
        yield from _subclasses(subclass)
