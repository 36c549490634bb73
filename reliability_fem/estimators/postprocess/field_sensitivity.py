"""What a random field as a whole does to failure: its importance, and two derivatives.

A change of the field's mean or deviation is a change of its terms' distribution, so
``dP / d(parameter) = P E[score | failure]``, with the scores that the field provides. A new
deviation stretches the terms, which is exact. A new mean, and for a log-normal field a new
deviation too, shifts the field by a constant, which the kept terms can only approximate: their
least-squares fit stands in for it, and the derivatives are withheld where that fit is poor.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from reliability_fem.arrays import Floats
from reliability_fem.inputs import Inputs
from reliability_fem.result.estimate import Estimate
from reliability_fem.result.records import FieldSensitivity

# Of the shift's root mean square. A quantity that is read at one place feels about this share of
# the shift wrongly, and one that averages the field feels its square.
_MAX_SHIFT_ERROR = 0.1


class FieldScores(Protocol):
    """One of a simulator's `moment_scores`; `fem.coefficients.scores` says what each member is."""

    label: str
    mean: float
    std: float
    shift_error: float

    def scores(self, u: Floats) -> Floats:
        """Return ``(n, 2)`` scores, by the mean and by the deviation."""

    def rates(self, u: Floats) -> Floats:
        """Return the scores without their constant."""


def field_sensitivities(
    estimate: Estimate,
    sample: tuple[Floats, Floats] | None,
    inputs: Inputs,
    importance: Floats,
    fields: Sequence[FieldScores],
) -> tuple[FieldSensitivity, ...]:
    """Return a record for each field, with derivatives for those among `fields`.

    `sample` holds failing points and weights that sum to 1; with None, the design points serve.

    A field's importance is the sum over its terms of the ``(d,)`` `importance` of the inputs.

    Returns
    -------
    tuple
        In the order of the inputs. Derivatives from design points have NaN for their errors.
    """
    shares: dict[str, float] = {}
    for name, source, share in zip(inputs.names, inputs.sources, importance, strict=True):
        if source != name:
            shares[source] = shares.get(source, 0.0) + float(share)
    found = {name: FieldSensitivity(name=name, importance=share) for name, share in shares.items()}
    for field in (field for field in fields if field.label in found):
        if sample is None:
            values, errors = _at_design_points(estimate, field), np.full(2, np.nan)
        else:
            values, errors = _over_sample(estimate, field.scores(sample[0]), sample[1])
        if field.shift_error > _MAX_SHIFT_ERROR:
            values = errors = np.full(2, np.nan)
        found[field.label] = replace(
            found[field.label],
            mean=float(field.mean),
            std=float(field.std),
            d_mean=float(values[0]),
            d_mean_error=float(errors[0]),
            d_std=float(values[1]),
            d_std_error=float(errors[1]),
        )
    return tuple(found.values())


def _over_sample(estimate: Estimate, scores: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return ``P E[score | failure]`` for ``(n, 2)`` `scores`, and its standard errors."""
    mean = weights @ scores
    variance = weights**2 @ (scores - mean) ** 2
    if estimate.draws is None:  # a chain's points are worth no more than the run's own cov says
        variance *= max(1.0, estimate.cov**2 / (weights @ weights))
    error = np.sqrt(variance + (estimate.cov * mean) ** 2)
    return estimate.probability * mean, estimate.probability * error


def _at_design_points(estimate: Estimate, field: FieldScores) -> Floats:
    """Take each mode as a half-space, whose index falls by ``rates / beta``."""
    u = np.array([point.u for point in estimate.design_points])
    shares = np.array([point.share for point in estimate.design_points])
    index = -float(ndtri(estimate.probability))
    density = math.exp(-(index**2) / 2) / math.sqrt(2 * math.pi)
    with np.errstate(divide="ignore", invalid="ignore"):
        return density * (shares / np.copysign(np.linalg.norm(u, axis=1), index)) @ field.rates(u)
