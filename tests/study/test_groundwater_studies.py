"""Whole studies with several fields, formulas, and measurements in a file."""

import csv

import numpy as np
import pytest

import reliability_fem as rf
from reliability_fem import cli
from tests.fem.small_models import path_of
from tests.support import ROOT

BASIN = """
[mesh]
shape = "rectangle"
size = [200.0, 30.0]
origin = [0.0, -30.0]
divisions = [10, 4]

[inputs]
depth = 30.0
limit = { distribution = "lognormal", mean = 500.0, cov = 0.3 }

[[field]]
name = "k"
mean = "10 * exp(y / depth)"
cov = 0.8
length = [50.0, 4.0]
angle = 5.0

[[field]]
name = "n"
distribution = "beta"
mean = 0.25
std = 0.04
lower = 0.05
upper = 0.45
length = [50.0, 4.0]
angle = 5.0

[correlation]
k.n = 0.6

[model]
kind = "darcy"
conductivity = ["k", "k / 10"]
porosity = "n"
pressure = { top = "cos(pi * x / 200)" }
release = [20.0, -1.0]

[failure]
quantity = "travel_time"
below = "limit"
"""
COARSE = ["mesh.refinements=0", "field.n_terms=8", "method.target_cov=0.2"]


def test_a_basin_with_two_correlated_fields_a_trend_and_a_random_threshold(tmp_path):
    (tmp_path / "basin.toml").write_text(BASIN)
    problem = rf.read_study(tmp_path / "basin.toml").problem()
    result = rf.estimate(problem, rf.MonteCarlo(400), seed=1, report=False)
    assert result.status == "converged" and path_of(problem).startswith("tuned")
    assert [field.name for field in result.sensitivity.fields] == ["the field k", "the field n"]
    median = rf.fem.solve(problem)
    limit = 500 / np.sqrt(1 + 0.3**2)
    assert problem.evaluate(np.zeros(problem.dim)) == pytest.approx(
        median.quantities["travel_time"] - limit
    )
    y = median.points[median.cells].mean(axis=1)[:, 1]
    assert np.polyfit(y, np.log(median.cell_data["k"]), 1)[0] == pytest.approx(1 / 30, rel=0.1)


@pytest.fixture
def aquifer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli.main(["init", "site", "--like", "regional_aquifer"]) == 0
    return tmp_path / "site/regional_aquifer_boreholes.csv"


def test_a_changed_borehole_makes_another_run(aquifer):
    study = rf.read_study("site", COARSE)
    result = study.run(seed=1, out="run", report=False)
    assert any("12 measurement(s)" in note for note in result.notes)
    aquifer.write_text(aquifer.read_text().replace(",150\n", ",160\n", 1))
    with pytest.raises(rf.InputError, match="another"):
        study.run(seed=1, out="run", report=False)


def test_a_sweep_of_a_formula(aquifer):
    heads = "model.pressure.left=upland,upland + 2"
    assert cli.main(["sweep", "site", "--set", *COARSE, "--vary", heads, "--out", "sweep"]) == 0
    with open("sweep/sweep.csv") as file:
        low, high = (float(row["probability"]) for row in csv.DictReader(file))
    assert 0 < 2 * low < high


@pytest.mark.verify
def test_the_regional_aquifer_is_short_and_gets_a_total():
    path = ROOT / "studies/regional_aquifer.toml"
    assert len(path.read_text().splitlines()) < 40
    result = rf.read_study(path).run(seed=1, report=False)
    lower, upper = result.total_interval
    assert result.status == "converged" and not result.warnings and upper < 2 * lower
