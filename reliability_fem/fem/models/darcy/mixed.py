"""The mixed RT0/P0 problem, by one DOLFINx solve with MUMPS a sample.

It serves every kind of cell and can share a mesh among ranks. The batched formulations are tested
against it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.backend import MPI, MUMPS, basix, dolfinx, ufl
from reliability_fem.fem.interface import SolverKind, one_by_one
from reliability_fem.fem.models.darcy.conditions import Conditions
from reliability_fem.fem.models.darcy.flow import Flow, Probe, Samples
from reliability_fem.fem.models.darcy.iterative_refinement import loses_digits

# The zero block delays pivots, and a rough field more of them than the default room allows.
_MUMPS = MUMPS | {"mat_mumps_icntl_14": 200}


def weak_form(
    space: Any, permeability: Any, source: Any, pressures: Sequence[Any], ds: Any
) -> tuple[Any, Any]:
    """Return the bilinear and the linear form of mixed Darcy flow.

    For all test functions v and w,

        (q / a, v) - (p, div v) - (div q, w) = -(f, w) - sum_i <p_i, v . n>.

    The pressure p_i is a natural condition on ``ds(i)``. A known outflow is an essential one.
    """
    (q, p), (v, w) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
    dx, n = ufl.dx(degree=2), ufl.FacetNormal(space.mesh)
    a = (ufl.dot(q, v) / permeability - p * ufl.div(v) - ufl.div(q) * w) * dx
    load = -source * w * dx
    for index, pressure in enumerate(pressures):
        load -= pressure * ufl.dot(v, n) * ds(index, degree=2)
    return a, load


class Mixed:
    """The per-sample solver of one mesh; see `flow.FlowSolver`.

    With a `group` of ranks, construction and solves are collective, and each rank gets the whole
    flow.
    """

    def __init__(
        self, conditions: Conditions, group: MPI.Intracomm | None, kind: SolverKind
    ) -> None:
        self.kind, self._conditions, self._group = kind, conditions, group
        n_cells, n_sides = conditions.neighbours.shape
        if group is None:
            mesh, self._cells = conditions.level.mesh, np.arange(n_cells)
        else:
            part = conditions.level.distribute(group)
            n_owned = part.mesh.topology.index_map(conditions.sides.dimension).size_local
            mesh, self._cells = part.mesh, part.serial_cells[:n_owned]
        self._sides = conditions.sides.of_cells(self._cells).ravel()
        self._build(mesh)
        self._known_outflows = conditions.outflows[self._sides[self._known]]
        # A solution is each cell's outflows and then its pressure, in a row.
        self._columns = np.arange(n_cells * (n_sides + 1), dtype=np.int32).reshape(n_cells, -1)
        self._flow_dofs = np.ascontiguousarray(self._columns[:, :-1])
        self._identities = np.tile(np.eye(n_sides), (n_cells, 1, 1))

    def solve(self, samples: Samples) -> Flow:
        """Solve the samples one after another."""
        rows = one_by_one(self._solve_one, samples.permeability, samples.loading, samples.n_samples)
        return Flow(self._flow_dofs, self._identities, rows, is_potential=False)

    def pressure_probe(self, cells: Ints) -> Probe:
        """Read the cells' own pressures."""
        return lambda flow, samples: flow.solution[:, self._columns[cells, -1]]

    def _build(self, mesh: Any) -> None:
        fem, cell = dolfinx.fem, mesh.basix_cell()
        pair = [basix.ufl.element("RT", cell, 1), basix.ufl.element("DG", cell, 0)]
        space = fem.functionspace(mesh, basix.ufl.mixed_element(pair))
        by_cell = fem.functionspace(mesh, ("DG", 0))
        self._permeability, self._source = fem.Function(by_cell), fem.Function(by_cell)
        self._pressures = [fem.Constant(mesh, 0.0) for _ in self._conditions.pressure_sides]

        ds = ufl.Measure("ds", domain=mesh, subdomain_data=self._pressure_domains())
        a, load = weak_form(space, self._permeability, self._source, self._pressures, ds)

        # Each cell's dofs: one for each side in turn, and then the pressure.
        self._dofs = space.dofmap.list[: len(self._cells)]
        self._known = np.flatnonzero(self._conditions.has_known_outflow[self._sides])
        self._known_dofs = self._dofs[:, :-1].ravel()[self._known]
        self._known_values = fem.Function(space)
        condition = fem.dirichletbc(self._known_values, self._with_ghosts(space, self._known_dofs))
        self._forms, self._condition = fem.form([a, load]), condition
        self._solution = fem.Function(space)
        self._problem = self._new_problem()
        # The divergence block says how much leaves a cell for one unit of each of its dofs.
        matrix = fem.assemble_matrix(self._forms[0]).to_scipy(ghosted=True)
        rows = np.repeat(self._dofs[:, -1], self._conditions.sides.n_sides)
        self._unit_outflows = -np.asarray(matrix[rows, self._dofs[:, :-1].ravel()]).ravel()

    def _new_problem(self) -> Any:
        return dolfinx.fem.petsc.LinearProblem(
            *self._forms,
            bcs=[self._condition],
            u=self._solution,
            petsc_options=_MUMPS,
            petsc_options_prefix="darcy_",
        )

    def _pressure_domains(self) -> list[tuple[int, Ints]]:
        """Return each pressure boundary as this rank's flat (cell, local facet) pairs."""
        n_sides = self._conditions.sides.n_sides
        ours = [np.flatnonzero(np.isin(self._sides, s)) for s in self._conditions.pressure_sides]
        pairs = [np.stack(np.divmod(sides, n_sides), axis=1).astype(np.int32) for sides in ours]
        return [(index, entities.ravel()) for index, entities in enumerate(pairs)]

    @staticmethod
    def _with_ghosts(space: Any, dofs: Ints) -> Ints:
        """Add to `dofs` those that other ranks have among theirs."""
        marks = dolfinx.fem.Function(space).x
        marks.array[dofs] = 1
        marks.scatter_reverse(dolfinx.la.InsertMode.add)
        marks.scatter_forward()
        return np.flatnonzero(marks.array).astype(np.int32)

    def _solve_one(self, permeability: Floats, loading: Floats) -> Floats:
        least, most = permeability.min(), permeability.max()
        if not (0 < least <= most < np.inf and np.isfinite(loading).all()):
            return np.full(self._columns.size, np.nan)
        # In units of a typical permeability, which in SI may be 1e-12, the blocks are in balance.
        unit = np.sqrt(least) * np.sqrt(most)
        self._set(permeability / unit, loading, unit)
        solution = self._problem.solve()
        if loses_digits(least, most, len(permeability)):
            self._refine(solution)
        values = solution.x.array[self._dofs]
        values[:, :-1] *= unit * self._unit_outflows.reshape(len(values), self._dofs.shape[1] - 1)
        if self._problem.solver.getConvergedReason() <= 0:
            values[:] = np.nan
            self._problem = self._new_problem()  # PETSc remembers a failed factorisation
        if self._group is None:
            return values.ravel()
        whole = np.empty(self._columns.shape)
        for cells, part in self._group.allgather((self._cells, values)):
            whole[cells] = part
        return whole.ravel()

    def _refine(self, solution: Any) -> None:
        """Take two steps of iterative refinement, which MUMPS's small outflows need."""
        problem = self._problem
        residual, step = problem.b.duplicate(), problem.b.duplicate()
        for _ in range(2):
            problem.A.mult(solution.x.petsc_vec, residual)
            residual.aypx(-1, problem.b)
            problem.solver.solve(residual, step)
            solution.x.petsc_vec.axpy(1, step)
        solution.x.scatter_forward()
        residual.destroy()
        step.destroy()

    def _set(self, permeability: Floats, loading: Floats, unit: float) -> None:
        conditions, cells = self._conditions, self._cells
        self._permeability.x.array[: len(cells)] = permeability[cells]
        densities = conditions.sources @ loading / conditions.level.volumes
        self._source.x.array[: len(cells)] = densities[cells] / unit
        for constant, pressure in zip(self._pressures, loading - loading[0], strict=False):
            constant.value = pressure
        outflows = self._known_outflows @ loading / unit
        self._known_values.x.array[self._known_dofs] = outflows / self._unit_outflows[self._known]
