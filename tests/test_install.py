"""The package as users install it: from a wheel, away from the checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.support import ROOT, run, run_python

CONDA_TOOLS = ("micromamba", "mamba", "conda")


def test_the_wheel_carries_the_studies_and_their_meshes(tmp_path):
    run_python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    script = """
import reliability_fem
from reliability_fem.study.study import read_study
print(reliability_fem.__file__, read_study("flow_cell").folder)
print(read_study("starter").problem().n_levels)
"""
    printed = run_python("-c", script, cwd=tmp_path / "site").stdout.split()
    assert [word.startswith(str(tmp_path)) for word in printed] == [True, True, False]


def path_without(tmp_path, *names):
    """A PATH of a machine with no DOLFINx active, which lacks the named programs."""
    folder = tmp_path / "bin"
    folder.mkdir()
    ours = (sys.prefix, sys.base_prefix)
    for place in map(Path, reversed(os.environ["PATH"].split(os.pathsep))):
        if place.is_dir() and str(place.parent) not in ours:
            for program in place.iterdir():
                if program.name not in names:
                    (folder / program.name).unlink(missing_ok=True)
                    (folder / program.name).symlink_to(program)
    return {"PATH": str(folder), "PYTHONPATH": ""}


@pytest.mark.parametrize(
    ("variables", "words"),
    [({"PYTHON": "false"}, "nor a conda tool"), ({"PYTHON": "false", "MPI": "lam"}, "openmpi")],
)
def test_setup_says_what_to_do_and_leaves_nothing_behind(tmp_path, variables, words):
    shutil.copytree(ROOT / "tools", tmp_path / "tools")
    env = path_without(tmp_path, *CONDA_TOOLS) | variables
    assert words in run("/bin/sh", "tools/setup.sh", cwd=tmp_path, env=env, status=1).stderr
    assert not (tmp_path / ".venv").exists()


@pytest.mark.verify
def test_the_wheel_route_runs_the_flow_cell_from_a_git_url(tmp_path):
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    scripts = tmp_path / "env" / "bin"
    env = path_without(tmp_path)
    env["PATH"] = f"{scripts}{os.pathsep}{env['PATH']}"
    requirement = f"reliability-fem[fem] @ git+file://localhost{ROOT}"  # older pips want a host
    pins = ROOT / "constraints.txt"
    run(scripts / "pip", "install", "-c", pins, requirement, env=env, timeout=900)
    command = ["mpirun", "-n", 2, "reliability-fem", "run", "flow_cell", "--seed", 1, "--json"]
    result = json.loads(run(*command, cwd=tmp_path, env=env).stdout)
    assert abs(result["probability"] / 4.78e-7 - 1) < 4 * result["cov"]


@pytest.mark.verify
@pytest.mark.parametrize("route", ["active", "conda tool", "no conda tool"])
def test_make_demo_works_alone_in_a_fresh_clone(tmp_path, route):
    clone = tmp_path / "clone"
    run("git", "clone", ROOT, clone)
    hidden = CONDA_TOOLS if route == "no conda tool" else ()
    env = {"PYTHONPATH": ""} if route == "active" else path_without(tmp_path, *hidden)
    printed = run("make", "demo", cwd=clone, env=env, timeout=900).stdout
    probability = float(re.search(r"Probability +(\S+)", printed)[1])
    assert probability == pytest.approx(4.78e-7, rel=0.2)  # four times the target
    assert (clone / ".venv" / "conda").exists() == (route != "active")
    for program in ("python", "mpirun", "reliability-fem"):
        run(clone / ".venv" / "bin" / program, "--version")
