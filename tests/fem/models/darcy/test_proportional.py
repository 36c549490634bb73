"""A conductivity with fixed ratios on quadrilaterals and hexahedra, against the mixed solver."""

import numpy as np
import pytest

import reliability_fem as rf
from reliability_fem.fem.models.darcy.proportional import _random_factor
from reliability_fem.values import Formula

FIELD = rf.fem.Field(
    name="k", log_mean=0, log_std=1, covariance="separable_exponential", length=0.5, n_terms=4
)
U = np.random.default_rng(0).normal(size=(3, 4))


@pytest.mark.parametrize(
    ("source", "cell_type", "options"),
    [
        ("rectangle", "quadrilateral", {"conductivity": ["2 * k", "k / (9 + x)"], "angle": 30.0}),
        ("box", "hexahedron", {"conductivity": ["k", "k", "0.1 * k"]}),
    ],
)
def test_values_and_slopes_are_those_of_the_mixed_solver(source, cell_type, options):
    meshes = rf.fem.mesh_hierarchy(source, divisions=3, refinements=0, cell_type=cell_type)
    point = (0.4, 0.6, 0.45)[: len(options["conductivity"])]
    model = rf.fem.Darcy(pressure={"left": 1.0, "top": 0.0}, recharge=0.5, release=point, **options)
    quantities = "travel_time", rf.fem.Quantity("head", point=point)
    for quantity in quantities:
        tuned, plain = (
            rf.fem.problem(meshes, FIELD, model, rf.Criterion(quantity, below=0.0), solver=name)
            for name in ("tuned", "plain")
        )
        assert tuned.evaluate(U) == pytest.approx(plain.evaluate(U), rel=1e-9)
        assert tuned.gradient(U) == pytest.approx(plain.gradient(U), rel=1e-7, abs=1e-10)
        assert any("by hybridisation" in note for note in tuned.simulator.notes())


def test_only_fixed_factors_are_ignored():
    k, r = (Formula("name", leaf=name) for name in "kr")
    two = Formula("number", leaf=2.0)
    assert _random_factor(Formula("/", (Formula("*", (two, k)), two))) == k
    for other in (("/", (two, k)), ("/", (k, r)), ("+", (k, two)), ("*", (k, k))):
        assert _random_factor(Formula(*other)) != k
