"""The constants of the Gaussian mixture fit: the part `fit` of the default method's `Tuning`.

They stand here because this package may not import an estimator. ESS is the effective sample size.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class FitTuning:
    """Each constant with its source or reason. A value with no source was chosen by trial."""

    # --- Which points are fitted, and with what weights
    # Bounds the time of a fit; beyond it only the heavy points and the latest are used.
    max_points: int = 12_000
    # A point this far below the truncated log weights moves no mean (e^-8 = 3e-4).
    negligible_log_weight: float = 8.0
    # The sqrt(n) largest weights are truncated (Koblents & Miguez 2015), but at least one for every
    # so many inputs, so that the ESS can carry a mean ...
    inputs_per_truncated: float = 2.0
    # ... and at most this fraction, so that the weights still shape the fit. Clustering truncates
    # all of it, since light points show the modes as well as heavy ones do.
    max_truncated_fraction: float = 0.25

    # --- Clustering
    # k-means starts with a centre for so many points, within these bounds. Merging can only remove
    # centres, so there must be more of them than modes; its time grows with their cube.
    points_per_seed: int = 40
    min_seeds: int = 12
    max_seeds: int = 64
    max_clusters: int = 256
    # Bounds the time of k-means++, which needs only a rough picture.
    max_seeding_points: int = 1500
    # With more inputs than this, a seed is the mean of as many neighbours: a single point's length
    # is mostly noise there, and no other point would join it.
    seed_neighbours: int = 4
    # The merging that follows mends what so few k-means iterations leave.
    kmeans_iterations: int = 3
    # The prior of a cluster's mean reaches at least two standard deviations from the origin.
    min_squared_distance: float = 4.0
    # A cluster with less of the weight would get no draw in a round.
    min_cluster_weight: float = 2e-4

    # --- A cluster's Gaussian
    # A smaller ESS says nothing about a variance.
    min_covariance_ess: float = 4.0
    # Up to so many inputs a full covariance is fitted; with more, at most so many axes.
    max_axes: int = 10
    # A variance departs from the prior's only by more than so many standard errors.
    significance: float = 3.0
    # A mean shorter than this, in standard deviations, marks no direction.
    min_mean_length: float = 0.5
    # Margins on the edges of the Marchenko-Pastur law, which a finite sample oversteps. A narrow
    # axis taken in error makes the weights heavy, so the lower margin is the larger.
    upper_edge_margin: float = 1.05
    lower_edge_margin: float = 0.3

    # --- The defensive component that spans the clusters
    # It includes a cluster's axis whose variance exceeds this.
    min_spanned_variance: float = 2.0
    # Directions shorter than this fraction of the longest are noise in the means.
    min_spanned_fraction: float = 0.25
    # With more directions than this, the whole sample tells the span better than the noisy means.
    max_axes_from_means: int = 3
    # A span of more axes, or a larger fraction of the inputs, is no better than a round Gaussian.
    max_span: int = 40
    max_span_fraction: float = 0.6
    # Its weight grows with the gaps between clusters, up to so many clusters.
    max_spanned_clusters: int = 4

    # --- The density
    # Weights of the narrow, medium and wide components, then of the spanning and the round
    # defensive one (Hesterberg 1995).
    component_weights: tuple[float, ...] = (0.36, 0.35, 0.16, 0.08, 0.05)
    # A minor cluster's weight is often understated, so the weights move by this fraction towards
    # their power `evening_exponent`.
    evening_fraction: float = 0.4
    evening_exponent: float = 0.3
    # Factors on the fitted variances, since the prior's tail beyond a limit state is exponential:
    # for the wide component and the narrow one's axes below 1, and for the medium one.
    widening_factor: float = 2.0
    medium_factor: float = 1.3
    # Below a variance of 1/2 the weights' variance is infinite; above 1 they are bounded.
    min_medium_variance: float = 0.6
    min_wide_variance: float = 1.7
    # The wide component's other variances grow by this over sqrt(inputs), which still overlaps.
    wide_growth: float = 1.2


FIT = FitTuning()
