"""Run folders that release 0.1.0 wrote open whole. Nothing here needs a method to repeat itself."""

import json
import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import reliability_fem as rf
from reliability_fem.cli import main
from reliability_fem.runtime.storage.journal import Journal
from reliability_fem.runtime.storage.results import summary
from reliability_fem.runtime.storage.serialize import encode
from reliability_fem.study.sweep.table import read_sweep

FIXTURE = Path(__file__).with_name("format_1")
RUNS = ["adaptive", "chains", "aquifer", "updated"]


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FIXTURE, tmp_path / "moved"))


def assert_holds(new, old, where=""):
    """Check that `new` has all that `old` has; a later release may have added to it."""
    if isinstance(old, dict):
        assert old.keys() <= new.keys(), where
        for key in old:
            assert_holds(new[key], old[key], f"{where}.{key}")
    elif isinstance(old, list):
        for index, pair in enumerate(zip(new, old, strict=True)):
            assert_holds(*pair, f"{where}[{index}]")
    else:
        assert new == (pytest.approx(old, rel=1e-9) if isinstance(old, float) else old), where


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).iterdir() if path.name != ".lock"}


@pytest.mark.parametrize("run", RUNS)
def test_a_result_loads_with_every_field_and_array(run):
    result, arrays = rf.load(FIXTURE / run), {}
    described = json.loads((FIXTURE / run / "result.json").read_text())
    del described["format_version"]
    assert_holds(summary(result), described)
    with np.load(FIXTURE / run / "samples.npz", allow_pickle=False) as stored:
        assert_holds(encode(result, "", arrays), json.loads(stored["result"].tobytes()))
        for name in set(stored) - {"result", "format_version"}:
            np.testing.assert_array_equal(arrays[name], stored[name], name)
    assert len(result.failure_samples.x) > 0
    assert result.snapshots.keys() >= {"ordinary", "failure"} or run != "aquifer"


@pytest.mark.parametrize("run", RUNS)
def test_a_journal_gives_its_solves_back(here, run):
    with closing(Journal(Path(run, "journal.bin"), with_failures=True)) as journal:
        assert journal.n_solves == sum(rf.load(run).n_evaluations) > 0
        assert journal.check_points
        for record in journal.check_points:
            found, values, _ = journal.recall(record.level, record.labels)
            assert found.all() and values == pytest.approx(record.values)


@pytest.mark.parametrize("folder", ["chains", "aquifer", "sweep"])
def test_a_report_is_drawn(here, folder):
    assert main(["report", folder]) == 0
    page = Path(folder, "report.html").read_text()
    assert ("Aquifer" if folder == "aquifer" else "Bar") in page and "<img" in page


@pytest.mark.parametrize("run", RUNS)
def test_a_run_is_updated_to_a_higher_load(here, run, capsys):
    change = "inputs.head.mean=1.01" if run == "aquifer" else "inputs.load.mean=154"
    before = contents(run)
    assert main(["update", run, "--set", change, "--seed", "1", "--json"]) in (0, 3)
    old, new = rf.load(run), json.loads(capsys.readouterr().out)
    assert new["change"]["previous_probability"] == old.probability
    # The change itself makes failure less than 1.5 times as likely.
    allowed = np.log(1.5) + 4 * np.hypot(old.cov, new["cov"])
    assert abs(np.log(new["probability"] / old.probability)) < allowed
    assert contents(run) == before


def test_a_run_is_taken_further_and_nothing_stored_is_lost(here):
    old, journal = rf.load("adaptive"), Path("adaptive/journal.bin").read_bytes()
    assert main(["run", "bar.toml", "--set", "method.target_cov=0.01", "--out", "adaptive"]) == 0
    assert rf.load("adaptive").cov < old.cov
    assert Path("adaptive/journal.bin").read_bytes().startswith(journal)
    (kept,) = Path("adaptive/earlier").iterdir()
    assert summary(rf.load(kept)) == summary(old)


def test_a_sweep_gives_its_table_and_grows(here):
    old = read_sweep(Path("sweep"))
    assert old.statuses == {"converged": 2}
    vary = ["--vary", "inputs.load.mean=140,160,180", "--seed", "1", "--out", "sweep"]
    assert main(["sweep", "bar.toml", "--set", "method.name=form", *vary]) == 0
    assert read_sweep(Path("sweep")).table.rows[:2] == old.table.rows


@pytest.mark.parametrize("name", ["run.json", "result.json", "samples.npz", "journal.bin"])
def test_a_file_of_a_later_format_is_refused_and_left_alone(here, name, capsys):
    path = Path("adaptive", name)
    if name == "journal.bin":
        path.write_bytes(path.read_bytes().replace(b"journal\n\x01", b"journal\n\x63", 1))
    elif name == "samples.npz":
        np.savez(path, format_version=99)
    else:
        path.write_text(json.dumps({"format_version": 99}))
    before = contents("adaptive")
    command = ["report"] if name == "samples.npz" else ["run", "bar.toml", "--out"]
    assert main([*command, "adaptive"]) == 2
    assert "version 99" in (said := capsys.readouterr().err) and "Upgrade" in said
    assert contents("adaptive") == before


def test_a_damaged_result_is_named_and_no_pickle_is_opened(here):
    np.savez("chains/samples.npz", format_version=1, result=np.array([{}], dtype=object))
    Path("adaptive/samples.npz").write_bytes(Path("adaptive/samples.npz").read_bytes()[:-100])
    for run in ("chains", "adaptive"):
        with pytest.raises(rf.InputError, match=r"samples\.npz is missing or damaged"):
            rf.load(run)
    with pytest.raises(TypeError, match="cannot store"):
        encode(np.array([{}], dtype=object), "x", {})
