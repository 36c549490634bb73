"""Arguments that several subcommands share."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from reliability_fem.study.study import Study


def add_study_arguments(parser: ArgumentParser) -> None:
    """Add STUDY and ``--set``."""
    parser.add_argument(
        "study", metavar="STUDY", help="a TOML file, or the name of a study that is built in"
    )
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="extend",
        nargs="+",
        default=[],
        help="change keys of the study, such as method.target_cov=0.02",
    )


def study_from(args: Namespace) -> Study:
    """Read the study that `add_study_arguments` asked for."""
    from reliability_fem.study.study import read_study

    return read_study(args.study, args.set)


def add_job_arguments(parser: ArgumentParser) -> None:
    """Add ``--time-limit``, ``--group-size`` and ``--quiet``."""
    parser.add_argument(
        "--time-limit", metavar="TIME", help="stop cleanly after so many seconds, or H:MM:SS"
    )
    parser.add_argument(
        "--group-size", type=int, metavar="N", help="ranks that share each solve of a large mesh"
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress")
