"""Closed pipes and full disks."""

import os
import resource
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

import reliability_fem as rf
from reliability_fem.cli import main
from tests.support import CLI, ROOT, environment

STUDY = """
inputs.u = { distribution = "normal", mean = 0, std = 1 }
model.file = "model.py"
method = { name = "monte_carlo", n_samples = 4000 }
"""
ROD = """
mesh = { shape = "interval", divisions = 400 }
field = { log_mean = 0.0, log_std = 0.5, length = 0.5, n_terms = 3 }
model = { kind = "diffusion", value = { left = 0.0 }, source = 1.0, solver = "plain" }
failure = { quantity = "maximum", above = 2.0 }
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(STUDY)
    Path("model.py").write_text("def g(x):\n    print('x' * 10**5)\n    return 1 - x[:, 0]")


def into(stdout, *arguments):
    options = {"stdout": stdout, "stderr": subprocess.PIPE, "env": environment(), "text": True}
    done = subprocess.run([*CLI, *arguments], timeout=240, **options)
    return done.returncode, done.stderr


@pytest.fixture
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


@pytest.mark.parametrize("arguments", [["--help"], ["init", "site"]])
def test_a_closed_pipe_ends_a_command_quietly(closed_pipe, arguments):
    assert into(closed_pipe, *arguments) == (0, "")


def test_a_model_that_prints_into_a_closed_pipe_has_not_failed(closed_pipe):
    options = ["--seed", "1", "--quiet", "--set", "run.on_error=raise"]
    assert into(closed_pipe, "run", "s.toml", *options) == (0, "")


def test_a_full_standard_output_is_named():
    with open("/dev/full", "w") as full:
        status, message = into(full, "fit", ROOT / "studies" / "plate_yield_stress.csv")
    assert status == 75
    assert message == "error: Cannot write to standard output: No space left on device.\n"


@contextmanager
def full_beyond(n_bytes):
    """A limit on the size of files fails a write halfway, as a full disk does."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def refusal(capsys, n_bytes, *arguments):
    """Return the message of a command that the disk stops, which must change no file."""
    before = contents()
    with full_beyond(n_bytes):
        assert main(arguments) in (2, 75)
    assert contents() == before
    return capsys.readouterr().err


def test_init_leaves_nothing_behind(capsys):
    assert "Cannot write new/site/site.toml: " in refusal(capsys, 100, "init", "new/site")
    assert ".msh: " in refusal(capsys, 5000, "init", "new/site")
    assert main(["init", "new/site"]) == 0


def test_solve_keeps_the_old_file(capsys):
    Path("rod.toml").write_text(ROD)
    assert main(["solve", "rod.toml", "--out", "a.vtu"]) == 0
    assert "a.vtu: " in refusal(capsys, 1000, "solve", "rod.toml", "--seed", "1", "--out", "a.vtu")


def test_report_keeps_the_old_files(capsys):
    rf.estimate(rf.Problem(lambda x: 1 - x[:, 0], 1), rf.FORM(), out="run", report=False)
    assert main(["report", "run", "--tables", "tables"]) == 0
    assert "run/report.html: " in refusal(capsys, 100, "report", "run", "--tables", "tables")
    Path("tables/summary.csv").unlink()
    Path("tables/summary.csv").symlink_to("/dev/full")
    assert main(["report", "run", "--tables", "tables"]) == 2
    assert "tables/summary.csv: No space left" in capsys.readouterr().err


def test_a_sweep_keeps_its_table_and_its_report(capsys):
    sweep = ["sweep", "s.toml", "--repeats", "2", "--quiet"]
    assert main(sweep) == 0
    for claim in Path("s-sweep/.tasks").glob("*/[0-9]*"):
        claim.unlink()
    size = Path("s-sweep/sweep.json").stat().st_size
    assert "s-sweep/sweep.json: " in refusal(capsys, 100, *sweep)
    assert "s-sweep/report.html: " in refusal(capsys, size + 10, *sweep)
