"""Error against cost for SuS, MLSuS, SIS and MLSIS: Figures 5, 6, 9 and 10 of Wagner et al. (2020).

    mpirun -n 8 python papers/multilevel_comparison.py diffusion_1d

Left to itself it takes the paper's settings, which need hours of processor time on the flow cell.
Each rank runs its own seeds. Cost is in finest-level solves; "held" is the share of runs whose 95 %
interval holds the truth.
"""

from itertools import product

from many_seeds import COLUMNS, argument_parser, measure, say

import reliability_fem as rf

# The reference probability, and the paper's n_samples and target_weight_cov.
PROBLEMS = {
    "diffusion_1d": (1.577e-4, [250, 500, 1000, 2000], [0.25, 0.5]),
    "flow_cell": (4.78e-7, [250, 500, 1000], [0.5, 1.0]),
}


def compare(problem, truth, n_runs, n_samples, p0s, weight_covs):
    def row(kind, label, **options):
        method = kind(n_samples, cross_check=False, **options)  # The paper has no such check.
        cost, figures = measure(problem, truth, method, n_runs)
        say(f"{kind.__name__:6} {n_samples:5} {label:16} {figures}")
        return cost

    for p0, kind in product(p0s, (rf.SuS, rf.MLSuS)):
        row(kind, f"p0 {p0}", p0=p0)
    for cov, kernel in product(weight_covs, ("acs", "vmfn")):
        single, multiple = (
            row(kind, f"{kernel}, delta {cov}", target_weight_cov=cov, kernel=kernel)
            for kind in (rf.SIS, rf.MLSIS)
        )
        say(f"{'':13}MLSIS saves {1 - multiple / single:.0%} (printed: about 61%)")


def main():
    parser = argument_parser(__doc__)
    parser.add_argument("problem", choices=PROBLEMS)
    parser.add_argument("--n-samples", type=int, nargs="+")
    parser.add_argument("--p0", type=float, nargs="+", default=[0.1, 0.25])
    parser.add_argument("--delta", type=float, nargs="+", help="target_weight_cov")
    args = parser.parse_args()
    truth, sizes, weight_covs = PROBLEMS[args.problem]
    if args.quick:
        args.runs, sizes, args.p0, weight_covs = 2, [100], [0.25], [1.0]
    problem = getattr(rf.benchmarks, args.problem)()
    say(f"{args.problem}, {args.runs} runs a row\n{'method':6} {'N':>5} {'':16} {COLUMNS}")
    for n_samples in args.n_samples or sizes:
        compare(problem, truth, args.runs, n_samples, args.p0, args.delta or weight_covs)


if __name__ == "__main__":
    main()
