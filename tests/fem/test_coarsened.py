import numpy as np
import pytest
from scipy import stats

import reliability_fem as rf
from reliability_fem.fem.mesh import MeshHierarchy, MeshLevel
from reliability_fem.fem.mesh.coarsening.sequence import coarsened
from tests.fem.small_models import ROUGH, at_median, recording, rod
from tests.support import ROOT

END = rf.fem.Quantity("value", point=1.0)
TRANSIENT = {"storage": 1.0, "initial": 0.0, "time": 0.3}


def bar(coarsenings, field, above=1.0, *, model=None, **mesh):
    """Return -(k u')' = 1 with u(0) = 0, which fails if u(1) is large."""
    meshes = rf.fem.mesh_hierarchy("interval", coarsenings=coarsenings, **mesh)
    model = rf.fem.Diffusion(value={"left": 0.0}, source=1.0, **(model or {}))
    return rf.fem.problem(meshes, field, model, rf.Criterion(END, above=above))


@pytest.mark.parametrize("model", [{}, pytest.param(TRANSIENT, marks=pytest.mark.verify)])
def test_the_given_levels_and_the_inputs_are_the_same_as_without(model):
    fields = [
        rf.fem.Field(log_mean=0, log_std=0.5, length=0.3, n_terms=[3, 5], zone="a", nugget=0.1),
        rf.fem.Field(log_mean=1, log_std=0.5, length=0.3, n_terms=14),
    ]
    mesh = {"divisions": 48, "refinements": 1, "zones": {"a": {"x": [0.0, 0.25]}}}
    plain, cheap = (bar(count, fields, model=model, **mesh) for count in (0, 2))
    assert cheap.inputs.names == plain.inputs.names
    assert cheap.costs[2:] == plain.costs
    u = np.random.default_rng(0).standard_normal((8, plain.dim))
    for level in (0, 1):
        assert np.array_equal(cheap.evaluate(u, 2 + level), plain.evaluate(u, level))
    for mesh in (1, 2):
        ours, theirs = cheap.simulator.uncut(2 + mesh, 0), plain.simulator.uncut(mesh, 0)
        assert np.array_equal(ours.outputs(u, 0), theirs.outputs(u, 0))
        assert ours.cost == theirs.cost
    assert cheap.evaluate(u, 0) == pytest.approx(plain.evaluate(u, 0), abs=0.05)
    assert cheap.gradient(u, 1) == pytest.approx(plain.gradient(u, 0), abs=0.02)


def test_coarsened_levels_save_solves_and_give_no_mesh_error():
    field = rf.fem.Field(log_mean=0, log_std=0.2, covariance="constant")
    result = rf.estimate(bar(3, field, 0.5 * np.exp(0.6), divisions=64), seed=1)
    assert result.interval[0] < stats.norm.sf(3) < result.interval[1]
    assert result.n_evaluations[-1] < result.n_evaluations[0] / 4
    assert result.total_probability is None
    assert result.mesh_error is None
    assert "there is only one" in result.total_unknown
    assert any("The mesh of 64 cells was coarsened" in note for note in result.notes)


def test_a_tolerance_refines_the_given_mesh_and_finds_the_limit():
    # With k = exp(x) times a lognormal, u(1) tends to 1 / e over that lognormal.
    field = rf.fem.Field(log_mean="x", log_std=0.05, covariance="constant")
    problem = bar(1, field, np.exp(0.15 - 1), divisions=4)
    result = rf.estimate(problem, tolerance=0.2, seed=1)
    assert result.n_added_levels >= 2
    assert result.total_interval[0] < stats.norm.sf(3) < result.total_interval[1]


def test_a_users_form_gets_the_levels_or_is_told_why_not():
    def fussy(mesh, field, context):
        if len(mesh.geometry.x) < 33:
            raise ValueError("my node 32 is missing")
        return rod()(mesh, field, context)

    meshes = rf.fem.mesh_hierarchy("interval", divisions=32, coarsenings=1)
    end = [rf.fem.Quantity("u", point=1.0)]
    problem = recording(meshes, ROUGH, rod(), end)
    assert [*at_median(problem, 0), *at_median(problem, 1)] == pytest.approx([0.5, 0.5])
    with pytest.raises(rf.InputError, match=r"node 32 is missing.* use fewer `coarsenings`"):
        rf.estimate(recording(meshes, ROUGH, fussy, end), seed=1)


def test_a_single_large_mesh_gets_the_suggestion():
    problems = bar(0, ROUGH, divisions=10_000), bar(0, ROUGH, divisions=100)
    for problem, is_suggested in zip(problems, (True, False), strict=True):
        at_median(problem)
        assert any("`coarsenings = 2`" in note for note in problem.notes) == is_suggested


def test_a_point_that_a_chord_cuts_off_is_kept():
    square = rf.fem.mesh_hierarchy("rectangle", divisions=16).levels[0].as_arrays()
    square.points[:, 1] *= 1 + square.points[:, 0] * (1 - square.points[:, 0])
    given = MeshLevel(square)
    below = coarsened(given, 1)[0][0]
    top = given.points[given.facets[given.boundary("top")]].mean(axis=1) - [0, 1e-4]
    with pytest.raises(rf.InputError, match="outside the mesh"):
        below.locate(top[3])
    meshes = MeshHierarchy((below, given), (1, 4), n_coarsened=1)
    model = rf.fem.Diffusion(value={"bottom": 0.0}, source=1.0)
    problem = recording(meshes, ROUGH, model, [rf.fem.Quantity("value", point=top[3])])
    assert at_median(problem, 0) == pytest.approx(at_median(problem, 1), rel=0.03)


def test_supports_on_vertices_that_were_removed_come_back():
    meshes = rf.fem.mesh_hierarchy(ROOT / "meshes" / "plate.msh", coarsenings=1, curved=["hole"])
    coarse, given = ({*map(tuple, level.points)} for level in meshes.levels)
    lost = sorted(given - coarse)
    supports = [{"at": at, "displacement": [0, 0]} for at in (lost[0], lost[-1])]
    model = rf.fem.Elasticity(plane="stress", poisson_ratio=0.3, point_supports=supports)
    problem = recording(meshes, ROUGH, model, ["displacement"])
    assert problem.n_levels == 2
