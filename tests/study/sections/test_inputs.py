import tomllib

import numpy as np
import pytest

import reliability_fem as rf
from reliability_fem.inputs import Inputs
from reliability_fem.study.sections.inputs import read_correlation, read_inputs


def inputs_of(text, folder=None):
    tables = tomllib.loads(text)
    named = read_inputs(tables["inputs"], folder)
    return Inputs(named, read_correlation(tables.get("correlation", {}), list(named)))


def test_constants_counts_tables_and_bounds():
    inputs = inputs_of("""[inputs]
        depth = 30
        exact = { distribution = "gumbel", mean = 2.5, cov = 0 }
        trucks = { distribution = "poisson", mean = 3, upper = 5 }
        snow = { distribution = "table", values = [0, 1.2], probabilities = [0.9, 0.1] }
        R = { distribution = "normal", mean = 8, std = 1, lower = 7, upper = 9 }""")
    x = inputs.to_physical(np.outer([-20, 0, 20], np.ones(5)))
    np.testing.assert_allclose(x.T, [[30] * 3, [2.5] * 3, [0, 3, 5], [0, 0, 1.2], [7, 8, 9]])
    assert inputs.stepped == ("trucks", "snow")


def test_a_number_may_be_a_formula_of_the_constants():
    inputs = inputs_of("""[inputs]
        load = { distribution = "normal", mean = "3 * half", cov = "1 / depth" }
        half = "depth / 2"
        depth = 10""")
    assert inputs.to_physical(np.ones((1, 3)))[0] == pytest.approx([16.5, 5, 10])


def test_a_fit_takes_bounds_and_keeps_its_data(tmp_path):
    (tmp_path / "synthetic.csv").write_text("yield\n9.1\n10.2\n10.9\n9.7\n")
    inputs = inputs_of('[inputs]\nf = { data = "synthetic.csv", lower = 9 }', tmp_path)
    assert inputs.to_physical(np.array([[-20.0]])) == pytest.approx(9)
    assert inputs.data["f"].tolist() == [9.1, 10.2, 10.9, 9.7]


@pytest.mark.parametrize(
    ("lines", "r"),
    [("kind.b = 0.5", 0.5), ('kind = "kendall"\nb.kind = 0.5', 0.5**0.5), ("b.kind = -1", -1)],
)
def test_kinds_of_correlation_beside_an_input_called_kind(lines, r):
    normal = '{ distribution = "normal", mean = 1, std = 2 }'
    inputs = inputs_of(f"[inputs]\nkind = {normal}\nb = {normal}\n[correlation]\n{lines}")
    assert inputs.gaussian_correlation[0, 1] == pytest.approx(r)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('a = "2 * dept"\ndepth = 1', r"\[inputs.a\] .*Did you mean 'depth'"),
        ('a = "2 * b"\nb = { distribution = "poisson", mean = 3 }', "'b', which is not a constant"),
        ('a = "1 / b"\nb = 0', "must be a finite number"),
        ("a = [30]", r"\[inputs.a\] Expected a number, or a table"),
        ("a = true", r"\[inputs.a\] A constant must be a finite number"),
        ("a = nan", "finite number"),
        ("a = { mean = 3 }", "For a constant, write a = 10"),
        ('a = 1\n[correlation]\nkind = "rank"', "Choose from: pearson, spearman, kendall"),
    ],
)
def test_refusals(line, words):
    with pytest.raises(rf.InputError, match=words):
        inputs_of(f"[inputs]\n{line}")
