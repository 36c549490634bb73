"""``reliability-fem report``."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from reliability_fem.errors import InputError

HELP = "write the report.html of a run or a sweep again"
EXAMPLES = """\
  reliability-fem report runs/dam
  reliability-fem report runs/dam --tables dam-tables
"""


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments."""
    parser.add_argument("folder", metavar="DIR", type=Path, help="the --out of a run or a sweep")
    parser.add_argument(
        "--tables", metavar="DIR", type=Path, help="also export a run's tables here, as CSV"
    )


def run(args: Namespace) -> int:
    """Write the report, and name the files."""
    from reliability_fem.runtime.parallel.communicator import Ranks

    Ranks().on_root(lambda: print(*_write(args.folder, args.tables), sep="\n"))
    return 0


def _write(folder: Path, tables: Path | None) -> list[Path]:
    from reliability_fem.atomic import write_atomically
    from reliability_fem.report.page import report_page
    from reliability_fem.report.sweep_page import sweep_page
    from reliability_fem.runtime.storage import results
    from reliability_fem.study.sweep.table import TABLE, is_sweep, read_sweep

    result = None
    if is_sweep(folder):
        if tables is not None:
            raise InputError(f"--tables is for a run. A sweep's table is {folder / TABLE}.")
        sweep = read_sweep(folder)
        page = sweep_page(sweep.table, sweep.statuses, sweep.run)
    else:
        result = results.load(folder)
        page = report_page(result, results.read_run(folder))
    path = (folder if folder.is_dir() else folder.parent) / results.REPORT
    try:
        write_atomically(path, page.encode())
        return [path, *(result.export(tables) if result and tables else [])]
    except OSError as error:
        raise InputError(f"Cannot write {error.filename or path}: {error.strerror}.") from None
