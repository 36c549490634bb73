"""Measurements for `Posterior` from a file."""

import pytest

import reliability_fem as rf

PROBLEM = rf.Problem(lambda u: u[:, [0, 0, 1]] + [2, 0, 0], 2, n_responses=2)
WELLS = "well,x,y,head,sd\nA,1,2,0.5,0.3\nB,3,4,,0.3\nC,5,6,-0.25,0.4\n"


@pytest.fixture
def wells(tmp_path):
    (tmp_path / "wells.csv").write_text(WELLS)
    return tmp_path / "wells.csv"


def test_a_file_gives_the_run_of_its_numbers_and_notes_what_it_left_out(wells):
    read = rf.Posterior(measurements=wells, noise_std="sd", n_samples=400)
    typed = rf.Posterior(measurements=[0.5, -0.25], noise_std=[0.3, 0.4], n_samples=400)
    assert read == typed
    result = rf.estimate(PROBLEM, read, seed=1)
    assert "column 'head'" in result.notes[0] and "row 3" in result.notes[1]


def test_one_table_gives_the_responses_too(wells):
    method = rf.Posterior(measurements=wells, noise_std="sd", quantity="pressure")
    assert method.responses == tuple(rf.fem.Quantity("pressure", point=p) for p in [(1, 2), (5, 6)])


def test_a_changed_file_makes_another_run(wells, tmp_path):
    def run():
        method = rf.Posterior(measurements=wells, noise_std="sd", n_samples=400)
        return rf.estimate(PROBLEM, method, seed=1, out=tmp_path / "run", report=False)

    run()
    wells.write_text(WELLS.replace("0.5", "0.6"))
    with pytest.raises(rf.InputError, match=r"method\.measurements"):
        run()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise_std": 0.1}, r"'head', 'sd'\. Say which hold the value"),
        ({"noise_std": "head", "columns": "sd"}, "row 4 has a noise of -0.25"),
        ({"noise_std": 0.1, "columns": ["x", "y", "head"]}, "Say what was measured"),
        ({"noise_std": "sd", "component": "y"}, "Give the `quantity`"),
        ({"noise_std": "sd", "measurements": "absent.csv"}, "absent.csv: The file cannot be read"),
        ({"noise_std": 0.1, "measurements": [1], "sheet": "A"}, "sheet is for measurements in a"),
        ({"noise_std": 0.1, "measurements": [1], "quantity": "pressure"}, "`points`"),
    ],
)
def test_bad_options_are_refused(wells, options, message):
    with pytest.raises(rf.InputError, match=message):
        rf.Posterior(**{"measurements": wells} | options)
