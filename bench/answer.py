"""The wall time of `reliability-fem run flow_cell` to 5 %, launch to exit, on warm caches."""

from statistics import median

from _timing import FINEST, QUICK, launch, plain_flow_seconds

SEEDS = (1,) if QUICK else (1, 2, 3, 4, 5)


def run(seed, ranks, *keys):
    study = ("run", "flow_cell", "--set", f"model.n_levels={FINEST}", *keys)
    return launch("-m", "reliability_fem", *study, "--seed", seed, "--json", "--quiet", ranks=ranks)


def main():
    plain = plain_flow_seconds()
    run(1, None, "method.target_cov=0.5")  # Fills the caches.
    print(f"A plain solve takes {plain * 1e3:.0f} ms.")
    print("ranks    seed  probability    cov  finest solves' worth  seconds  in plain solves")
    for ranks in (1, 2):
        times = []
        for seed in SEEDS:
            result, seconds = run(seed, ranks)
            times.append(seconds)
            print(
                f"{ranks:5} {seed:7} {result['probability']:12.2e} {result['cov']:6.3f} "
                f"{result['cost']:21.0f} {seconds:8.2f} {seconds / plain:16.0f}",
                flush=True,
            )
        print(f"{ranks:5}  median {median(times):50.2f} {median(times) / plain:16.0f}")


if __name__ == "__main__":
    main()
