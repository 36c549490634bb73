"""Every constant that tunes the default method, in the order of its steps.

None of them biases the estimate, which comes from fresh draws with exact weights. They decide its
cost, which modes are found, and when the variance of the draws is believed. ESS is the effective
sample size, and a relative variance is a single draw's variance over the squared mean.
"""

from dataclasses import dataclass

from reliability_fem.probability.mixtures.tuning import FIT, FitTuning


@dataclass(frozen=True)
class Tuning:
    """Each constant with its source or reason.

    A value with no source was chosen by trial, on the problems of ``bench/adaptive.py``.
    """

    # --- 1. Cross-entropy iterations
    # A round has min + per_input * inputs * clusters^exponent draws, since each entry of each
    # cluster's mean needs several points; clusters share what the earlier rounds have drawn.
    min_round_size: int = 400
    round_size_per_input: float = 8.0
    round_cluster_exponent: float = 0.7
    # Bounds a round's cost and memory.
    max_round_size: int = 8000
    # The fraction kept below each threshold: twice the usual 0.1, to keep minor modes alive.
    elite_fraction: float = 0.2
    # A fit to a smaller ESS has lost modes, so up to so many more rounds stay at its threshold.
    min_fit_ess: float = 15.0
    max_repeated_rounds: int = 2
    # These end the search where g falls for ever and never fails.
    max_iterations: int = 40
    min_probability: float = 1e-40
    # A system's limit state is scaled by the distance from its median to this quantile.
    scale_quantile: float = 0.02
    # For a larger probability the prior itself is about the best density.
    common_probability: float = 0.3

    # --- 2. Variance-inflated samples
    # The known modes' reliability index under inflation: 5.5 % of the draws fall into each.
    inflated_index: float = 1.6
    # That gives some 30 points in such a mode, enough for a first fit.
    n_inflated: int = 600
    # Bounds the cost where every round finds another mode.
    max_inflated_rounds: int = 4
    # A point whose weight is this many times the probability would seldom be drawn. A density lacks
    # a mode if such points hold more than this share of the probability, under the usual error.
    uncovered_weight: float = 400.0
    max_uncovered_share: float = 0.03
    # A mode with a smaller share of the probability is not followed.
    min_mode_share: float = 0.005
    # The inflation is annealed in 1, 2 or 4 steps, for inputs up to these numbers and beyond:
    # the more inputs, the less two inflations overlap.
    annealing_inputs: tuple[int, ...] = (4, 20)
    # A step is repeated, up to so many rounds, until the ESS is one for every so many inputs.
    max_annealing_rounds: int = 3
    inputs_per_annealing_point: float = 3.0
    # Where g is flat these factors are tried in turn, each with at least so many draws, until so
    # many fail. The last reaches a reliability index of about 15.
    blind_factors: tuple[float, ...] = (1.5, 2.2, 3.3, 5.0)
    min_blind_size: int = 1000
    min_blind_failures: int = 10
    # The largest reliability index, under inflation, at which such a round has that many failures.
    blind_index: float = 2.2
    # Up to so many inputs, the defensive components find what the search has missed.
    max_defended_inputs: int = 10
    # With more clusters than this there are probably further ones, so Markov chains check.
    max_trusted_clusters: int = 8

    # --- 3. The density
    fit: FitTuning = FIT
    # A cluster needs an ESS of this plus the number of inputs, and the whole sample `base_ess` plus
    # the inputs more: an error e in a mean multiplies the variance by exp(|e|^2).
    cluster_ess: int = 10
    base_ess: int = 100
    # On a level cheaper than this, the ESS sought grows as 1 / sqrt(cost), up to this factor.
    cheap_level_cost: float = 0.25
    max_ess_factor: float = 4.0
    # Bounds the rounds that seek it, for the whole sample and again for small clusters.
    max_refit_rounds: int = 8
    # A cluster with less than this multiple of its ESS gets rounds of its own, with so many draws
    # for each effective point sought.
    small_cluster_factor: int = 2
    draws_per_effective_point: int = 5

    # --- 4. Levels. Costs are in finest-level solves.
    # Drawing and weighting a point counts as this much, so no cheaper level saves anything. The
    # search starts on the finest level that is this cheap.
    min_draw_cost: float = 1 / 50
    # The pilot is solved on every level, and tells a disagreement to about 5 points in a hundred.
    n_pilot: int = 128
    # Two levels agree if they differ on less than this share of the points that fail on either.
    max_disagreement: float = 0.27
    # At most this lowest fraction of a sample counts as near failure. In a pilot it stands in for
    # the failures, where those are few.
    near_fraction: float = 1 / 3
    # Inflated draws that look for a mode on the finest level alone: some 14 fall into it.
    n_finest_inflated: int = 256
    # Those lowest on the coarse level belong to known modes: this multiple of the number that fail
    # there (counted as at least `min_coarse_failures`).
    near_failure_factor: int = 3
    min_coarse_failures: int = 10

    # --- 5. Multilevel draws
    # The factor on the optimal inclusion probability, since predictions are too sure of themselves.
    inclusion_margin: float = 2.0
    # Added on the finest level, as the check on predictions that are sure but wrong. It is for a
    # draw of the larger of these relative weights, and falls in proportion down to the smaller.
    min_inclusion: float = 0.06
    inclusion_weights: tuple[float, ...] = (0.5, 2.0)
    # A prediction this near to 0 or 1 is rounded, so that a heavy point far from failure adds 0.
    prediction_rounding: float = 0.01
    # The share of the cost for the levels below the base level, which serve only the mesh error.
    coarse_level_share: float = 0.04
    # A pilot misses the heavy weights, so its relative variance counts as at least this.
    min_pilot_variance: float = 1.0
    # Fewer finite values give no regression.
    min_regression_points: int = 20
    # A logistic of width 0.55 has a standard deviation of 1; this is a quarter more, for safety.
    logistic_width: float = 0.7

    # --- 6. Stopping
    # The first batch is sized for this relative variance, which few densities beat.
    best_variance: float = 2.5
    min_draws: int = 500
    # A batch aims this far beyond the target and the draws so far, so batches are few.
    batch_margin: float = 1.1
    # The variance is believed only with this ESS, and if no draw carries more than this share.
    min_ess: float = 60.0
    max_variance_share: float = 0.2
    # Weights reach this relative variance without a heavy tail. Most samples show too little of
    # such a tail, so this fraction of the excess is added.
    light_tail_variance: float = 4.0
    heavy_tail_margin: float = 0.5
    # Skewed terms tell their variance poorly: the interval has 2 + this / cov^2 degrees of freedom.
    dof_per_effective_draw: float = 0.1
    # The density is reviewed after so many draws, and whenever their number has doubled.
    first_review: int = 2000
    # It is refitted above this relative variance. To drop the draws for one heavy weight would bias
    # the answer low, so the limit is high, but for a run of `long_run` draws or more.
    refit_variance: float = 60.0
    long_run_refit_variance: float = 15.0
    long_run: int = 64_000
    # Refits end at this number, or when two have left the variance within these factors.
    max_refits: int = 6
    stalled_variance_ratios: tuple[float, ...] = (0.6, 3.0)
    # The budget is kept with this margin on a multilevel batch, whose cost is random.
    batch_cost_margin: float = 1.5

    # --- 7. The fallback to subset simulation
    # It is considered after so many draws, when refits have had their chance.
    min_draws_before_fallback: int = 16_000
    # Its relative variance times its cost on an awkward shape is about a + b log10(P)^2.
    subset_work: tuple[float, ...] = (100.0, 30.0)
    # Draws whose variance is not believed count with this cost each, whatever they cost.
    unsteady_draw_cost: float = 2.0
    # Samples in each subset: for the estimate, and for the check of the density.
    n_subset_samples: int = 2000
    n_check_samples: int = 1000
    # So many runs show their own scatter roughly, and so many well enough to stop by.
    min_runs_for_scatter: int = 4
    min_runs: int = 8


TUNING = Tuning()
