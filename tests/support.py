"""Running the product as users do: in a new process, serially or under the real mpirun."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CLI = (sys.executable, "-m", "reliability_fem")


def environment(**extra):
    """The environment of a user who has activated this Python."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return {**os.environ, "PATH": path, **extra}


def launcher(ranks):
    """The words that start a command on so many ranks; none for `ranks=None`."""
    if ranks is None:
        return []
    return [shutil.which("mpirun", path=environment()["PATH"]), "-n", str(ranks)]


def run(*command, ranks=None, cwd=None, env=None, status=0, timeout=240):
    """Run a command to its end, and check its exit status unless `status` is None."""
    done = subprocess.run(
        [*launcher(ranks), *map(str, command)],
        cwd=cwd,
        env=environment(**(env or {})),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    if status is not None:
        assert done.returncode == status, f"exit {done.returncode}\n{done.stdout}\n{done.stderr}"
    return done


def run_python(*arguments, **options):
    return run(sys.executable, *arguments, **options)


def run_cli(*arguments, **options):
    return run(*CLI, *arguments, **options)
