"""Adaptive importance sampling on one level or many: the default method.

`search` finds the failure region and fits a density to it, `ladder` chooses the levels for that,
`refinement` decides which draws go on to finer levels, and `sampling` draws to the target.
`fallback` takes over where no density fits.
"""

from reliability_fem.estimators.adaptive_is.method import AdaptiveIS

__all__ = ["AdaptiveIS"]
