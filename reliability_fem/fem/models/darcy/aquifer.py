"""An aquifer that leaks, is unconfined or is transient: its values on one mesh."""

from functools import cached_property, partial

import numpy as np
from scipy import sparse

from reliability_fem.fem.interface import LevelSpec, check_memory
from reliability_fem.fem.models.darcy.condensation import BoxCells, LinearCells, needs_boxes
from reliability_fem.fem.models.darcy.conditions import Conditions
from reliability_fem.fem.models.darcy.conductivity import Conductivity, TensorBasis
from reliability_fem.fem.models.darcy.drying import Drying
from reliability_fem.fem.models.darcy.elements import BatchedElements, Elements
from reliability_fem.fem.models.darcy.hybrid import BYTES_PER_CELL
from reliability_fem.fem.models.darcy.loading import Loading
from reliability_fem.fem.models.darcy.outflow_rows import OutflowRows
from reliability_fem.fem.models.darcy.parameters import DarcyParameters
from reliability_fem.fem.models.darcy.plain_elements import PlainElements
from reliability_fem.fem.models.darcy.section import SideValues
from reliability_fem.fem.models.darcy.transfer import Leaks, Transfers
from reliability_fem.fem.solvers.selection import select_solver
from reliability_fem.fem.stepping.clock import Clock
from reliability_fem.fem.stepping.projection import N_SOLVES, is_worthwhile
from reliability_fem.fem.stepping.signals import Signals
from reliability_fem.fem.values import CellValues

# Half as much again as the hybridised solver needs, for the states and the sinks.
_MORE_MEMORY = 1.5


class Aquifer:
    """A model's values on one mesh, and the elements that it is solved with.

    Attributes
    ----------
    base, clock, storage, initial, drying
        None in a model that has no use for them.
    rivers, zones
        The transfer through boundaries, by unknown; and from zones, by cell.
    known_heads, known_inflows
        From the loading to the known heads, less its first entry; and to each unknown's inflow.
    given_heads
        From the loading to the heads of the pressure boundaries, the rivers and the leaky zones.
    signals, projects
        Those of the loading; and whether a `Projection` is tried before stepping.
    """

    def __init__(self, model: DarcyParameters, spec: LevelSpec) -> None:
        self.spec, self.conditions = spec, (conditions := Conditions(model, spec.mesh))
        self.conductivity, self.loading = Conductivity(model, spec), Loading(conditions, spec)
        self.transfers = Transfers(conditions, self.loading, spec)
        self.base = SideValues(conditions, spec, "base", model.base) if model.unconfined else None
        self.clock = self.storage = self.initial = None
        if model.time is not None:
            self.clock = Clock(spec, model.time, model.steps, self.loading.vector.formulas)
            self.storage = CellValues(spec, "storage", model.storage, at_least=0.0)
        if model.initial not in (None, "steady"):
            self.initial = SideValues(conditions, spec, "initial", model.initial)
        self.signals = Signals(self.loading.vector.formulas, spec.timed().input_names)
        self.projects = False
        self.elements: Elements = select_solver(
            spec, self._batched, partial(PlainElements, conditions, spec.group)
        )
        unknowns, n_cells, all_of = (
            self.elements.unknowns,
            spec.mesh.n_cells,
            self.transfers.exchanges,
        )
        self.rivers = Leaks([e for e in all_of if not e.is_zone], unknowns.dofs.ravel(), unknowns.n)
        self.zones = Leaks([e for e in all_of if e.is_zone], np.arange(n_cells), n_cells)
        self.known_heads = sparse.csr_array(self.loading.pressures)[conditions.has_pressure]
        self.known_inflows = sparse.csc_array(-unknowns.gather @ self.loading.outflows)
        entries = np.concatenate([self.rivers.values, self.zones.values])
        picks = sparse.eye_array(self.known_heads.shape[1], format="csr")
        datums = picks[np.zeros(len(unknowns.known), dtype=int)]
        self.given_heads = sparse.vstack([self.known_heads + datums, picks[entries]], format="csr")
        self.rows = OutflowRows(*conditions.neighbours.shape)
        self.drying = Drying(conditions, unknowns) if model.unconfined else None

    @cached_property
    def below_given_heads(self) -> sparse.csr_array:
        """From the base on all sides to that below the `given_heads`, and any initial ones."""
        unknowns = self.elements.unknowns
        on_facets = sparse.csr_array(unknowns.gather / unknowns.counts)
        in_cells = sparse.eye_array(unknowns.dofs.size, format="csr")[:: unknowns.dofs.shape[1]]
        parts = [on_facets[unknowns.known], on_facets[self.rivers.rows], in_cells[self.zones.rows]]
        return sparse.vstack(parts if self.initial is None else [*parts, in_cells], format="csr")

    def _batched(self) -> Elements:
        model, sides = self.conditions.model, self.conditions.sides
        check_memory(self.spec, _MORE_MEMORY * BYTES_PER_CELL[sides.level.cell_type])
        basis = TensorBasis(self.conductivity, self.loading.section, self.spec)
        is_boxed = needs_boxes(sides.level, self.conductivity)
        cells = BoxCells(sides) if is_boxed else LinearCells(sides, basis)
        # Newton's method and iterative refinement solve twice or more.
        n_solves, n_projected = 2, 0
        if self.clock is not None and not model.unconfined:
            usual = (own for _, own in self.spec.check_samples(self.spec))
            scalars = next(usual, np.ones(len(self.spec.input_names)))[:, None]
            schedule = self.clock.schedule(scalars)
            n_solves = len(schedule)
            if is_worthwhile(schedule, self.signals, scalars, self.spec.quantities):
                n_solves, n_projected = N_SOLVES, n_solves
        elements = BatchedElements(self.conditions, basis, cells, self.spec, n_solves, n_projected)
        self.projects = n_projected > 0
        return elements
