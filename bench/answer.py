"""The wall time of `reliability-fem run flow_cell` to 5 %, launch to exit, on warm caches.

Each run is set against the plain solves just before and after it, since a machine's speed drifts.
"""

from statistics import median

from _timing import FINEST, QUICK, best_times, launch, plain_flow_solve

from reliability_fem.fem import mesh_hierarchy

SEEDS = (1,) if QUICK else (1, 2, 3, 4, 5)
LIBRARIES = """
import dolfinx.fem.petsc, gc, scipy.sparse.linalg, scipy.special
from mpi4py import MPI
print("0" * (MPI.COMM_WORLD.rank == 0), end="")
gc.freeze()
"""
RUN = ("-m", "reliability_fem", "run", "flow_cell", "--set", f"model.n_levels={FINEST}")


def main():
    finest = mesh_hierarchy("rectangle", divisions=4, refinements=FINEST - 1).levels[-1]
    solve = plain_flow_solve(finest)

    def timed(*arguments, ranks):
        before = best_times(solve, rounds=2)[0]
        printed, seconds = launch(*arguments, ranks=ranks)
        return printed, seconds, 2 * seconds / (before + best_times(solve, rounds=2)[0])

    print(
        f"The method is {launch(*RUN, '--json', '--quiet', ranks=2)[0]['method']}."
    )  # It warms up.
    print("ranks    seed  probability    cov  finest solves' worth  seconds  in plain solves")
    ratios = {1: [], 2: []}
    for seed in SEEDS:
        for ranks, own in ratios.items():
            result, seconds, ratio = timed(*RUN, "--seed", seed, "--json", "--quiet", ranks=ranks)
            own.append(ratio)
            print(
                f"{ranks:5} {seed:7} {result['probability']:12.2e} {result['cov']:6.3f} "
                f"{result['cost']:21.0f} {seconds:8.2f} {ratio:16.1f}",
                flush=True,
            )
    floor = median(timed("-c", LIBRARIES, ranks=2)[2] for _ in SEEDS[:3])
    one, two = map(median, ratios.values())
    print(f"Two ranks answer in the time of {two:.1f} plain solves, and one in {one:.1f}.")
    print(f"Starting two, with DOLFINx and SciPy and nothing else, takes {floor:.1f}.")


if __name__ == "__main__":
    main()
