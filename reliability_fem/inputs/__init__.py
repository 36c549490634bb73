"""Uncertain inputs, and the map between their physical units and standard normal space."""

from reliability_fem.inputs.joint import Inputs, InputsLike

__all__ = ["Inputs", "InputsLike"]
