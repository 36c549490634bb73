"""What a model's function is told about its mesh and its inputs."""

from typing import Any

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.errors import InputError
from reliability_fem.fem.backend import dolfinx, ufl
from reliability_fem.fem.interface import AXES, LevelSpec, check_inputs, check_scalar
from reliability_fem.fem.mesh.tagged import TaggedMesh
from reliability_fem.options import check_choice


class FormContext:
    """Named boundaries, zones and scalar inputs: the third argument of a model's function.

    Attributes
    ----------
    level
        The mesh's place in the hierarchy, from 0; to choose a time step by, say.
    """

    def __init__(self, mesh: TaggedMesh, inputs: dict[str, Any], level: int) -> None:
        self._mesh = mesh
        self._inputs = inputs
        self.level = level

    def ds(self, boundary: str | None = None) -> Any:
        """Return the UFL measure on a named boundary, or on the whole boundary."""
        return self._mesh.ds(boundary)

    def dx(self, zone: str | None = None) -> Any:
        """Return the UFL measure on a named zone, or on the whole mesh."""
        return self._mesh.dx(zone)

    def facets(self, boundary: str) -> Ints:
        """Return the indices of a named boundary's facets."""
        return self._mesh.boundary(boundary)

    def cells(self, zone: str) -> Ints:
        """Return the indices of a named zone's cells."""
        return self._mesh.zone(zone)

    def constant(self, value: Any) -> Any:
        """Return the ``fem.Constant`` of a number or of a named input, or a UFL vector of such."""
        if isinstance(value, list | tuple | np.ndarray):
            return ufl.as_vector([self.constant(entry) for entry in value])
        if isinstance(value, str):
            check_inputs([value], tuple(self._inputs))
            return self._inputs[value]
        return dolfinx.fem.Constant(self._mesh.mesh, check_scalar("A constant", value))

    def fix(
        self, space: Any, boundary: str, value: Any = 0.0, *, component: str | None = None
    ) -> Any:
        """Return the Dirichlet condition that fixes a boundary to a number or a named input.

        In a vector space it fixes one `component`, or else all of them to one number.
        """
        if component is not None:
            check_choice("component", component, AXES[: sum(space.value_shape)])
            if space.num_sub_spaces:  # a vector of one component has none
                space = space.sub(AXES.index(component))
        fixed = self.constant(check_scalar(f"The value on {boundary!r}", value))
        if space.num_sub_spaces:
            if isinstance(value, str):
                raise InputError(f"Fix {boundary!r} to {value!r} one `component` at a time.")
            fixed = np.full(space.value_shape, float(value))
        facet_dimension = space.mesh.topology.dim - 1
        dofs = dolfinx.fem.locate_dofs_topological(space, facet_dimension, self.facets(boundary))
        return dolfinx.fem.dirichletbc(fixed, dofs, space)


class SampleCoefficients:
    """The DOLFINx objects that hold one sample on one level, and this rank's part of that mesh."""

    def __init__(self, spec: LevelSpec) -> None:
        self.spec = spec
        part: Any = spec.mesh if spec.group is None else spec.mesh.distribute(spec.group)
        self.part = part
        self.mesh = self.part.mesh
        self.n_owned = self.mesh.topology.index_map(self.mesh.topology.dim).size_local
        self.serial_cells: Ints = (
            np.arange(self.n_owned) if spec.group is None else part.serial_cells
        )
        space = dolfinx.fem.functionspace(self.mesh, ("DG", 0))
        self.field = dolfinx.fem.Function(space, name="field")
        self.inputs = {name: dolfinx.fem.Constant(self.mesh, 0.0) for name in spec.input_names}
        self.context = FormContext(self.part, self.inputs, spec.level)

    def set(self, coefficient: Floats | float, scalars: Floats) -> None:
        """Take the field's values on the whole mesh's cells, and the scalar inputs."""
        ours = coefficient if isinstance(coefficient, float) else coefficient[self.serial_cells]
        self.field.x.array[:] = ours
        for constant, value in zip(self.inputs.values(), scalars, strict=True):
            constant.value = value

    def values(self) -> Floats:
        """Return a copy of this rank's field values, followed by the scalar inputs."""
        return np.r_[self.field.x.array, [constant.value for constant in self.inputs.values()]]

    def symbols(self, solution: Any) -> dict[Any, str]:
        """Return the symbols for `monomials`: k is the field, s an input, and u the solution."""
        return {self.field: "k", solution: "u"} | dict.fromkeys(self.inputs.values(), "s")
