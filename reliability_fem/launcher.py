"""What the launcher says about the machine that this process shares with other ranks."""

import os

_LOCAL_RANKS = ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE", "SLURM_NTASKS_PER_NODE")


def ranks_on_node() -> int:
    """Return how many ranks were started on this machine; 1 if the launcher does not say."""
    counts = (os.environ.get(name, "") for name in _LOCAL_RANKS)
    return next((int(count) for count in counts if count.isdigit() and int(count)), 1)
