"""A run to be killed, for test_kills.py:  python -m tests.runtime.long_run FOLDER [MAX_BYTES].

Each rank notes its process number in FOLDER/pids, and adds a byte a solve to FOLDER/solved.
"""

import json
import os
import resource
import sys
import time
from pathlib import Path

import reliability_fem as rf
from reliability_fem.runtime.ranks import Ranks
from tests.runtime.jobs import answer, two_levels

METHOD = rf.MLSIS(n_samples=500)
LARGEST_BATCH = 500


def main(folder, max_bytes=None):
    ranks = Ranks()
    (folder / "pids" / str(os.getpid())).touch()

    def note(x):
        time.sleep(2e-4 * len(x))
        with (folder / "solved").open("ab") as file:
            file.write(b"." * len(x))
        return x

    if max_bytes:  # to a process, that is a full disk
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(max_bytes), int(max_bytes)))
    try:
        result = rf.estimate(two_levels(note), METHOD, seed=1, out=folder / "run", report=False)
    except (rf.InputError, rf.RunStopped, KeyboardInterrupt) as error:
        said = f"{type(error).__name__}: {error}"
    else:
        said = answer(result)
    everyone = ranks.gather(said)
    if ranks.is_root:
        print(json.dumps(everyone))


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
