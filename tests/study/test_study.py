import numpy as np
import pytest
from scipy import stats

import reliability_fem as rf
from reliability_fem.study.files import built_in_studies
from reliability_fem.study.study import read_study

MODEL = """
def margin(x, factor=1.0):
    return x[:, 0] - factor * x[:, 1]

def never(x):
    raise SystemExit("a solve was started")
"""
STUDY = """
name = "Tr\N{LATIN SMALL LETTER A WITH DIAERESIS}ger"
[inputs]
strength = { distribution = "normal", mean = 10, std = 1 }
load = { distribution = "normal", mean = 2.5, cov = 0.2 }
[correlation]
load.strength = 0.5
[model]
kind = "python"
file = "model.py"
function = "margin"
parameters = { factor = 2.0 }
[failure]
quantity = "margin"
below = 3
[method]
name = "monte_carlo"
n_samples = 1e5
[run]
seed = 7
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "beam.toml").write_text(STUDY, encoding="utf-8")
    return tmp_path / "beam.toml"


def test_a_study_of_a_python_function_meets_its_closed_form(path):
    exact = stats.norm.cdf(-2)  # the margin has mean 5 and variance 1 + 1 - 2 * 0.5
    result = read_study(path).run()
    assert abs(result.probability - exact) < 4 * np.sqrt(exact / 1e5)
    assert (result.seed, result.inputs.names) == (7, ("strength", "load"))
    assert read_study(path).run(seed=8).seed == 8


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_files_as_editors_save_them(path, encoding, newline):
    clean = read_study(path).tables
    path.write_bytes(STUDY.replace("\n", newline).encode(encoding))
    assert read_study(path).tables == clean


def test_unreadable_text_is_refused_with_its_line(path):
    path.write_bytes(STUDY.encode("cp1252"))
    with pytest.raises(rf.InputError, match=r"line 2.*UTF-8"):
        read_study(path)
    path.write_text("[failure]\nbelow = 0,5\n")
    with pytest.raises(rf.InputError, match=r"line 2.*below = 0,5"):
        read_study(path)


def test_changing_the_method_alone_drops_the_old_ones_options(path):
    assert read_study(path, {"method.name": "form"}).method() == rf.FORM()
    assert read_study(path, {"method.name": "sus"}).method().n_samples == 100_000


def test_an_edited_model_file_is_read_again(path):
    before = read_study(path).problem().evaluate(np.zeros((1, 2)))
    (path.parent / "model.py").write_text(MODEL.replace("] - f", "] + f"))
    assert (before[0], read_study(path).problem().evaluate(np.zeros((1, 2)))[0]) == (2, 12)


def test_two_studies_each_import_their_own_modules(tmp_path):
    for margin in (4, 5):
        (folder := tmp_path / str(margin)).mkdir()
        (folder / "s.toml").write_text(STUDY, encoding="utf-8")
        (folder / "site_data.py").write_text(
            f"def margin(x, factor): return x[:, 0] * 0 + {margin}"
        )
        (folder / "model.py").write_text("from site_data import margin")
        assert read_study(folder / "s.toml").problem().evaluate(np.zeros((1, 2)))[0] == margin - 3


def test_an_input_is_fitted_to_a_data_file(path):
    values = np.random.default_rng(0).normal(10, 1, 200)  # synthetic
    (path.parent / "tests.csv").write_text("fy\n" + "\n".join(map(str, values)) + "\n# retested")
    keys = {"data": "tests.csv", "column": "fy", "decimal": ".", "families": ["gamma"]}
    inputs = read_study(path, {"inputs.strength": keys}).problem().inputs
    assert inputs.distributions[0].dist.name == "gamma"
    assert inputs.distributions[0].mean() == pytest.approx(values.mean(), abs=4 / np.sqrt(200))
    np.testing.assert_array_equal(inputs.data["strength"], values)
    assert "Passed over row 202 ('# retested')" in str(inputs.notes)


def test_count_repeats_an_input(path):
    noise = {"distribution": "normal", "mean": 0, "std": 1, "count": 2}
    names = read_study(path, {"inputs.z": noise}).problem().inputs.names
    assert names == ("strength", "load", "z1", "z2")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"methd.name": "sus"}, "Unknown table: 'methd'. Did you mean 'method'"),
        ({"method.n_sample": 5}, r"\[method\].*'n_sample'. Did you mean 'n_samples'"),
        ({"method.n_samples": 0}, r"\[method\] n_samples must be at least"),
        ({"method.name": "subset"}, r"\[method\] name cannot be 'subset'"),
        ({"method": 3}, r"\[method\] Expected a table"),
        ({"run.sead": 1}, r"\[run\].*Did you mean 'seed'"),
        ({"run.seed": -1}, "seed"),
        ({"run.on_error": "ignore"}, "on_error cannot be 'ignore'"),
        ({"model.kind": "darcey"}, r"\[model\].*Did you mean 'darcy'"),
        ({"model.function": "margn"}, "Did you mean 'margin'"),
        ({"model.file": "gone.py"}, "Cannot read the model file"),
        ({"model.parameters.span": 1}, "Cannot call never"),
        ({"inputs.load.cov": -1}, r"\[inputs.load\] cov must be at least 0"),
        ({"inputs.load": [1, 2]}, r"\[inputs.load\] Expected a number, or a table"),
        ({"correlation.load.strenght": 0.1}, r"\[correlation\].*Did you mean 'strength'"),
        ({"correlation.strength.load": 0.1}, "already 0.5"),
        ({"correlation.load.strength": 1.5}, "between -1 and 1"),
        ({"failure.above": 1}, r"\[failure\].*one of `below` and `above`"),
        ({"units.laod": "kN"}, r"\[units\].*Did you mean 'load'"),
        ({"units.load": 1000}, r"\[units\] Give each unit as text"),
        ({"mesh.file": "a.msh"}, r"\[mesh\] has no effect"),
    ],
)
def test_a_bad_key_is_refused_by_name_before_any_solve(path, changes, words):
    never = {"model.function": "never", "model.parameters": {}}
    with pytest.raises(rf.InputError, match=words):
        read_study(path, never | changes).run()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("import no_such_module", r"model\.py, line 2: ModuleNotFoundError"),
        ("raise SystemExit('usage')", r"model\.py, line 2: SystemExit: usage$"),
        ("def g(x:", r"model\.py, line 2: SyntaxError"),
        ("import json; json.loads('')", r"model\.py, line 2: JSONDecodeError"),
        ("import beam_loads", r"beam_loads\.py, line 3: ZeroDivisionError"),
    ],
)
def test_a_model_file_that_raises_is_named_with_its_line(path, line, message):
    (path.parent / "model.py").write_text(f"x = 1\n{line}\n")
    (path.parent / "beam_loads.py").write_text("\n\n1 / 0")
    with pytest.raises(rf.InputError, match=message):
        read_study(path).problem()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (r'mesh.file = "meshes\new\tank.msh"', 'mesh.file = .*backslash.*"meshes/new/tank.msh"'),
        (r'mesh.file = ["a.msh", "meshes\fine"]', '"meshes/fine"'),
        (r'mesh.facet_tags = "a\tags.xdmf"', '"a/tags.xdmf"'),
        (r'inputs.fy.data = "lab\results.csv"', '"lab/results.csv"'),
        (r'model.parameters.loads = "lab\beam.txt"', '"lab/beam.txt"'),
        (r'sweep."mesh.file" = ["a\b.msh"]', '"a/b.msh"'),
        (r'model.file = "C:\Users\me\model.py"', "line 1.*backslash"),
        (r'model.file = "code\model.py"', "line 1.*backslash"),
        ("name =\N{NO-BREAK SPACE}'a'", "without the no-break space"),
        ("name = \N{LEFT DOUBLE QUOTATION MARK}a", "without the left double quotation mark"),
        ("```toml", "Remove the lines of backticks"),
    ],
)
def test_windows_paths_and_pasted_text_get_a_hint(path, line, message):
    path.write_text(line + "\n", encoding="utf-8")
    with pytest.raises(rf.InputError, match=message):
        read_study(path)


def test_backslashes_that_reach_the_path_are_separators_and_other_text_is_kept(path):
    (path.parent / "new").mkdir()
    (path.parent / "model.py").rename(path.parent / "new" / "model.py")
    study = read_study(path, [r"model.file=new\model.py", r'name="two\nlines.txt"'])
    assert study.problem().evaluate(np.zeros((1, 2)))[0] == 2
    assert study.name == "two\nlines.txt"


def test_overrides_are_a_mapping_or_assignments(path):
    changed = read_study(path, {"failure.below": 2})
    assert changed == read_study(path, ["failure.below=2"]) != read_study(path)
    assert changed == read_study(path).with_values("failure.below=2")
    with pytest.raises(rf.InputError, match="Give the changes as"):
        read_study(path, [("failure.below", 2)])


@pytest.mark.parametrize("name", built_in_studies())
def test_every_built_in_study_is_valid(name):
    study = read_study(name)
    assert study.problem().name == study.name
    assert study.method().name == study.tables.get("method", {}).get("name", "auto")
