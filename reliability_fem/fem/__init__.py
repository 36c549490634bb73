"""Finite element models on mesh hierarchies. The only importer of DOLFINx and PETSc.

>>> meshes = rf.fem.mesh_hierarchy("rectangle", divisions=4, refinements=3)
>>> field = rf.fem.Field(log_mean=0, log_std=1, covariance="matern", length=0.5, n_terms=50)
>>> model = rf.fem.Darcy(pressure={"left": 1, "right": 0}, release=(0, 0.5))
>>> problem = rf.fem.problem(meshes, field, model, rf.Criterion("travel_time", below=0.03))

Names load on first use. Without DOLFINx, those that need it raise an error that says how to get it.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "mesh_hierarchy": "mesh",
    "Field": "field",
    "Darcy": "darcy",
    "Diffusion": "diffusion",
    "Elasticity": "elasticity",
    "Forms": "forms.forms",
    "Quantity": "model",
    "problem": "simulator",
    "solve": "inspection",
    "write_paraview": "paraview",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
