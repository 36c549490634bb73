"""Synthetic hierarchies with closed-form answers, run without the runtime or a mesh."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

import reliability_fem as rf
from reliability_fem.estimators.budget import RunContext
from reliability_fem.estimators.total.run import add_total_error


@dataclass(eq=False)
class FunctionLevel:
    function: object
    index: int
    dim: int
    cost: float
    system: str | None
    n_responses: int = 0
    n_solves: int = 0

    def __call__(self, u):
        return self.reduce(self.outputs(u))

    def outputs(self, u):
        self.n_solves += len(u)
        return self.function(u[:, : self.dim]).reshape(len(u), -1)

    def reduce(self, outputs):
        return outputs.max(axis=1) if self.system == "parallel" else outputs.min(axis=1)


@dataclass
class Synthetic:
    """`g(u, h, noise)` on meshes of size h = 1, 1/2, ...

    `noise(k)` is standard normal and fixed by the point, or 0 on the problem's own levels: it
    stands for the part of a field that is cut off.
    """

    g: object
    n_meshes: int
    dim: int = 4
    system: str | None = None
    is_cut: bool = False
    can_refine: bool = True
    erratic: tuple = ()
    n_coarsened: int = 0
    levels: dict = field(default_factory=dict)

    def level(self, mesh, *, uncut):
        def function(u):
            def noise(k):
                uniform = np.modf(np.abs(u[:, 0] + 0.7 * u[:, -1]) * 1e5 * np.sqrt(2.0 + 3 * k))[0]
                return ndtri(uniform.clip(1e-12)) if uncut else np.zeros(len(u))

            return self.g(u, 2.0**-mesh, noise)

        index, cost = mesh + 100 * uncut, 4.0 ** (mesh + 1 - self.n_meshes)
        made = FunctionLevel(function, index, self.dim, cost, self.system)
        return self.levels.setdefault(index, made)

    def uncut(self, mesh, n_doublings):
        return self.level(mesh, uncut=self.is_cut)

    def cell_size(self, mesh):
        return 2.0**-mesh

    def obstacle(self, mesh):
        return ""

    @property
    def cost(self):
        return sum(level.n_solves * level.cost for level in self.levels.values())

    def run(self, seed, tolerance=None, max_cost=1e6):
        self.levels.clear()
        levels = [self.level(mesh, uncut=False) for mesh in range(self.n_meshes)]
        target = 0.05
        rng = np.random.default_rng(seed)
        estimate = rf.AdaptiveIS(target, max_cost).run(levels, rng, lambda stage: None)
        context = RunContext(levels, rng, lambda stage: None, max_cost)
        context.spent = self.first_cost = self.cost
        return add_total_error(estimate, context, self, target_cov=target, tolerance=tolerance)
