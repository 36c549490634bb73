"""The Darcy model as users describe it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from reliability_fem.errors import InputError
from reliability_fem.fem.interface import (
    LevelSolver,
    LevelSpec,
    Qualifiers,
    Scalar,
    check_by_zone,
    check_inputs,
    check_point,
    check_quantities,
    check_scalar,
    check_table,
)
from reliability_fem.options import Options, check_choice, check_float, check_keys


@dataclass(frozen=True, kw_only=True)
class Darcy(Options):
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

    QUANTITIES: ClassVar[dict[str, Qualifiers]] = {
        "travel_time": Qualifiers(),
        "flux": Qualifiers(needs=("boundary",)),
        "pressure": Qualifiers(needs=("point",)),
        "gradient": Qualifiers(needs=("point",), allows=("component",)),
    }

    pressure: Mapping[str, Scalar] = field(default_factory=dict)
    flux: Mapping[str, Scalar] = field(default_factory=dict)
    barriers: Sequence[str] = ()
    wells: Sequence[Mapping[str, Any]] = ()
    recharge: Scalar | Mapping[str, Scalar] = 0.0
    porosity: Scalar | Mapping[str, Scalar] = 1.0
    release: Sequence[Any] = ()
    receptors: Sequence[str] = ()
    tracking: str = "exact"

    def __post_init__(self) -> None:
        checked = {
            "pressure": check_table("pressure", self.pressure),
            "flux": check_table("flux", self.flux),
            "barriers": _check_names("barriers", self.barriers),
            "wells": _check_wells(self.wells),
            "recharge": check_by_zone("recharge", self.recharge),
            "porosity": check_by_zone("porosity", self.porosity, _check_porosity),
            "release": _check_release(self.release),
            "receptors": _check_names("receptors", self.receptors),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        check_choice("tracking", self.tracking, ("exact", "euler"))
        if not self.pressure:
            raise InputError(
                "Darcy flow has no unique solution without a boundary of known pressure. Give "
                'one or more, such as pressure = {"left": 1.0, "right": 0.0}.'
            )
        ways_out = [*self.pressure, *self.flux, *(["wells"] if self.wells else [])]
        for name in self.receptors:
            check_choice("A receptor", name, ways_out)

    def check(self, spec: LevelSpec) -> None:
        """Refuse, with no solve, a name, point or quantity that does not fit the task's mesh."""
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
        # Refinement changes nothing of what the layout refuses, so fine levels are spared its cost.
        if level.parent_cells is None:
            from reliability_fem.fem.models.darcy.conditions import Layout

            Layout(self, level).check(spec.quantities)

    def solver(self, spec: LevelSpec) -> LevelSolver:
        """Compile, assemble and return the solver of a task that passed `check`."""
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


def _check_names(key: str, given: Any) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{key} must be a list of boundary names, not {given!r}.")
    return tuple(dict.fromkeys(names))


def _check_wells(wells: Any) -> tuple[dict[str, Any], ...]:
    example = 'such as {"at": [10.0, 5.0], "pumping": 0.2}'
    tables = [wells] if isinstance(wells, Mapping) else wells
    if not isinstance(tables, list | tuple) or not all(isinstance(t, Mapping) for t in tables):
        raise InputError(f"wells must be a list of tables {example}, not {wells!r}.")
    for table in tables:
        check_keys(table, ("at", "to", "pumping"), "key of a well")
        if "at" not in table or "pumping" not in table:
            raise InputError(f"A well needs `at` and `pumping`, {example}; got {dict(table)!r}.")
    return tuple(
        {
            "at": check_point("a well's `at`", table["at"]),
            "to": check_point("a well's `to`", table.get("to", table["at"])),
            "pumping": check_scalar("A well's `pumping`", table["pumping"]),
        }
        for table in tables
    )


def _check_porosity(name: str, value: Any) -> Scalar:
    return value if isinstance(value, str) else check_float(name, value, above=0, at_most=1)


def _check_release(release: Any) -> tuple[tuple[float, ...], ...]:
    listed = list | tuple | np.ndarray
    is_list = isinstance(release, listed) and all(isinstance(point, listed) for point in release)
    return tuple(check_point("release", point) for point in (release if is_list else [release]))
