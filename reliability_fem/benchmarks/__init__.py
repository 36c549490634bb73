"""Ready-made problems with known answers."""

from importlib import import_module
from typing import Any

_HOMES = {
    "chi_square": "analytic",
    "two_discs": "analytic",
    "quarter_car": "suspension",
    "plate_buckling": "plate",
    "diffusion_1d": "diffusion",
    "flow_cell": "flow",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
