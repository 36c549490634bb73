"""Steady Darcy flow: its equations, and the checks of a model against its mesh.

The velocity q and the pressure p satisfy

    q = -a grad p,    div q = f,

with p given on some boundaries and the outflow q . n on the rest. The source f is the recharge less
the wells' rates. `mixed.weak_form` has the weak form.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from reliability_fem.errors import InputError
from reliability_fem.fem.interface import (
    LevelSolver,
    LevelSpec,
    Model,
    Qualifiers,
    check_inputs,
    check_quantities,
)
from reliability_fem.fem.models.darcy.parameters import DarcyParameters


@dataclass(frozen=True, kw_only=True)
class Darcy(DarcyParameters, Model):
    """Steady flow q = -a grad p, div q = sources, where the random field a is the permeability.

    Lowest-order Raviart-Thomas elements conserve mass in every cell. Take p as the hydraulic head
    and a as the hydraulic conductivity, or p as the pressure and a as permeability over viscosity,
    in any consistent units. A 2D mesh has unit thickness. Wherever a number is expected, other than
    a coordinate, the name of a scalar random input will do.

    The quantities are ``"travel_time"`` (of the first particle to leave the mesh or be pumped out),
    ``"flux"`` (the net outflow through a `boundary`), and ``"pressure"`` and ``"gradient"`` (the
    size of grad p, or a `component` of it) at a `point`.

    Parameters
    ----------
    pressure
        Boundary name -> pressure. Boundaries named neither here nor in `flux` have no flow.
    flux
        Boundary name -> inflow per unit area.
    barriers
        Names of curves or surfaces inside the mesh that no water crosses.
    wells
        A list of ``{"at": point, "pumping": volume per time}``; negative pumping injects. With
        ``"to": point``, the rate is spread along a screen between the two points.
    recharge
        Water added per unit volume and time (per unit area in 2D), or a table of that by zone.
    porosity
        Particles move at q / porosity. One value, or a table that covers all zones.
    release
        The point where a particle starts, or a list of such points.
    receptors
        The ways out that count for the travel time: names from `pressure` and `flux`, and
        ``"wells"``. A particle that takes another way never arrives. Left out, all count.
    tracking
        ``"exact"`` follows the velocity from cell to cell. ``"euler"`` takes the steps of Wagner
        et al. (2020), to reproduce their flow cell.
    """

    MAIN: ClassVar[str] = "permeability"
    QUANTITIES: ClassVar[dict[str, Qualifiers]] = {
        "travel_time": Qualifiers(),
        "flux": Qualifiers(needs=("boundary",)),
        "pressure": Qualifiers(needs=("point",)),
        "gradient": Qualifiers(needs=("point",), allows=("component",)),
    }

    def check(self, spec: LevelSpec) -> None:
        """Refuse, with no solve, a name, point or quantity that does not fit the spec's mesh."""
        level = spec.mesh
        if level.dimension == 1:
            raise InputError("Darcy needs a 2D or 3D mesh. On a line, use the diffusion model.")
        for name in (*self.pressure, *self.flux, *self.barriers):
            level.boundary(name)
        values = [*self.pressure.values(), *self.flux.values()]
        for table in (self.recharge, self.porosity):
            for name in table if isinstance(table, Mapping) else ():
                level.zone(name)
            values += table.values() if isinstance(table, Mapping) else [table]
        check_inputs(values + [well["pumping"] for well in self.wells], spec.input_names)
        check_quantities(spec, self.QUANTITIES)
        for point in self.release:
            level.locate(point, "The release point")
        for well in self.wells:
            for key in ("at", "to"):
                level.locate(well[key], f"A well's `{key}`")
        self._check_tracking(spec)
        # Refinement changes nothing of what `Conditions` refuses, so fine levels are spared it.
        if level.parent_cells is None:
            from reliability_fem.fem.models.darcy.conditions import Conditions

            Conditions(self, level).check(spec.quantities)

    def solver(self, spec: LevelSpec) -> LevelSolver:
        """Compile, assemble and return the solver of a spec that passed `check`."""
        from reliability_fem.fem.models.darcy.solver import DarcySolver

        return DarcySolver(self, spec)

    def _check_tracking(self, spec: LevelSpec) -> None:
        if not self.release and any(q.name == "travel_time" for q in spec.quantities):
            raise InputError(
                "A travel time needs a particle: give the model a `release` point, or a list of "
                "them."
            )
        suits_euler = spec.mesh.cell_type == "triangle" and not (self.barriers or self.receptors)
        if self.tracking == "euler" and not suits_euler:
            raise InputError(
                "tracking = 'euler' works only on triangles, with no barriers or receptors. Leave "
                "`tracking` out, to follow particles exactly."
            )
