import json

import meshio
import pytest

from reliability_fem.cli import main
from reliability_fem.study.study import read_study

ROD = """
mesh = { shape = "interval", divisions = 4, refinements = 1 }
field = { log_mean = 0.0, log_std = 0.5, length = 0.5, n_terms = 3 }
model = { kind = "diffusion", value = { left = 0.0 }, source = 1.0 }
failure = { quantity = "maximum", above = 2.0 }
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rod.toml").write_text(ROD)
    return "rod.toml"


def solved(capfd, *arguments):
    assert main(["solve", *arguments, "--json"]) == 0
    return json.loads(capfd.readouterr().out)


def test_the_median_a_seeded_sample_and_a_runs_failure(study, capfd):
    facts = solved(capfd, study, "--out", "a.vtu", "--level", "1")
    assert facts["quantities"] == {"maximum": pytest.approx(0.5)}
    assert (facts["n_cells"], facts["files"]) == (4, ["a.vtu"])
    assert meshio.read("a.vtu").point_data["value"].max() == pytest.approx(0.5)

    drawn = [solved(capfd, study, "--seed", seed)["quantities"]["maximum"] for seed in "112"]
    assert drawn[0] == drawn[1] != drawn[2]

    read_study(study, {"method.name": "form"}).run(out="run", seed=1, report=False)
    failure = solved(capfd, study, "--run", "run")
    assert failure["quantities"]["maximum"] == pytest.approx(2, rel=1e-3)
    assert main(["solve", study, "--run", "run", "--set", "field.n_terms=4"]) == 2
    assert "other inputs" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "a.png"], ".vtu"),
        (["--level", "3"], "--level must be at most 2"),
        (["--seed", "-1"], "seed must be at least 0"),
        (["--run", "nowhere"], "nowhere"),
    ],
)
def test_bad_arguments_end_with_status_2(study, capfd, arguments, message):
    assert main(["solve", study, *arguments]) == 2
    assert message in capfd.readouterr().err


@pytest.mark.parametrize("command", ["solve", "run"])
def test_an_exception_in_a_model_function_gets_one_message_with_its_line(study, capfd, command):
    with open("own.py", "w") as file:
        file.write("def model(mesh, field):\n    return {}['stiffness']\n")
    assert main([command, study, "--set", 'model={kind="dolfinx", file="own.py"}']) == 2
    message = capfd.readouterr().err.splitlines()[-1]
    assert all(words in message for words in ("own.py, line 2", "KeyError", "stiffness"))
