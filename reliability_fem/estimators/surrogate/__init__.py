"""Active learning: a surrogate of g as the coarsest level, corrected by real solves.

The surrogate is sampled for nothing. Solves first teach it where the sign of g is in doubt, and
fresh ones then measure the probability that it puts on the wrong side.

- `kriging` is a Gaussian process for one limit state, and `model` joins those of a system.
- `pool` draws weighted points from where the surrogate fails, or may.
- `learning` chooses the solves that teach it.
- `correction` chooses those that check it, and gives the estimate with its error.
- `method` is `ActiveLearning`.

Echard, Gayton and Lemaire, Structural Safety 33 (2011), for the learning; Dubourg, Sudret and
Deheeger, Probabilistic Engineering Mechanics 33 (2013), for correcting a surrogate by real solves.
"""

from reliability_fem.estimators.surrogate.method import ActiveLearning

__all__ = ["ActiveLearning"]
