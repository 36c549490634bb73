import os

import pytest

from reliability_fem.launcher import rank_and_size, ranks_on_node

STEP = {"SLURM_PROCID": "5", "SLURM_STEP_NUM_TASKS": "11", "SLURM_STEP_TASKS_PER_NODE": "4(x2),3"}
OPEN_MPI = {
    f"OMPI_COMM_WORLD_{k}": v for k, v in (("RANK", "1"), ("SIZE", "6"), ("LOCAL_SIZE", "2"))
}


@pytest.mark.parametrize(
    ("variables", "launched", "on_node"),
    [
        ({}, None, 1),
        ({"SLURM_PROCID": "0", "SLURM_NTASKS_PER_NODE": "64"}, None, 1),  # a batch script
        (STEP | {"SLURM_NODEID": "1", "SLURM_NTASKS_PER_NODE": "64"}, (5, 11), 4),
        (STEP | {"SLURM_NODEID": "2"}, (5, 11), 3),
        (STEP, (5, 11), 4),
        (STEP | {"PMI_RANK": "5", "PMI_SIZE": "11", "SLURM_NODEID": "2"}, (5, 11), 3),
        (STEP | {"SLURM_PTY_PORT": "1"}, None, 1),
        (STEP | OPEN_MPI, (1, 6), 2),
        ({"PMI_RANK": "", "PMI_SIZE": "x", "MPI_LOCALNRANKS": "0"}, None, 1),
    ],
)
def test_the_ranks_are_read_from_the_launcher(monkeypatch, variables, launched, on_node):
    monkeypatch.setattr(os, "environ", variables)
    assert (rank_and_size(), ranks_on_node()) == (launched, on_node)
