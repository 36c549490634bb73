"""The package as users install it: from a wheel, away from the checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.support import ROOT, run, run_python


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


def test_setup_says_what_to_do_without_a_suitable_python(tmp_path):
    shutil.copytree(ROOT / "tools", tmp_path / "tools")
    done = run("sh", "tools/setup.sh", cwd=tmp_path, env={"PYTHON": "false"}, status=1)
    assert "Python 3.12" in done.stderr and "conda" in done.stderr
    assert not (tmp_path / ".venv").exists()


@pytest.mark.verify
def test_the_readmes_install_from_a_git_url_runs_the_flow_cell(tmp_path):
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    scripts = tmp_path / "env" / "bin"
    requirement = f"reliability-fem[fem] @ git+file://localhost{ROOT}"  # older pips want a host
    run(scripts / "pip", "install", "-c", ROOT / "constraints.txt", requirement, timeout=900)
    path = {"PATH": f"{scripts}{os.pathsep}{os.environ['PATH']}"}
    command = [scripts / "reliability-fem", "run", "flow_cell", "--seed", 1, "--json"]
    result = json.loads(run(*command, cwd=tmp_path, env=path).stdout)
    assert abs(result["probability"] / 4.78e-7 - 1) < 4 * result["cov"]


@pytest.mark.verify
def test_make_demo_works_alone_in_a_fresh_clone(tmp_path):
    run("git", "clone", ROOT, tmp_path)
    printed = run("make", "demo", cwd=tmp_path, timeout=900).stdout
    probability = float(re.search(r"Probability +(\S+)", printed)[1])
    assert probability == pytest.approx(4.78e-7, rel=0.2)  # four times the target
