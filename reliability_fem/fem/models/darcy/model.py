"""Darcy flow: its equations, and the checks of a model against its mesh.

The velocity q and the pressure p satisfy

    q = -K grad p,    S dp/dt + div q = f,

with p, the outflow q . n, or a ratio of the two on each boundary. The source f is the recharge less
the wells' rates and any leakage. `mixed.weak_form` has the weak form of steady flow.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from reliability_fem.errors import InputError
from reliability_fem.fem.interface import (
    PLACES,
    Features,
    LevelSolver,
    LevelSpec,
    Model,
    Qualifiers,
    check_quantities,
)
from reliability_fem.fem.models.darcy.conductivity import Conductivity
from reliability_fem.fem.models.darcy.parameters import DarcyParameters
from reliability_fem.fem.models.keys import thickness_values
from reliability_fem.fem.stepping import Clock
from reliability_fem.fem.values import CellValues
from reliability_fem.options import check_choice
from reliability_fem.values import Formula

if TYPE_CHECKING:
    from reliability_fem.fem.mesh import MeshLevel


@dataclass(frozen=True, kw_only=True)
class Darcy(DarcyParameters, Model):
    """Groundwater flow q = -K grad p, S dp/dt + div q = sources, and the particles that it carries.

    Lowest-order Raviart-Thomas elements conserve mass in every cell. Take p as the hydraulic head
    and K as the hydraulic conductivity, or p as the pressure and K as permeability over viscosity,
    in any consistent units. Wherever a number is expected, other than a coordinate, an input, a
    named field or a formula will do. A value that varies is averaged over each boundary facet, and
    taken at the centroid of each cell. A point may be given by its name in the mesh.

    The quantities are

    - ``"travel_time"``, of the first particle to leave the mesh or be pumped out; or to cross a
      `boundary`, which may be an inner one; or to leave the `zone` in which it is released;
    - ``"flux"``, the net outflow through a `boundary`, or the leakage from a `zone` of `transfer`;
    - ``"head"`` or ``"pressure"``, which are the same, at a `point`;
    - ``"drawdown"``, the fall of the head since time 0, or in steady flow that due to the wells: at
      a `point`, or else the largest on a `boundary`, in a `zone` or in the mesh;
    - ``"gradient"``, the size of grad p or a `component` of it: at a `point`, or else the largest
      on a `boundary`, in a `zone` or in the mesh.

    With a `radius`, the last three are averages, which stop at barriers. A gradient is averaged as
    a vector, so around a well it cancels. In transient flow, quantities are those at the end unless
    they have an `over_time`, and there is no travel time.

    Parameters
    ----------
    conductivity
        K: one value, a list with one for each axis, or a table by zone of either. Left out, it is
        the field that has no name.
    angle
        In 2D, turns the conductivity's axes anticlockwise, in degrees. One value, or a table by
        zone.
    pressure
        Boundary name -> pressure. Boundaries that no key names have no flow.
    flux
        Boundary name -> inflow per unit area; per unit length if `unconfined`.
    barriers
        Names of curves or surfaces inside the mesh that no water crosses.
    wells
        A list of ``{"at": point, "pumping": volume per time}``; negative pumping injects. With
        ``"to": point``, the rate is spread along a screen between the two points. A
        ``"radius"`` says where an unconfined aquifer is judged to run dry: at the bore, and not in
        the well's cell.
    recharge
        Water added per unit volume and time (per unit area in plan view, whatever the thickness),
        or a table of that by zone.
    porosity
        Particles move at q / porosity. One value, or a table that covers all zones. A sample in
        which it leaves (0, 1] has no travel time, and is a failed solve.
    release
        The point where a particle starts, or a list of such points.
    receptors
        The ways out that count for the travel time: boundaries with a condition, and
        ``"wells"``. A particle that takes another way never arrives. Left out, all count.
    tracking
        ``"exact"`` follows the velocity from cell to cell. ``"euler"`` takes the steps of Wagner
        et al. (2020), to reproduce their flow cell, on triangles with no barriers, rivers or
        receptors.
    transfer
        Boundary or zone name -> ``{"coefficient": c, "value": h}``. The outflow is c (p - h): per
        unit area of a boundary, as for `flux`, or per unit of a zone, as for `recharge`. The
        boundary may be a river inside the mesh.
    thickness
        Of a confined aquifer in plan view; 1 if left out. One value, or a table by zone.
    axisymmetric
        The mesh is a vertical section, turned about x = 0. Rates are those of the whole ring.
    unconfined, base
        Dupuit flow in plan view, whose thickness is the head above the `base`: one value, or a
        table by zone. A sample that falls dry is a failed solve.
    storage
        The water that a unit volume takes up for a unit rise of p; the specific yield if
        `unconfined`. One value, or a table by zone.
    initial
        p at time 0: a value, a table by zone, or ``"steady"`` for the steady flow at t = 0.
    time
        The end of transient flow. Pressures, fluxes, pumping, recharge and the values of `transfer`
        may then read ``t``.
    steps
        The number of time steps on the coarsest mesh, which doubles with each level. Left out,
        there are 8, or as many as the formulas of ``t`` need.

    Notes
    -----
    A particle's path through a cell has a closed form; on rectangles it is that of Pollock (1988),
    Ground Water 26(6). One that stagnates or circles has an infinite travel time.

    A well captures the stream tube that carries its rate, even if that is narrower than a cell. A
    screen across the flow in 2D captures a particle only where no water gets past it. A `release`
    in an injecting well starts particles all around it. A river that is a receptor ends a path
    wherever it gains water; any other, only where no water gets past. A leaky zone ends none.

    A thickness or porosity that varies has one value a cell, so a travel time converges as h. On
    hexahedra that are far from parallelepipeds, RT0 does not hold even a uniform flow.
    """

    MAIN: ClassVar[str] = "permeability"
    QUANTITIES: ClassVar[dict[str, Qualifiers]] = {
        "travel_time": Qualifiers(allows=("boundary", "zone")),
        "flux": Qualifiers(allows=("boundary", "zone")),
        "pressure": Qualifiers(needs=("point",), allows=("radius",)),
        "head": Qualifiers(needs=("point",), allows=("radius",)),
        "drawdown": Qualifiers(allows=(*PLACES, "radius")),
        "gradient": Qualifiers(allows=(*PLACES, "component", "radius"), is_gradient=True),
    }

    def located(self, mesh: "MeshLevel") -> "Darcy":
        """Return this model with coordinates in place of the names of points."""

        def at(point: Any, what: str) -> Any:
            return mesh.position(point, what) if isinstance(point, str) else point

        # A named set of points releases a particle at each.
        release = [
            at(point, "The release point")
            for given in self.release
            for point in mesh.named_points.get(given, [given])
        ]
        wells = [
            {**well, **{key: at(well[key], f"A well's `{key}`") for key in ("at", "to")}}
            for well in self.wells
        ]
        return replace(self, release=release, wells=wells)

    def check(self, spec: LevelSpec) -> None:
        """Refuse, with no solve, a name, point or quantity that does not fit the spec's mesh."""
        from reliability_fem.fem.models.darcy.conditions import Conditions
        from reliability_fem.fem.models.darcy.loading import Loading
        from reliability_fem.fem.models.darcy.transfer import Transfers

        level = spec.mesh
        if level.dimension == 1:
            raise InputError("Darcy needs a 2D or 3D mesh. On a line, use the diffusion model.")
        for name in (*self.pressure, *self.flux, *self.barriers):
            level.boundary(name)
        if self.unconfined and level.dimension == 3:
            raise InputError("Unconfined flow is in plan view, so it needs a 2D mesh.")
        self.coefficients(spec)
        check_quantities(spec, self.QUANTITIES, is_transient=self.time is not None)
        self._check_exchanges(spec)
        self._check_points(spec)
        self._check_tracking(spec)
        # Refinement changes nothing of what these refuse, so fine levels are spared them.
        if level.parent_cells is None:
            conditions = Conditions(self, level)
            conditions.check(spec.quantities)
            loading = Loading(conditions, spec)
            Transfers(conditions, loading, spec)
            if self.time is not None:
                self._check_time(spec, loading.vector.formulas)

    def coefficients(self, spec: LevelSpec) -> list[CellValues]:
        """Return the conductivity's principal values and angle, and the other cell values."""
        conductivity = Conductivity(self, spec)
        angles = [] if conductivity.angle is None else [conductivity.angle]
        porosity = CellValues(spec, "porosity", self.porosity, above=0.0, at_most=1.0)
        others = thickness_values(spec, self.thickness, self.axisymmetric)
        if self.unconfined:
            others.append(CellValues(spec, "base", self.base))
        if self.time is not None:
            others.append(CellValues(spec, "storage", self.storage, at_least=0.0))
        if not self.has_steady_state:
            others.append(CellValues(spec, "initial", self.initial))
        return [*conductivity.principal, *angles, porosity, *others]

    def features(self) -> Features:
        """Return the barriers, at whose tips the flow is singular, and the wells, where it is."""
        screens = tuple((well["at"], well["to"]) for well in self.wells if well["pumping"] != 0)
        return Features(barriers=tuple(self.barriers), sources=screens)

    def has_adjoint(self, spec: LevelSpec) -> bool:
        """Return whether the spec's solver has a ``gradient``: no input may move the time steps."""
        if self.time is None:
            return True
        recharge = self.recharge.values() if isinstance(self.recharge, Mapping) else [self.recharge]
        loads = [*self.pressure.values(), *self.flux.values(), *recharge]
        loads += [well["pumping"] for well in self.wells]
        loads += [transfer["value"] for transfer in self.transfer.values()]
        formulas = [spec.timed().parse("A load", load) for load in loads]
        return not Clock(spec, self.time, 1, formulas).is_random

    def solver(self, spec: LevelSpec) -> LevelSolver:
        """Compile, assemble and return the solver of a spec that passed `check`."""
        from reliability_fem.fem.models.darcy.condensation import needs_boxes
        from reliability_fem.fem.models.darcy.proportional import fixed_ratios
        from reliability_fem.fem.models.darcy.solver import DarcySolver

        # Only its elements let the sides' shares of a source differ between samples, as in boxes.
        is_batched = spec.batched and spec.group is None
        conductivity = Conductivity(self, spec)
        is_boxed = is_batched and needs_boxes(spec.mesh, conductivity)
        is_boxed = is_boxed and fixed_ratios(conductivity, spec) is None
        if is_boxed or self.is_head_dependent or any(q.name == "drawdown" for q in spec.quantities):
            from reliability_fem.fem.models.darcy.aquifer_solver import AquiferSolver

            return AquiferSolver(self, spec)
        return DarcySolver(self, spec)

    def _check_exchanges(self, spec: LevelSpec) -> None:
        level = spec.mesh
        for name in self.transfer:
            check_choice("A name in `transfer`", name, [*level.boundaries, *level.zones])
        zones = [name for name in self.transfer if name not in level.boundaries]
        for name in set(zones).intersection(self.receptors):
            raise InputError(
                f"The leaky zone {name!r} cannot be a receptor, since particles pass through it. "
                "Time the way to its edge, as a `boundary`."
            )
        for quantity in spec.quantities:
            if quantity.name == "flux" and quantity.boundary is None and quantity.zone not in zones:
                raise InputError(
                    "The quantity 'flux' needs a `boundary`, or a `zone` that has a `transfer`."
                )
            if quantity.name == "drawdown" and self.time is None and not self.wells:
                raise InputError(
                    "In steady flow the drawdown is that due to the `wells`, and there are none. "
                    'Add one, or take the head from a level of your own, as in "12.5 - head".'
                )

    def _check_time(self, spec: LevelSpec, formulas: list[Formula]) -> None:
        Clock(spec, self.time, self.steps, formulas)
        t = spec.timed().input_names[-1]
        if self.has_steady_state and not any(t in formula.names for formula in formulas):
            raise InputError(
                'With initial = "steady" and nothing that reads t, the flow would never change. '
                'For a well that starts at time 0, write pumping = "1000 * (t > 0)".'
            )

    def _check_points(self, spec: LevelSpec) -> None:
        from reliability_fem.fem.models.darcy.conditions import check_off_barriers

        for point in self.release:
            spec.mesh.locate(point, "The release point")
        for well in self.wells:
            for key in ("at", "to"):
                spec.mesh.locate(well[key], f"A well's `{key}`")
        points = [*self.release, *(well["at"] for well in self.wells if well["at"] == well["to"])]
        points += [quantity.point for quantity in spec.quantities if quantity.point is not None]
        for point in points if self.barriers else ():
            check_off_barriers(spec.mesh, self.barriers, point)

    def _check_tracking(self, spec: LevelSpec) -> None:
        level, times = spec.mesh, [q for q in spec.quantities if q.name == "travel_time"]
        if times and self.time is not None:
            raise InputError(
                "Particles are followed only through steady flow, so a transient model has no "
                "travel_time. Remove `storage`, `initial` and `time`, and give the mean or the "
                "worst conditions."
            )
        if times and not self.release:
            raise InputError(
                "A travel time needs a particle: give the model a `release` point, or a list of "
                "them."
            )
        for zone in (time.zone for time in times if time.zone is not None):
            if not any(np.isin(level.cells_at(x), level.zone(zone)).any() for x in self.release):
                raise InputError(
                    f"No release point lies in the zone {zone!r}, so no particle can leave it. "
                    "Release one there; or to time the way into it, give its edge as a `boundary`."
                )
        has_ways = self.barriers or self.receptors or self.transfer
        is_selective = has_ways or any(time.qualifiers for time in times)
        if self.tracking == "euler" and (is_selective or level.cell_type != "triangle"):
            raise InputError(
                "tracking = 'euler' works only on triangles, with no barriers, transfer or "
                "receptors, and for the time to leave the mesh. Leave `tracking` out, to follow "
                "particles exactly."
            )
