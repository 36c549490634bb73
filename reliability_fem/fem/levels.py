"""A model's solver on each mesh, the user's and any finer ones, built when it is first needed."""

import gc
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from reliability_fem.fem.interface import LevelSolver, LevelSpec, Model, Quantity
from reliability_fem.fem.mesh import MeshHierarchy

_MANY_CELLS = 10_000  # with fewer, a linear model's run is mostly start-up


class LevelSolvers:
    """The solvers that a simulator shares with its uncut levels, since no solver holds a field.

    Attributes
    ----------
    spec
        That of the coarsest level, with the user's meshes.
    """

    def __init__(self, model: Model, spec: LevelSpec) -> None:
        self.model, self.spec = model, spec
        self._hierarchies = [spec.meshes]
        self._solvers: dict[int, LevelSolver] = {}
        self._groups: dict[int, Any] = {}

    def meshes(self, level: int) -> MeshHierarchy:
        """Return the user's meshes, refined as far as `level` needs."""
        n_added = max(level + 1 - self.spec.meshes.n_levels, 0)
        while len(self._hierarchies) <= n_added:
            self._hierarchies.append(self._hierarchies[-1].refined())
        return self._hierarchies[n_added]

    def spec_of(self, level: int) -> LevelSpec:
        """Return what a level's solver is to do."""
        return replace(self.spec, meshes=self.meshes(level), level=level)

    def cost(self, level: int) -> float:
        """Return the cost of a solve on a level, in the units of the meshes' ``costs``."""
        n_finer = level + 1 - self.spec.meshes.n_levels
        steps = 2.0**n_finer if n_finer and self.model.is_transient(self.spec) else 1
        return self.meshes(level).costs[level] * steps

    def prepare(self, level: int, group: Any = None) -> None:
        """Build a level's solver, unless it is built; collective on `group`, if there is one."""
        if group is not None and group.size == 1:
            group = None
        if level not in self._solvers or self._groups[level] is not group:
            self._solvers[level] = self.model.solver(replace(self.spec_of(level), group=group))
            self._groups[level] = group

    def __getitem__(self, level: int) -> LevelSolver:
        if level not in self._solvers:
            self.prepare(level)
        return self._solvers[level]

    def unshared(self, level: int, quantities: tuple[Quantity, ...]) -> LevelSolver:
        """Return a solver of at least `quantities` that this rank can use alone, for one solve."""
        if level in self._solvers and self._groups[level] is None:
            return self._solvers[level]
        return self.model.solver(replace(self.spec_of(level), quantities=quantities, batched=False))

    def release(self) -> None:
        """Free the solvers that a group shares. Collective on that group."""
        # Freeing a shared factorisation is collective, so all ranks must do it in one order.
        for level in sorted(self._solvers):
            if self._groups[level] is not None:
                del self._solvers[level]
                gc.collect()

    def kinds(self) -> list[str]:
        """Return how each of the user's levels is solved; empty for one that has not been."""
        levels = range(self.spec.meshes.n_levels)
        return [str(self._solvers[n].kind) if n in self._solvers else "" for n in levels]

    def notes(self) -> tuple[str, ...]:
        """Return sentences on how the user's levels are solved, if any has been."""
        meshes, notes = self.spec.meshes, solver_notes(self.kinds())
        if notes and meshes.n_levels == 1 and (n_cells := meshes.levels[0].n_cells) >= _MANY_CELLS:
            notes += (
                f"Every solve was on the one mesh of {n_cells:,} cells. With `coarsenings = 2` "
                "under [mesh] or in mesh_hierarchy, most could be on cheaper ones made from it.",
            )
        return notes


def solver_notes(kinds: Sequence[str]) -> tuple[str, ...]:
    """Return a sentence on the `kinds` of each level's solver, if any level has one."""
    levels: dict[str, list[str]] = {}
    for number, kind in enumerate(kinds, start=1):
        if kind:
            levels.setdefault(kind, []).append(str(number))
    parts = [
        f"{kind} (level {', '.join(numbers)})" if len(levels) > 1 else kind
        for kind, numbers in levels.items()
    ]
    return (f"Solver: {'; '.join(parts)}.",) if parts else ()
