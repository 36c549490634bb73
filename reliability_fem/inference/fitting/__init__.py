"""Choosing and fitting a distribution to data, by Bayesian model selection.

A small failure probability rests on a tail that the data hardly reach, so the family matters more
than its parameters. Each family M is weighed by its evidence, the likelihood averaged over a prior
of its parameters::

    P(M | data)  is proportional to  integral of p(data | theta, M) p(theta | M) d(theta).

`evidence` does that integral for one family. `fit` compares the families of
`inputs.family_table`, and warns where the data leave the choice open. The reference is Section 2 of
Zhang and Shields, "Probability measure changes in Monte Carlo simulation".
"""
