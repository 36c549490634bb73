"""Install conda-forge packages with no conda tool: python rattler_install.py LIST FOLDER."""

import asyncio
import os
import sys
from pathlib import Path

import rattler


async def install(specs: list[str], prefix: Path) -> None:
    """Solve for this machine, and install into `prefix`."""
    machine = rattler.VirtualPackage.detect()
    records = await rattler.solve(["conda-forge"], specs, virtual_packages=machine)
    await rattler.install(records, prefix, show_progress=sys.stderr.isatty())


if __name__ == "__main__":
    asyncio.run(install(Path(sys.argv[1]).read_text().splitlines(), Path(sys.argv[2]).resolve()))
    os._exit(0)  # rattler's threads can crash the interpreter's own exit, after a good install
