import pytest

from tests.support import run_python

LATE_ROOT = """
import sys, time
from reliability_fem.runtime.parallel.communicator import is_root, print_once
time.sleep(0.5 * is_root())
print_once("the message")
sys.exit(2)
"""


@pytest.mark.parametrize("runner", [(), ("-m", "mpi4py")], ids=["plain", "aborting"])
def test_rank_0_prints_before_another_ranks_exit_ends_it(runner):
    done = run_python(*runner, "-c", LATE_ROOT, ranks=2, status=None)
    assert done.returncode != 0 and done.stderr.count("the message\n") == 1
