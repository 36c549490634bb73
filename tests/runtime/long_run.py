"""A run to be killed, for test_kills.py:  python -m tests.runtime.long_run FOLDER GATE [MAX_BYTES].

Each rank notes its process number in FOLDER/pids, and a mark of each point in FOLDER/solved. Once
that holds GATE marks, the model waits for a signal, so the run cannot outpace a slow test.
"""

import json
import os
import resource
import select
import signal
import sys
import time
from pathlib import Path

import numpy as np

import reliability_fem as rf
from reliability_fem.runtime.parallel.communicator import Ranks
from tests.runtime.jobs import answer, two_levels

METHOD = rf.MLSIS(n_samples=500, kernel="acs")


def marks(x):
    return x.sum(axis=1)


def n_solved(folder):
    return (folder / "solved").stat().st_size // 8


def main(folder, gate, max_bytes=None):
    ranks = Ranks()
    (folder / "pids" / str(os.getpid())).touch()
    signalled, wake_up = os.pipe2(os.O_NONBLOCK)
    signal.set_wakeup_fd(wake_up)

    def note(x):
        for part in np.array_split(x, 1 + len(x) // 10):
            while n_solved(folder) >= gate and not (folder / "open").exists():
                if select.select([signalled], [], [], 0.05)[0]:
                    (folder / "open").touch()
            time.sleep(1e-4 * len(part))
            with (folder / "solved").open("ab") as file:
                file.write(marks(part).tobytes())
        return x

    if max_bytes:  # to a process, that is a full disk
        resource.setrlimit(resource.RLIMIT_FSIZE, (max_bytes, max_bytes))
    try:
        result = rf.estimate(two_levels(note), METHOD, seed=1, out=folder / "run", report=False)
    except (rf.RunStopped, KeyboardInterrupt) as error:
        said = f"{type(error).__name__}: {error}"
    else:
        said = answer(result)
    everyone = ranks.gather(said)
    if ranks.is_root:
        print(json.dumps(everyone))


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
