"""Run under mpirun: models that call on all ranks, although each rank solves its own samples."""

from mpi4py import MPI

import reliability_fem as rf
from reliability_fem.fem.backend import PETSc, dolfinx, ufl
from tests.fem.forms.test_recovery import bar, own_ksp

comm = MPI.COMM_WORLD
SHARED = dolfinx.mesh.create_unit_interval(comm, 4)


def own_mesh(mesh, k):
    dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)


def mesh_of_the_script(mesh, k):
    dolfinx.fem.form(1 * ufl.dx(SHARED))


def solver(mesh, k):
    PETSc.KSP().create(PETSc.COMM_WORLD)


def matrix(mesh, k):
    PETSc.Mat().createAIJ(4, comm=comm)


def total(mesh, k):
    return lambda: MPI.COMM_WORLD.allreduce(k.x.array.sum())


def total_by_another_name(mesh, k):
    return lambda: comm.allreduce(k.x.array.sum())


for model in (own_mesh, mesh_of_the_script, solver, matrix, total, total_by_another_name, own_ksp):
    try:
        rf.estimate(bar(model, "u"), rf.MonteCarlo(8), seed=1, on_error="raise")
        outcome = f"{model.__name__} solved"
    except rf.InputError as error:
        outcome = str(error)
    if comm.rank == 0:
        print(outcome)
