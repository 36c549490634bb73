"""Steady groundwater flow by mixed finite elements, and the particles that it carries.

`model` is what users write, and `layout` is that description on one mesh. Three paths give the same
RT0/P0 solution as a `flow.Flow`: `mixed` (plain DOLFINx, the oracle), `stream` and `hybrid` (on the
batch solver, with `contrast` to keep their digits). `solver` chooses among them, and `quantities`
and `tracking` read the result.
"""

from reliability_fem.fem.models.darcy.model import Darcy

__all__ = ["Darcy"]
