"""A finite element problem at work: from rows of inputs to limit states, on any of its meshes."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError
from reliability_fem.fem.criteria import Outputs
from reliability_fem.fem.interface import MAIN_FIELD, EarlyStopping, LevelSpec, Quantity
from reliability_fem.fem.landmarks import features_of, places_of
from reliability_fem.fem.levels import LevelSolvers
from reliability_fem.fem.samples import Samples, blocks_in_chunk
from reliability_fem.fem.simd.layout import LANES, from_lanes, to_lanes
from reliability_fem.fem.singularities import SingularitySearch
from reliability_fem.fem.slopes import AdjointSolver
from reliability_fem.result.records import Snapshot

# Of a quantity. A sample counts as far from failing at two hundred times this.
_MAX_ROUGH_ERROR = 1e-3
_MARGIN = 5  # Other samples may err so many times more than the few that are tried.


class FiniteElementSimulator:
    """The fields on a level's cells, a solve, and the criteria; see `problem.Simulator`.

    Attributes
    ----------
    is_cut
        Whether the finest level leaves out a part of a field's variance.
    erratic
        The criteria whose mesh error may change sign from level to level: travel times, and values
        at a point that takes another place in its cell on each mesh; all, if a formula jumps.
    roughness
        The most that stopping early may change a g, as a share of itself.
    n_cells, field_names, quantity_names
        The cells of the finest mesh, the named fields, and the quantities that may have a unit.
    """

    def __init__(
        self, solvers: LevelSolvers, samples: Samples, outputs: Outputs, is_uncut: bool = False
    ) -> None:
        self._is_uncut = is_uncut
        self._solvers, self._samples, self._outputs = solvers, samples, outputs
        self._spec, self._field = solvers.spec, samples.field
        self._uncut: dict[tuple[int, int], UncutLevel] = {}
        self._has_adjoint: bool | None = None
        self._usual: dict[int, Floats | None] = {}
        self.is_cut, self.n_cells = self._field.is_cut, self._spec.meshes.levels[-1].n_cells
        self.roughness = 5 * _MAX_ROUGH_ERROR * (blocks_in_chunk(self.n_cells) == 1)
        self.field_names = tuple(name for name in self._field.names if name != MAIN_FIELD)
        self.quantity_names = (*solvers.model.QUANTITIES, *outputs.names)
        read = [outputs.read_by(column) for column in range(len(outputs.criteria))]
        has_jumps = solvers.model.has_jumps(self._spec)
        self.erratic = tuple(
            column
            for column, quantities in enumerate(read)
            if has_jumps or any(_is_erratic(quantity, self._spec) for quantity in quantities)
        )
        deciding = dict.fromkeys(quantity for quantities in read for quantity in quantities)
        self._singularities = SingularitySearch(solvers, samples.uniform, deciding)

    @property
    def moment_scores(self) -> tuple[Any, ...]:
        """What gives the sensitivities to the fields' means and deviations."""
        return self._field.moment_scores

    @property
    def term_mixings(self) -> tuple[Any, ...]:
        """For each set of correlated fields, its terms' places among the inputs, and its matrix."""
        return self._field.term_mixings

    def prepare(self, level: int, group: Any = None) -> None:
        """Build a level's solver, unless it is built; collective on `group`, if there is one."""
        self._field.prepare(self._index(level))
        self._solvers.prepare(self._index(level), group)

    def release(self) -> None:
        """Free the solvers that a group shares. Collective on that group."""
        self._solvers.release()

    def block_size(self, level: int) -> int:
        """Return how many samples a level solves at the price of one."""
        return LANES if self._solvers[self._index(level)].kind.is_batched else 1

    def outputs(self, x: Floats, level: int) -> Floats:
        """Return each criterion's g, then the responses, at rows `x` in physical units."""
        level = self._index(level)
        solver: Any = self._solvers[level]
        answers, inputs = [], []
        # Before the loop, since the chunks share their memory.
        if level not in self._usual:
            self._usual[level] = self._usual_answers(level) if self._may_stop_early(level) else None
        for fields, scalars, n_samples in self._samples.chunks(x, level):
            if (usual := self._usual[level]) is not None and isinstance(solver, EarlyStopping):
                distance = partial(self._distance, scalars, usual, n_samples)
                answers.append(solver.solve_as_needed(fields, scalars, n_samples, distance))
            else:
                answers.append(solver.solve(fields, scalars, n_samples))
            inputs.append(scalars)
        return from_lanes(self._outputs(np.concatenate(answers), np.concatenate(inputs)), len(x))

    def has_adjoint(self, level: int) -> bool:
        """Return whether the model can differentiate all that the criteria read."""
        if self._has_adjoint is None:
            self._has_adjoint = self._solvers.model.has_adjoint(self._spec)
        return self._has_adjoint

    def gradient(self, x: Floats, level: int) -> Floats:
        """Return each criterion's derivatives by the inputs, ``(n, m, d)``, at physical rows."""
        level, deciding = self._index(level), self._outputs.deciding
        solver, chunks = self._solvers[level], []
        if not isinstance(solver, AdjointSolver):
            raise InputError(
                f"The model has an adjoint on the coarsest mesh, but none on level {level + 1}. "
                "Let it return the same kind of forms and quantities on every mesh."
            )
        for fields, scalars, n_samples, pull_back in self._samples.linearised(x, level):
            values, *slopes = solver.gradient(fields, scalars, n_samples)
            if len(deciding) < values.shape[1]:
                slopes = [array[:, deciding] for array in slopes]
            chunks.append((values, scalars, pull_back(*slopes)))
        values, scalars, by_inputs = map(np.concatenate, zip(*chunks, strict=True))
        lanes = self._outputs.slopes(values, scalars, by_inputs, self._samples.columns)
        return np.moveaxis(lanes, 3, 1).reshape(-1, *lanes.shape[1:3])[: len(x)]

    def snapshot(self, x: Floats, level: int) -> Snapshot:
        """Solve one sample, given in physical units, and return its fields and solution."""
        level = self._index(level)
        (sample,) = self._samples.at(x[None], level)
        snapshot = self._solvers[level].snapshot(*sample)
        own, named = snapshot.cell_data, {}
        for name, values in self._samples.named_fields(sample, len(snapshot.cells)).items():
            is_taken = name in snapshot.point_data or not np.array_equal(
                own.get(name, values), values, equal_nan=True
            )
            named[f"field {name}" if is_taken else name] = values
        outputs, model = self._outputs, self._solvers.model
        mesh, n_criteria = self._solvers.spec_of(level).mesh, len(outputs.criteria)
        answers = np.array([[snapshot.quantities[str(q)] for q in outputs.quantities]])
        g = outputs(answers[..., None], sample[1][None, :, None])[0, :n_criteria, 0]
        return replace(
            snapshot,
            cell_data=own | named if MAIN_FIELD in self._field.names else named | own,
            quantities=outputs.shown(snapshot.quantities, sample[1]),
            criteria=tuple(outputs.criteria),
            g=tuple(g.tolist()),
            places=tuple(places_of(outputs.read_by(k), mesh) for k in range(n_criteria)),
            features=features_of(model.features(), mesh),
            is_transient=model.is_transient(self._spec),
        )

    def explain(self, x: Floats, level: int) -> str:
        """Return why a sample in physical units has no solution, if the model can tell."""
        level = self._index(level)
        (sample,) = self._samples.at(x[None], level)
        coefficients = self._solvers.model.coefficients(self._solvers.spec_of(level))
        fault = next(filter(None, (coefficient.fault(sample) for coefficient in coefficients)), "")
        if fault or not hasattr(self._solvers[level], "explain"):
            return fault
        return self._solvers.unshared(level, ()).explain(*sample)  # type: ignore[attr-defined]

    def uncut(self, mesh: int, n_doublings: int) -> "UncutLevel":
        """Return a given or a finer mesh with the uncut field, whose terms may be doubled."""
        if (mesh, n_doublings) not in self._uncut:
            meshes = self._solvers.meshes(mesh)
            samples = self._samples.uncut(meshes, n_doublings)
            self._uncut[mesh, n_doublings] = UncutLevel(
                FiniteElementSimulator(self._solvers, samples, self._outputs, is_uncut=True),
                mesh,
                dim=samples.n_scalars + samples.field.n_terms[mesh],
                cost=self._solvers.cost(mesh) / self._spec.meshes.costs[-1],
            )
        return self._uncut[mesh, n_doublings]

    def cell_size(self, mesh: int) -> float:
        """Return the side of a cube with the mean volume of a mesh's cells."""
        level = self._solvers.meshes(mesh).levels[mesh]
        return float(level.volumes.mean() ** (1 / level.dimension))

    def obstacle(self, mesh: int) -> str:
        """Return why refining beyond `mesh` cannot find the limit, and what to do; or nothing."""
        return self._solvers.meshes(mesh).boundary_doubt or self._singularities(mesh)

    def notes(self) -> tuple[str, ...]:
        """Return the variance kept, and how the levels used are solved."""
        return (*self._field.notes(), *self._solvers.notes())

    def warnings(self) -> tuple[str, ...]:
        """Return warnings about the meshes and the field."""
        return (*self._spec.meshes.warnings, *self._field.warnings)

    def _may_stop_early(self, level: int) -> bool:
        """Return whether samples far from failure may be solved roughly.

        Not if differences of their values would be taken: for a gradient, between the meshes of the
        total error, or from measurements.
        """
        solver, n_cells = self._solvers[level], self._solvers.meshes(level).levels[level].n_cells
        can = isinstance(solver, EarlyStopping) and solver.kind.is_batched
        is_wanted = not (self._is_uncut or self._outputs.has_responses) and self.has_adjoint(level)
        return can and is_wanted and blocks_in_chunk(n_cells) == 1

    def _distance(self, scalars: Floats, usual: Floats, n_samples: int, answers: Floats) -> Floats:
        """Return each lane's distance from failure. A spare lane must not hold up the others."""
        distances = self._outputs.distance(answers, scalars, usual)
        distances[:, n_samples:] = np.inf
        return distances

    def _usual_answers(self, level: int) -> Floats | None:
        """Return each quantity's size at ordinary samples; None if a rough solve would spoil one.

        That befalls a quantity that is tiny beside the solution, as far down a plume that decays.
        """
        solver: Any = self._solvers[level]
        samples, rough = self._samples.ordinary(self._solvers.spec_of(level)), []

        def none_is_far(answers: Floats) -> Floats:
            rough.append(answers[0].copy())
            return np.zeros((1, LANES))

        fields, scalars = (to_lanes(np.array(part)) for part in zip(*samples, strict=True))
        exact = solver.solve_as_needed(fields, scalars, len(samples), none_is_far)[0]
        if not rough:  # the solver does not iterate
            return None
        sizes = np.where(np.isfinite(exact), abs(exact), 0.0)
        usual = np.median(sizes, axis=1)
        allowed = _MAX_ROUGH_ERROR / _MARGIN * np.maximum(sizes, usual[:, None])
        is_close = np.isclose(rough[0], exact, rtol=0, atol=allowed, equal_nan=True)
        return usual if is_close.all() else None

    def _index(self, level: int) -> int:
        return level + self._spec.meshes.n_levels if level < 0 else level


class UncutLevel:
    """One `mesh` of a simulator whose field is uncut, as the only level, 0, of a problem.

    Attributes
    ----------
    dim, cost
        The number of its inputs, and the cost of a solve in those of the user's finest level.
    """

    def __init__(self, simulator: FiniteElementSimulator, mesh: int, dim: int, cost: float) -> None:
        self._simulator, self._mesh = simulator, mesh
        self.dim, self.cost = dim, cost

    def prepare(self, level: int, group: Any = None) -> None:
        """Build the solver, unless it is built; collective on `group`, if there is one."""
        self._simulator.prepare(self._mesh, group)

    def release(self) -> None:
        """Free the solvers that a group shares. Collective on that group."""
        self._simulator.release()

    def block_size(self, level: int) -> int:
        """Return how many samples are solved at the price of one."""
        return self._simulator.block_size(self._mesh)

    def outputs(self, x: Floats, level: int) -> Floats:
        """Return each criterion's g, then the responses, at rows `x` in physical units."""
        return self._simulator.outputs(x, self._mesh)

    def explain(self, x: Floats, level: int) -> str:
        """Return why a sample in physical units has no solution, if a coefficient shows it."""
        return self._simulator.explain(x, self._mesh)


def _is_erratic(quantity: Quantity, spec: LevelSpec) -> bool:
    if quantity.point is None:
        return quantity.name == "travel_time"
    # Given meshes need not be nested, so each must have the vertex.
    given = (level for level in spec.meshes.levels if level.parent_cells is None)
    return any(
        np.linalg.norm(level.points - quantity.point, axis=1).min() > level.tolerance
        for level in given
    )
