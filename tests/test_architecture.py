"""Imports point one way, and heavy libraries stay where they belong (docs/architecture.md)."""

import ast

import pytest

from tests.support import ROOT, run_python

PACKAGE = ROOT / "reliability_fem"
LAYERS = [
    {"__init__", "errors", "arrays", "atomic", "launcher"},
    {"options"},
    {"criterion", "inputs", "datafiles"},
    {"result"},
    {"problem"},
    {"fields", "probability", "report"},
    {"estimators", "fem", "plots"},
    {"inference"},
    {"runtime", "benchmarks"},
    {"study"},
    {"cli"},
    {"__main__"},
]
HEIGHT = {part: height for height, layer in enumerate(LAYERS) for part in layer}
CONFINED = {
    "dolfinx": {"fem"},
    "petsc4py": {"fem"},
    "ufl": {"fem"},
    "basix": {"fem"},
    "numba": {"fem"},
    "mpi4py": {"fem", "runtime"},
    "matplotlib": {"report"},
}


def imports_of(part):
    """Yield each file of a part of the package with each dotted name that it imports."""
    for path in [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path.name, [*node.module.split("."), a.name]) for a in node.names)


def test_every_part_has_a_layer():
    parts = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {part.removesuffix(".py") for part in parts} == set(HEIGHT)


@pytest.mark.parametrize("part", sorted(HEIGHT))
def test_imports_point_down(part):
    wrong = []
    for file, (top, *rest) in imports_of(part):
        if top == "reliability_fem" and rest and rest[0] not in (part, "__version__"):
            if HEIGHT[rest[0]] >= HEIGHT[part]:
                wrong.append((file, rest[0]))
        elif part not in CONFINED.get(top, {part}):
            wrong.append((file, top))
    assert wrong == []


def test_estimators_work_without_dolfinx_and_a_finite_element_model_says_how_to_get_it():
    script = """
import sys
sys.modules.update(dict.fromkeys(["dolfinx", "petsc4py", "mpi4py", "ufl", "basix", "numba"]))
import reliability_fem as rf
result = rf.estimate(rf.Problem(lambda x: 3 - x[:, 0], 2), seed=1)
assert abs(result.probability / 1.35e-3 - 1) < 4 * result.cov
try:
    rf.benchmarks.flow_cell()
except rf.InputError as error:
    print(error)
"""
    message = run_python("-c", script).stdout
    assert all(words in message for words in ("[fem]", "3.12", "conda"))
