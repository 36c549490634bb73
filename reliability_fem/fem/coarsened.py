"""A problem's coarsened meshes, as levels below its own.

Each is solved as if it were the only mesh, by a simulator of its own, with the field's expansion
and the criteria of the user's meshes. Those never learn of it. So their time steps, their terms,
the order of the inputs, the search for singularities and every value of g are the same as without.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from reliability_fem.arrays import Bools, Floats
from reliability_fem.errors import InputError
from reliability_fem.fem.criteria import Outputs
from reliability_fem.fem.levels import LevelSolvers, solver_notes
from reliability_fem.fem.mesh import MeshHierarchy, MeshLevel
from reliability_fem.fem.mesh.coarsening.sequence import coarsened
from reliability_fem.fem.samples import Samples
from reliability_fem.fem.simulator import FiniteElementSimulator, UncutLevel
from reliability_fem.result.records import Snapshot

_Part = tuple[LevelSolvers, Samples]
_REMEDY = (
    "That is on a coarsened mesh, which has only simplices and some of the given vertices. If the "
    "model needs more, use fewer `coarsenings`."
)


def with_coarsened(
    meshes: MeshHierarchy, solvers: LevelSolvers, samples: Samples, outputs: Outputs
) -> "FiniteElementSimulator | CoarsenedSimulator":
    """Return the simulator of all `meshes`, given the parts for those that are not coarsened."""
    if not meshes.n_coarsened:
        return FiniteElementSimulator(solvers, samples, outputs)
    levels, places = meshes.levels[: meshes.n_coarsened], list(_places(solvers))
    below = list[_Part]()
    # The meshes knew nothing of the model, so a chord may cut off a well, or a support be gone.
    with suppress(InputError):
        if all(np.array_equal(mesh.within(x), x) for mesh in levels for x in places):
            below = [_checked(mesh, solvers, samples) for mesh in levels]
    if not below:
        again = coarsened(solvers.spec.mesh, meshes.n_coarsened, places)
        below = [_checked(mesh, solvers, samples) for mesh, _ in again]
    return CoarsenedSimulator([*below, (solvers, samples)], outputs)


def unfilled_cells(samples: Samples) -> dict[str, Bools]:
    """Return, for each field that fills only some zones, the other cells of the coarsest mesh."""
    unfilled = {name: ~samples.field.filled(name, 0) for name in samples.field_names}
    return {name: cells for name, cells in unfilled.items() if cells.any()}


def _checked(mesh: MeshLevel, solvers: LevelSolvers, samples: Samples) -> _Part:
    """Return the solver and the samples of one coarsened mesh, or refuse it for this model."""
    alone = MeshHierarchy((mesh,), (1.0,))
    try:
        own = Samples(samples.field.on(alone), alone, samples.inputs, samples.n_scalars)
        spec = replace(
            solvers.spec, meshes=alone, unfilled=unfilled_cells(own), check_samples=own.ordinary
        )
        for quantities in ((), spec.quantities):
            solvers.model.check(replace(spec, quantities=quantities))
    except InputError as error:
        raise InputError(
            f"The model fits the mesh, but not the coarsened one of {mesh.n_cells:,} cells, so "
            f"use fewer `coarsenings`. There: {error}"
        ) from error
    return LevelSolvers(solvers.model, spec), own


def _places(solvers: LevelSolvers) -> Iterator[Floats]:
    """Yield the points of quantities and particles, and of tables such as wells and supports."""
    mesh, options = solvers.spec.mesh, vars(solvers.model)
    points = [quantity.point for quantity in solvers.spec.quantities]
    points += options.get("release", ())
    for entries in (value for value in options.values() if isinstance(value, list | tuple)):
        points += [x.get(key) for x in entries if isinstance(x, Mapping) for key in ("at", "to")]
    for point in (point for point in points if point is not None):
        yield from mesh.named_points[point] if isinstance(point, str) else [mesh.position(point)]


class CoarsenedSimulator:
    """One simulator for each coarsened mesh, and last the user's; see `problem.Simulator`.

    What belongs to no level is read from the last.

    Attributes
    ----------
    n_coarsened
        The number of levels before the user's first.
    """

    def __init__(self, parts: Sequence[_Part], outputs: Outputs) -> None:
        self._simulators = [FiniteElementSimulator(*part, outputs) for part in parts]
        self._solvers, self._field = [solvers for solvers, _ in parts], parts[-1][1].field
        self._own = own = self._simulators[-1]
        self.n_coarsened = len(parts) - 1
        self.is_cut, self.erratic, self.n_cells = own.is_cut, own.erratic, own.n_cells
        self.field_names, self.quantity_names = own.field_names, own.quantity_names
        self.roughness = max(simulator.roughness for simulator in self._simulators)

    @property
    def moment_scores(self) -> tuple[Any, ...]:
        """What gives the sensitivities to the fields' means and deviations."""
        return self._own.moment_scores

    @property
    def term_mixings(self) -> tuple[Any, ...]:
        """For each set of correlated fields, its terms' places among the inputs, and its matrix."""
        return self._own.term_mixings

    def prepare(self, level: int, group: Any = None) -> None:
        """Build a level's solver, unless it is built; collective on `group`, if there is one."""
        simulator, level = self._of(level)
        try:
            simulator.prepare(level, group)
        except InputError as error:
            if simulator is self._own:
                raise
            raise InputError(f"{error} {_REMEDY}") from error

    def release(self) -> None:
        """Free the solvers that a group shares. Collective on that group."""
        for simulator in self._simulators:
            simulator.release()

    def block_size(self, level: int) -> int:
        """Return how many samples a level solves at the price of one."""
        simulator, level = self._of(level)
        return simulator.block_size(level)

    def outputs(self, x: Floats, level: int) -> Floats:
        """Return each criterion's g, then the responses, at rows `x` in physical units."""
        simulator, level = self._of(level)
        return simulator.outputs(x, level)

    def has_adjoint(self, level: int) -> bool:
        """Return whether the model can differentiate all that the criteria read."""
        return self._own.has_adjoint(0)

    def gradient(self, x: Floats, level: int) -> Floats:
        """Return each criterion's derivatives by the inputs, ``(n, m, d)``, at physical rows."""
        simulator, level = self._of(level)
        return simulator.gradient(x, level)

    def snapshot(self, x: Floats, level: int) -> Snapshot:
        """Solve one sample, given in physical units, and return its fields and solution."""
        simulator, level = self._of(level)
        return simulator.snapshot(x, level)

    def explain(self, x: Floats, level: int) -> str:
        """Return why a sample in physical units has no solution, if the model can tell."""
        simulator, level = self._of(level)
        if simulator is self._own:
            return simulator.explain(x, level)
        return f"{simulator.explain(x, level)} {_REMEDY}".lstrip()

    def uncut(self, mesh: int, n_doublings: int) -> UncutLevel:
        """Return a given or a finer mesh with the uncut field, whose terms may be doubled."""
        return self._own.uncut(mesh - self.n_coarsened, n_doublings)

    def cell_size(self, mesh: int) -> float:
        """Return the side of a cube with the mean volume of a mesh's cells."""
        simulator, mesh = self._of(mesh)
        return simulator.cell_size(mesh)

    def obstacle(self, mesh: int) -> str:
        """Return why refining beyond `mesh` cannot find the limit, and what to do; or nothing."""
        return self._own.obstacle(mesh - self.n_coarsened)

    def notes(self) -> tuple[str, ...]:
        """Return the variance kept, how the levels used are solved, and which are coarsened."""
        kinds = [kind for solvers in self._solvers for kind in solvers.kinds()]
        *counts, given = (f"{solvers.spec.mesh.n_cells:,}" for solvers in self._solvers)
        made = (
            f"The mesh of {given} cells was coarsened to {' and '.join(counts[::-1])}, to save "
            "time. Those levels take no part in the mesh error."
        )
        return (*self._field.notes(), *solver_notes(kinds), made)

    def warnings(self) -> tuple[str, ...]:
        """Return warnings about the meshes and the field."""
        return self._own.warnings()

    def _of(self, level: int) -> tuple[FiniteElementSimulator, int]:
        """Return a level's simulator, and its number there."""
        if level < 0:
            level += self.n_coarsened + self._solvers[-1].spec.meshes.n_levels
        if level < self.n_coarsened:
            return self._simulators[level], 0
        return self._own, level - self.n_coarsened
