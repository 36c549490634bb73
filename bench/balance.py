"""Two ranks against one, on solves whose times vary tenfold.

python bench/balance.py [--quick]
"""

import json
import subprocess
import sys
import time

import numpy as np

import reliability_fem as rf
from reliability_fem.runtime.parallel.communicator import is_root

QUICK = "--quick" in sys.argv
FAST = 1e-5 if QUICK else 2e-3
SLOW = 10 * FAST


def uneven(is_slow):
    def g(x):
        time.sleep(np.where(is_slow(x), SLOW, FAST).sum())
        return 2 - x[:, 0]

    return rf.Problem(g, 2)


CASES = {
    "Monte Carlo, half the solves slow": (lambda x: x[:, 1] > 0, rf.MonteCarlo(n_samples=500)),
    "Monte Carlo, a tenth of them slow": (lambda x: x[:, 1] > 1.28, rf.MonteCarlo(n_samples=1500)),
    "Subset simulation, slow near failure": (lambda x: x[:, 0] > 1.5, rf.SuS(n_samples=500)),
}


def measure():
    runs = [rf.estimate(uneven(is_slow), method, seed=1) for is_slow, method in CASES.values()]
    if is_root():
        print(json.dumps([run.elapsed for run in runs]))


def on(ranks):
    command = ["mpirun", "-n", str(ranks), sys.executable, __file__, "--measure", *sys.argv[1:]]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


if __name__ == "__main__" and "--measure" in sys.argv:
    measure()
elif __name__ == "__main__":
    times = list(zip(on(1), on(2), strict=True))
    for name, (one, two) in zip(CASES, times, strict=True):
        print(f"{name}: {one:.2f} s on one rank, {two:.2f} s on two, {one / two:.2f} times faster")
    sys.exit(0 if QUICK or all(one / two >= 1.8 for one, two in times) else "A target was missed.")
