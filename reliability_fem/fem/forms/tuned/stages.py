"""A stage of linear transient forms for a block of samples, and its transpose for the adjoint.

The stage's matrix is ``a + shift * storage``. Both are affine in their cell coefficients, so it is
one set of element matrices, whose storage coefficients are multiplied by the shift.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from reliability_fem.arrays import Floats
from reliability_fem.fem.backend import dolfinx
from reliability_fem.fem.forms.forms import Forms
from reliability_fem.fem.forms.parameters.affine import BatchFixedValues, BatchLoad
from reliability_fem.fem.forms.parameters.linearity import monomials
from reliability_fem.fem.forms.parameters.sample import Batch, Parameters, functions_in
from reliability_fem.fem.forms.parameters.seeds import Seeds
from reliability_fem.fem.forms.plain.transient import TransientSolver, with_time
from reliability_fem.fem.forms.tuned.steady import check_symmetric
from reliability_fem.fem.simd.layout import LANES
from reliability_fem.fem.solvers import (
    BatchSolver,
    ElementMatrices,
    LaneMap,
    LaneMatrix,
    element_matrices,
    prolongations,
)
from reliability_fem.fem.solvers.selection import NotBatchableError
from reliability_fem.fem.stepping import Schedule, Stage
from reliability_fem.fem.stepping.projection import N_SOLVES, Projection, is_worthwhile
from reliability_fem.fem.stepping.signals import Signals
from reliability_fem.values import Formula


class StageSystem:
    """What all blocks share: the element matrices, their solver, and the maps to the loads.

    Parameters
    ----------
    example, schedule
        Ordinary values of the `parameters`, and an ordinary sample's stages.

    Attributes
    ----------
    projects
        Whether a `Projection` is tried before the stages are solved one by one.
    has_start
        Whether the state at time 0 is other than zero.
    """

    def __init__(
        self,
        plain: TransientSolver,
        forms: Forms,
        initial_load: Any,
        parameters: Parameters,
        example: Batch,
        schedule: Schedule,
    ) -> None:
        self.sample, self.parameters, spec = plain.sample, parameters, plain.sample.spec
        self.in_a = functions_in(forms.a, parameters)
        self.in_storage = functions_in(forms.storage, parameters)
        self.varies, self.fixed = plain.matrix_varies, plain.equations.fixed
        stiffness = element_matrices(forms.a, *self.in_a.values())
        storage = element_matrices(forms.storage, *self.in_storage.values())
        if storage.constant is not None:
            raise NotBatchableError("the storage form has a term that no coefficient scales")
        check_symmetric(stiffness)
        check_symmetric(storage)
        whole = replace(
            stiffness,
            dofs=np.concatenate([stiffness.dofs, storage.dofs]),
            values=np.concatenate([stiffness.values, storage.values]),
        )
        self.stiffness, self.storage = LaneMatrix(stiffness), LaneMatrix(storage)
        self.scaled_storage = None
        if [parameters.keeps_shape(index, spec.field_names) for index in self.in_storage] == [True]:
            shape = example.stacked(self.in_storage)[0, :, 0]
            self.scaled_storage = _ScaledMatrix(storage, shape) if shape.any() else None
        self.fixed_values = BatchFixedValues(parameters, example, plain.equations.fixed_values)
        # The second is that of the initial state, if that is not zero.
        forms_of_loads = [form for form in (forms.L, initial_load) if form is not None]
        self.loads = [_Load(parameters, example, form) for form in forms_of_loads]
        self.has_start, self.n_dofs = len(self.loads) > 1 or plain.clock.from_steady, whole.n_dofs
        self.signals = Signals(self._formulas_of_loads(forms.L), spec.input_names)
        usual = schedule, self.signals, example.scalars[0, :-1, :1]
        is_affine = self.loads[0].batched is not None or not self.sample.reads_time(forms.L)
        self.projects = is_affine and not self.varies and is_worthwhile(*usual, spec.quantities)
        means = [np.nanmean(example.coefficients[i]) for i in (*self.in_a, *self.in_storage)]
        shift = Projection(*usual).shift[0] if self.projects else schedule.shifts[-1, 0]
        scales = np.repeat([1, shift], [len(self.in_a), len(self.in_storage)])
        self.solver = BatchSolver(
            whole,
            fixed=self.fixed,
            prolongations=prolongations(forms.space, spec.meshes.levels[: spec.level + 1]),
            typical=np.repeat(scales * means, spec.mesh.n_cells),
            n_solves=N_SOLVES if self.projects else 1 if self.varies else len(schedule),
        )

    def pull_back_matrices(self, adjoint: Floats, state: Floats, rate: Floats, into: Seeds) -> None:
        """Add the derivatives by the coefficients of a stage's two matrices."""
        matrices = (self.stiffness, self.in_a, state), (self.storage, self.in_storage, rate)
        for matrix, functions, x in matrices:
            by_elements = matrix.sensitivity(-adjoint, x)
            parts = np.split(by_elements, max(len(functions), 1), axis=1)
            for index, by_cells in zip(functions, parts, strict=False):
                into.add(index, by_cells)

    def _formulas_of_loads(self, load: Any) -> Iterator[Formula]:
        """Yield those in which the fixed values, and a batched load, are affine."""
        parameters, names = self.parameters, self.sample.spec.input_names
        constants = [Formula("name", leaf=name) for name in names]
        constants += [value.formula for value in parameters.derived]
        for part in filter(None, (self.fixed_values, self.loads[0].batched)):
            yield from (constants[index] for index in part.constants_read)
        yield from (nodal.values.formula for nodal in parameters.nodal)
        yield from (parameters.outline(i, names[-1]) for i in functions_in(load, parameters))


class StageMatrix:
    """``a + shift * storage`` for one block; `solve` is that of `solvers.batch.Factorised`."""

    def __init__(
        self, system: StageSystem, batch: Batch, shift: Floats, is_exact: bool = False
    ) -> None:
        self._system, self.shift = system, shift
        whole, n = (
            batch.stacked([*system.in_a, *system.in_storage]),
            system.sample.spec.mesh.n_cells,
        )
        self._of_a, self._of_storage = np.split(whole, [n * len(system.in_a)], axis=1)
        self._of_storage *= shift
        self.solve = system.solver.factorised(whole, is_exact).solve

    def conducted(self, x: Floats) -> Floats:
        """Return ``a x``."""
        return self._system.stiffness.times(self._of_a, x)

    def stored(self, x: Floats) -> Floats:
        """Return ``shift * storage x``."""
        if self._system.scaled_storage is None:
            return self._system.storage.times(self._of_storage, x)
        return self._system.scaled_storage.times(self._of_storage, x)

    def by_fixed(self, seed: Floats, adjoint: Floats) -> Floats:
        """Return the derivatives by the fixed values."""
        return (seed - self.conducted(adjoint) - self.stored(adjoint))[:, self._system.fixed]


class BlockStages:
    """The stages of one block of samples, of which the first `count` are real.

    If it `is_exact`, they are solved directly even where multigrid is at hand.

    Attributes
    ----------
    batch
        The parameters at the time that was entered last.
    is_valid
        Which samples are real, and have kept their coefficients within bounds so far.
    """

    def __init__(
        self,
        system: StageSystem,
        fields: Floats,
        scalars: Floats,
        count: int,
        is_exact: bool = False,
    ) -> None:
        self.system, self._count, self._is_exact = system, count, is_exact
        self.batch = system.parameters(fields, with_time(scalars))
        self.is_valid = self.batch.is_valid[0] & (np.arange(LANES) < count)
        self._matrix: Any = None

    def each_set(self) -> Iterator[int]:
        """Hand DOLFINx each sample in turn, and yield its lane."""
        for lane in range(self._count):
            self.system.sample.set(self.batch.fields[0, :, lane], self.batch.scalars[0, :, lane])
            yield lane

    def move_to(self, time: Floats) -> None:
        """Set each sample's time."""
        self.batch = self.system.parameters.at_time(self.batch, time, self.system.sample.time_name)
        self.is_valid &= self.batch.is_valid[0]

    def enter(self, stage: Stage) -> None:
        """Set the time, and make the matrix anew if it has changed."""
        self.move_to(stage.time)
        if self._matrix is None or self.system.varies or (stage.shift != self._matrix.shift).any():
            self._matrix = StageMatrix(self.system, self.batch, stage.shift, self._is_exact)

    def solve(self, stage: Stage, history: Floats, slack: float = 1.0) -> Floats:
        """Return the ``(n_dofs, LANES)`` states of a stage."""
        self.enter(stage)
        load = self._matrix.stored(history[None])
        own, *initial = self.system.loads
        load += own(self)
        if initial and stage.number == 0:
            load += stage.shift * initial[0](self)
        return self._matrix.solve(load, self.system.fixed_values(self.batch), slack)[0]

    def pull_back(
        self, stage: Stage, state: Floats, rate: Floats, seed: Floats, now: Seeds, lasting: Seeds
    ) -> Floats:
        """Return the derivative by the history of the stage entered, from the `seed` by its state.

        Derivatives by parameters are added to `now`, or to `lasting` if time does not change them.
        """
        system, adjoint = self.system, self._matrix.solve(seed)
        system.pull_back_matrices(adjoint, state, rate, now if system.varies else lasting)
        own, *initial = (load.batched for load in system.loads)
        own.pull_back(adjoint, now)
        if initial and stage.number == 0:
            initial[0].pull_back(stage.shift * adjoint, now)
        if system.fixed_values.is_random:
            system.fixed_values.pull_back(self._matrix.by_fixed(seed, adjoint), now)
        return self._matrix.stored(adjoint)[0]


class _ScaledMatrix:
    """A `LaneMatrix` whose coefficients are all multiples of one `shape`, so is assembled once."""

    def __init__(self, matrices: ElementMatrices, shape: Floats) -> None:
        self._largest, dofs = np.abs(shape).argmax(), matrices.dofs
        values = matrices.values * (shape / shape[self._largest])[:, None, None]
        places = (
            np.repeat(dofs, dofs.shape[1], axis=1).ravel(),
            np.tile(dofs, dofs.shape[1]).ravel(),
        )
        self._map = LaneMap(sparse.csr_array((values.ravel(), places), (matrices.n_dofs,) * 2))

    def times(self, coefficient: Floats, x: Floats) -> Floats:
        product = self._map(x)
        product *= coefficient[0, self._largest]
        return product


class _Load:
    """A linear form: `batched` if it is affine in the parameters, and else left to DOLFINx."""

    def __init__(self, parameters: Parameters, example: Batch, form: Any) -> None:
        self._compiled = dolfinx.fem.form(form)
        self.batched: Any = None
        if monomials(form, parameters.symbols(None)) <= {"", "s", "k"}:
            self.batched = BatchLoad(parameters, example, form, self._assemble)

    def __call__(self, block: BlockStages) -> Floats:
        if self.batched is not None:
            load = self.batched(block.batch)
            return load[:, None] if load.ndim == 1 else load
        columns = [self._assemble() for _ in block.each_set()]
        return np.pad(np.transpose(columns), ((0, 0), (0, LANES - len(columns))))

    def _assemble(self) -> Floats:
        return dolfinx.fem.assemble_vector(self._compiled).array
