"""Tables 1 and 2 of Zhang and Shields: four ways to turn 10 000 draws of p into a sample of q.

    python papers/measure_change_tables.py

Each cell is followed by its exact value, from quadrature. The paper prints finite numbers where the
exact ones are zero or infinite, because it cuts its integrals to the sample's range; here those
cases are refused, or marked "!" for a warning. Its rows 3 and 4 of Table 2 leave out the mass of q
outside (0, 1), and rows 5 and 6 have their labels swapped.
"""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import stats

import reliability_fem as rf

N = 10_000


class TwoPeaks:
    """0.4 N(9, 0.5) + 0.6 N(11, 0.5)."""

    def pdf(self, x):
        return 0.4 * stats.norm.pdf(x, 9, 0.5) + 0.6 * stats.norm.pdf(x, 11, 0.5)

    def cdf(self, x):
        return 0.4 * stats.norm.cdf(x, 9, 0.5) + 0.6 * stats.norm.cdf(x, 11, 0.5)

    def rvs(self, size, random_state):
        return random_state.normal(random_state.choice([9, 11], size, p=[0.4, 0.6]), 0.5)


@dataclass(frozen=True)
class Case:
    """The exact limit of the effective sample size, and the points added, dropped and replaced.

    None means that the supports rule the strategy out.
    """

    name: str
    p: object
    q: object
    reweight: float | None
    augment: float | None
    filter: float | None
    mixed: float


BASE = stats.norm(10, 1)
# These three share the mean 2/3 and the variance 2/63.
NORMAL = stats.norm(2 / 3, math.sqrt(2 / 63))
BETA = stats.beta(4, 2)
LOGNORMAL = stats.lognorm(0.262665, scale=math.exp(-0.439962))
CASES = [
    Case("small shift", BASE, stats.norm(10.2, 1), 9607.9, math.inf, N, 796.6),
    Case("large shift", BASE, stats.norm(11, 1), 3678.8, math.inf, N, 3829.2),
    Case("wider", BASE, stats.norm(10, 1.5), 0, 5000, N, 1935.8),
    Case("narrower", BASE, stats.norm(10, 0.5), 6614.4, math.inf, 5000, 3226.7),
    Case("two peaks", BASE, TwoPeaks(), 7115.3, math.inf, 5721.6, 2734.4),
    Case("normal to beta", NORMAL, BETA, 9217.5, None, 4385.6, 1045.7),
    Case("normal to lognormal", NORMAL, LOGNORMAL, 0, None, N, 1010.2),
    Case("beta to normal", BETA, NORMAL, None, 7811.2, None, 1045.7),
    Case("beta to lognormal", BETA, LOGNORMAL, None, math.inf, None, 1997.2),
    Case("lognormal to normal", LOGNORMAL, NORMAL, None, math.inf, None, 1010.2),
    Case("lognormal to beta", LOGNORMAL, BETA, 0, None, N, 1997.2),
]


def cell(case, x, strategy):
    exact = getattr(case, strategy)
    try:
        plan = rf.change_measure(x, case.p, case.q, strategy, seed=1)
    except rf.InputError:
        found = "refused"
    else:
        count = {"reweight": plan.ess, "filter": N - len(plan.keep)}.get(strategy, len(plan.new))
        found = f"{count:.0f}{'!' if plan.warnings else ''}"
    return f"{found} ({'-' if exact is None else f'{exact:.0f}'})"


def main():
    warnings.simplefilter("ignore", RuntimeWarning)
    heads = ("reweight: ESS", "augment: added", "filter: dropped", "mixed: added", "KS p", "auto")
    print(f"{'':20}", *(f"{head:>16}" for head in heads))
    for case in CASES:
        x = case.p.rvs(N, random_state=np.random.default_rng(1))
        cells = [cell(case, x, strategy) for strategy in ("reweight", "augment", "filter", "mixed")]
        mixed = rf.change_measure(x, case.p, case.q, "mixed", seed=1)
        test = stats.kstest(np.concatenate([x[mixed.keep], mixed.new]), case.q.cdf)
        cells += [f"{test.pvalue:.2f}", rf.change_measure(x, case.p, case.q, seed=1).strategy]
        print(f"{case.name:20}", *(f"{text:>16}" for text in cells))


if __name__ == "__main__":
    main()
