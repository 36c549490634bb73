"""``reliability-fem sweep``."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from reliability_fem.cli.arguments import (
    add_job_arguments,
    add_list,
    add_study_arguments,
    job_keywords,
    study_from,
)
from reliability_fem.cli.output import NOT_CONVERGED, reserved_stdout

if TYPE_CHECKING:
    from reliability_fem.study.sweep.table import Sweep

HELP = "run a study over a grid or list of values, with repeats, into one table"
EXAMPLES = """\
  reliability-fem sweep flow_cell --vary method.name=mlsis,adaptive_is --repeats 10
  mpirun -n 12 reliability-fem sweep dam.toml --vary field.length=0.3,0.5 failure.below=2,3
  reliability-fem sweep dam.toml --task 3/12      # one of twelve jobs that share the runs
"""

_MAX_WARNINGS = 5


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments."""
    add_study_arguments(parser)
    add_list(parser, "--vary", "KEY=A,B,C", "sweep these keys, beside those in [sweep]")
    parser.add_argument("--repeats", type=int, metavar="N", help="runs of each case; default: 1")
    parser.add_argument("--seed", type=int, metavar="N", help="gives each run its own; default: 0")
    parser.add_argument(
        "--out", metavar="DIR", help="the same command resumes it; default: STUDY-sweep"
    )
    parser.add_argument("--task", metavar="I/N", help="make only this share of a job array's runs")
    parser.add_argument("--json", action="store_true", help="print the table as one JSON object")
    add_job_arguments(parser)


def run(args: Namespace) -> int:
    """Run the sweep and print its table."""
    from reliability_fem.runtime.parallel.communicator import Ranks, is_root
    from reliability_fem.runtime.settings import Settings
    from reliability_fem.study.sweep.plan import parse_vary, plan_sweep
    from reliability_fem.study.sweep.run import ArrayTask, run_sweep

    study = Ranks().on_all(lambda: study_from(args))
    out = f"{study.stem}-sweep" if args.out is None else args.out
    settings = Settings(**study.settings(out=out, **job_keywords(args)))
    plan = plan_sweep(study, parse_vary(args.vary), args.repeats, settings.seed or 0)
    with reserved_stdout(args.json):
        sweep, statuses = run_sweep(plan, settings, ArrayTask.parse(args.task or "0/1"))
    if is_root():
        print(_as_json(sweep, out) if args.json else _as_text(sweep, out), flush=True)
    return 1 if "failed" in statuses else NOT_CONVERGED if statuses - {"converged"} else 0


def _rows(sweep: Sweep) -> list[dict[str, Any]]:
    return [dict(zip(sweep.table.columns, row, strict=True)) for row in sweep.table.rows]


def _as_json(sweep: Sweep, out: str) -> str:
    from reliability_fem.study.sweep.table import TABLE

    content = {"table": str(Path(out, TABLE)), "keys": sweep.keys, "runs": sweep.statuses}
    return json.dumps(content | {"cases": _rows(sweep)}, allow_nan=False)


def _as_text(sweep: Sweep, out: str) -> str:
    from reliability_fem.result.tables import sweep_summary
    from reliability_fem.runtime.storage.results import REPORT
    from reliability_fem.study.sweep.table import TABLE

    shown = sweep_summary(sweep.table, sweep.keys)
    warnings = dict.fromkeys(row["message"] for row in _rows(sweep) if row["message"])
    files = [f"Table: {Path(out, TABLE)}"]
    if Path(out, REPORT).exists():
        files.append(f"Report: {Path(out, REPORT)}")
    return "\n".join([shown.to_text(), "", *list(warnings)[:_MAX_WARNINGS], *files])
