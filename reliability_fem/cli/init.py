"""``reliability-fem init``."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

HELP = "write a commented study with its mesh, ready to run"
EXAMPLES = """\
  reliability-fem init aquifer
  reliability-fem init bracket --like plate
"""


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments."""
    parser.add_argument("name", metavar="NAME", help="the folder to write NAME.toml into")
    parser.add_argument(
        "--like", metavar="STUDY", default="starter", help="start from this built-in study"
    )


def run(args: Namespace) -> int:
    """Write the files, and say what to do next."""
    from reliability_fem.runtime.parallel.communicator import Ranks
    from reliability_fem.study.starter import copy_study

    def write() -> None:
        folder = Path(args.name.removesuffix(".toml"))
        files = copy_study(args.like, folder)
        command = ["reliability-fem", "run", str(files[0]), "--out", str(folder / "run")]
        print(f"Wrote {', '.join(map(str, files))}\nRun it with: {shlex.join(command)}")

    Ranks().on_root(write)
    return 0
